"""R0 as an output, bifurcation diagrams, and a map of equilibria against a loop of fsolve."""

import tempfile
import time

import numpy as np
from scipy.optimize import fsolve

import fastepi
from fastepi.compiler.solver import Solver
from fastepi.model.loading import built_in_names, load_model
from fastepi.outputs.in_memory import run_rows
from fastepi.outputs.ode import OdeEvaluator

SIDE, PEER_POINTS = 256, 1500
AXES = {"beta2": [1e-8, 1e-7], "I0": [1, 300]}


def timed(function, repeats=3):
    """The least CPU time of a few calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def reproduction_numbers():
    print("r0() on one core, members a second")
    # The declared ranges of seir_age scale its whole matrix; this one changes the eigenvector.
    uneven = {"beta": (0.02, 0.08), "susceptibility[20-24]": (0.3, 2.0)}
    for name, chosen in [*((name, None) for name in built_in_names()), ("seir_age", uneven)]:
        model = load_model(name)
        ranges = chosen or dict(list(model.ranges.items())[:7])
        model = model.varying(ranges)
        evaluator = OdeEvaluator(model, {"R0": "r0()"}, None, Solver(), list(ranges))
        rows = np.random.default_rng(0).uniform(
            *np.transpose([*ranges.values()]), (16384, len(ranges))
        )
        seconds, _ = timed(lambda: run_rows(evaluator, rows))  # noqa: B023
        print(f"  {name:16}{len(rows) / seconds:14,.0f}   varying {', '.join(ranges)}")


def diagrams():
    print("bifurcate, seconds once compiled")
    cases = [
        ("srivastav2021", preset, vary)
        for preset, top in (("bistable", 1e-7), ("fig3b_tuned", 5e-7), ("bistable_fast", 2e-5))
        for vary in ({"beta2": (top / 50, top)}, {"I0": (1, 300)})
    ]
    cases += [("pal2022", "fig3_below", "beta1"), ("khajanchi2021", None, {"beta_s": (0.25, 1.1)})]
    for model, preset, vary in cases:
        seconds, result = timed(lambda: fastepi.bifurcate(model, vary, preset=preset), 2)  # noqa: B023
        kinds = ", ".join(point.kind for point in result.points)
        print(f"  {model} {preset or '':14}{result.parameter:7}{seconds:6.2f}   {kinds}")


def peer(p, starts):
    """Counts at one point, from equations and a Jacobian written by hand in plain floats.

    H and R, which feed back on nothing, are left out, and the disease-free state is known.
    """
    mu, birth, treated = p["mu"], p["Lambda"], p["alpha_s"]
    c, k1 = 1 - p["sigma_m"] * p["p_m"], p["sigma"] + mu
    b1, to_a, to_s = c * p["beta1"], p["a"] * p["sigma"], (1 - p["a"]) * p["sigma"]
    alpha, alpha_a, gamma_a, k3 = p["alpha"], p["alpha_a"], p["gamma_a"], p["mu_s"] + mu
    k2, k4 = alpha + alpha_a + mu, gamma_a + p["eta_a"] + mu
    fixed = np.zeros((5, 5))
    fixed[1:, 1:] = [
        [-k1, 0, 0, 0],
        [to_a, -k2, 0, 0],
        [to_s, alpha, 0, gamma_a],
        [0, alpha_a, 0, -k4],
    ]

    def rates(x, b2, cap):
        s, e, a, i, q = x.tolist()
        new = s * (b1 * a + b2 * i)
        sick = to_s * e + alpha * a + gamma_a * q - k3 * i - treated * min(i, cap)
        return birth - new - mu * s, new - k1 * e, to_a * e - k2 * a, sick, alpha_a * a - k4 * q

    def jacobian(x, b2, cap):
        s, _, a, i, _ = x.tolist()
        force, j = b1 * a + b2 * i, fixed.copy()
        j[0, 0], j[0, 2], j[0, 3] = -force - mu, -s * b1, -s * b2
        j[1, 0], j[1, 2], j[1, 3] = force, s * b1, s * b2
        j[3, 3] = -k3 - treated * (i <= cap)
        return j

    def counts(beta2, cap):
        roots, given = [np.array([birth / mu, 0, 0, 0, 0])], (c * beta2, cap)
        for share in starts:
            # On the curve where every equation but the one for E already holds.
            sick = cap * share if share else 4000.0
            inflow = to_s + (alpha + gamma_a * alpha_a / k4) * to_a / k2
            e = (k3 * sick + treated * min(sick, cap)) / inflow
            guess = [
                max(birth - k1 * e, 0) / mu,
                e,
                to_a * e / k2,
                sick,
                alpha_a * to_a * e / k2 / k4,
            ]
            x, _, status, _ = fsolve(rates, guess, given, jacobian, full_output=True, xtol=1e-10)
            if (
                status == 1
                and x.min() > 1e-7
                and all(abs(x[3] / r[3] - 1) > 1e-5 for r in roots[1:])
            ):
                roots.append(x)
        stable = sum(np.linalg.eigvals(jacobian(x, *given)).real.max() < 0 for x in roots)
        return len(roots) - 1, stable

    return counts


def bistable_map():
    outputs = {"endemic": "endemic_equilibria()", "stable": "stable_equilibria()"}
    study = fastepi.Study(
        "srivastav2021", vary=AXES, design={"kind": "grid", "n": SIDE}, outputs=outputs
    )
    with tempfile.TemporaryDirectory() as folder:
        whole, store = timed(
            lambda: fastepi.run(study, f"{folder}/m.zarr", workers=1, overwrite=True)
        )
        data = store.dataset.compute()
    rows = np.stack([data[name].values for name in AXES], axis=1)
    ours = np.stack([data[name].values for name in outputs], axis=1)
    print(f"{SIDE} x {SIDE} map of srivastav2021 on one core, into a store")
    print(
        f"  fastepi {whole:.2f} s; {np.mean(ours[:, 1] == 2):.1%} bistable, "
        f"{np.isnan(ours).sum()} failed"
    )
    sample = np.random.default_rng(0).choice(len(rows), PEER_POINTS, replace=False)
    # Starts as multiples of the cap, and 0 for a large epidemic; the fewest that find everything.
    for starts in (
        [0, 1.0001],
        [0, 1.0001, 0.9999],
        [0, 1.0001, 0.9999, 3],
        [0, 1.0001, 0.9999, 3, 10, 0.3],
    ):
        counts = peer(study.model.parameters, starts)
        seconds, theirs = timed(lambda: [counts(*row) for row in rows[sample].tolist()], 2)  # noqa: B023
        differing = int((np.array(theirs) != ours[sample]).any(1).sum())
        scaled = seconds / PEER_POINTS * len(rows)
        print(
            f"  fsolve from {len(starts)} starts {scaled:.1f} s (from {PEER_POINTS:,} points; "
            f"{differing} differ): {scaled / whole:.0f} times"
        )
        if not differing:
            break


if __name__ == "__main__":
    reproduction_numbers()
    diagrams()
    bistable_map()

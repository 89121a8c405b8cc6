import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma

import fastepi
from fastepi.api.front import inner
from fastepi.compiler.solver import Solver
from fastepi.outputs.in_memory import run_rows
from fastepi.outputs.ode import OdeEvaluator
from support.engine import METHODS, ode, run, sample, sir

# Non-linear and non-autonomous, with the solution 1 / (2 - sin(w t)).
RICCATI = ode({"y": "w * cos(w * t) * y**2"}, {"y": 0.5}, w=1.0)


@pytest.mark.parametrize(
    ("method", "order", "longest"),
    [("tsit5", 5, 0.05), ("dop853", 8, 0.6), ("rosenbrock", 5, 0.08)],
)
def test_order_of_convergence(method, order, longest):
    # The grid tests the dense output too. A loose tolerance leaves the step to max_step.
    steps, errors = np.geomspace(longest, longest / 5, 12), []
    for step in steps:
        path = run(RICCATI, 30, {"y": "series(y)"}, method=method, rtol=0.1, max_step=step)["y"]
        errors.append(np.linalg.norm(path - 1 / (2 - np.sin(np.arange(31)))))
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.5)


@pytest.fixture(scope="module")
def sardar2022_by_scipy():
    """The model, 64 members and their daily values, from equations written out again here."""
    model = fastepi.load_model("sardar2022")
    vary = sample(model, 64)
    p = model.parameters | vary

    def rates(t, y):
        S, SL, E, IA, IS, H, R, M, _ = y.reshape(9, -1)
        mu, onset, notified = p["mu"], p["sigma"] * E, p["tau"] * IS
        force = p["beta"] * (IS + p["rho"] * IA) / (p["N"] - p["theta"] * SL - H)
        at_large, at_home = force * S, (1 - p["theta"]) * force * SL
        confined = (p["l"] + p["psi"] * M / (1 + M)) * S - p["omega"] * SL
        discharged = p["gamma2"] * (1 - p["xi"] + p["xi"] * p["lambda"]) * H
        return np.concatenate(
            [
                mu * (p["N"] - S) - confined - at_large,
                confined + p["omega_r"] * R - at_home - mu * SL,
                at_large + at_home - onset - mu * E,
                p["chi"] * onset - (p["gamma1"] + mu) * IA,
                (1 - p["chi"]) * onset - notified - (p["gamma2"] + mu) * IS,
                notified - discharged - (p["delta"] + mu) * H,
                p["gamma1"] * IA + p["gamma2"] * IS + discharged - (p["omega_r"] + mu) * R,
                p["a"] * H / (1 + H) - p["d"] * M,
                notified,
            ]
        )

    # Each day is a run of its own, so that nothing is interpolated and no totals are subtracted.
    days = [np.outer([*model.states.values(), 0], np.ones(64))]
    for _ in range(424):
        start = np.append(days[-1][:-1], np.zeros(64))
        day = solve_ivp(rates, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-100, first_step=0.1)
        days.append(day.y[:, -1].reshape(9, -1))
    path = np.stack(days, axis=-1)
    return model, vary, {"level": path[4], "new": path[8]}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rtol", [1e-6, 1e-9])
def test_daily_values_are_as_accurate_as_the_tolerance(method, rtol, sardar2022_by_scipy):
    """Late in these runs explicit steps sit at their stability limit, where interpolants suffer."""
    model, vary, exact = sardar2022_by_scipy
    outputs = {"level": "series(I_S)", "new": "daily(notification)"}
    found = run(model, 424, outputs, vary, method=method, rtol=rtol)
    for name in outputs:
        np.testing.assert_allclose(found[name], exact[name], rtol=40 * rtol)


ROBERTSON = fastepi.Model(
    states={"a": 1, "b": 0, "c": 0},
    flows={
        "slow": {"from": "a", "to": "b", "rate": "0.04 * a"},
        "back": {"from": "b", "to": "a", "rate": "1e4 * b * c"},
        "fast": {"from": "b", "to": "c", "rate": "3e7 * b**2"},
    },
)


def test_robertsons_problem_needs_no_option():
    outputs = {name: f"at({name}, 40)" for name in "abc"} | {"late": "final(a)"}
    found = run(ROBERTSON, 400_000, outputs)
    # Hairer and Wanner's values.
    expected = [0.7158270687193, 9.185534764529e-6, 0.2841637457458]
    np.testing.assert_allclose([found[name] for name in "abc"], expected, rtol=2e-6)

    def rates(t, y):
        slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [back - slow, slow - back - fast, fast]

    radau = solve_ivp(rates, (0, 4e5), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-18)
    assert found["late"] == pytest.approx(radau.y[0, -1], rel=1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:scipy")
def test_pal2022_over_its_full_ranges_matches_radau():
    model = fastepi.load_model("pal2022")
    vary = sample(model, 256)
    outputs = {name: f"final({name})" for name in model.states} | {"dead": "total(deaths)"}
    found = run(model, 288, outputs, vary)
    assert not found["status"].any()
    for member in range(3):
        p = model.parameters | {name: column[member] for name, column in vary.items()}

        def rates(t, y, p=p):
            S, E, Iu, In, Ih, R, V, _ = y
            new = S * (p["beta1"] * (Iu + p["nu"] * In) / y[:6].sum() + p["beta2"] * V)
            mu, onset = p["mu"], p["gamma"] * E
            return [
                p["Pi"] - new - mu * S + p["theta"] * R,
                new - onset - mu * E,
                (1 - p["p"]) * onset - (p["eta_u"] + p["sigma_u"] + mu) * Iu,
                p["p"] * onset - (p["eta_n"] + p["sigma_n"] + mu + p["delta_n"]) * In,
                p["eta_u"] * Iu + p["eta_n"] * In - (p["sigma_h"] + mu + p["delta_h"]) * Ih,
                p["sigma_u"] * Iu + p["sigma_n"] * In + p["sigma_h"] * Ih - (p["theta"] + mu) * R,
                p["alpha_u"] * Iu + p["alpha_n"] * In - V,
                p["delta_n"] * In + p["delta_h"] * Ih,
            ]

        start = list(model.states.values())
        radau = solve_ivp(rates, (0, 288), start, "Radau", rtol=1e-8, atol=1e-14).y[:, -1]
        mine = [found[name][member] for name in outputs if name != "P"]
        np.testing.assert_allclose(mine, radau, rtol=1e-5)


def test_only_stiff_members_are_handed_over():
    model = ode({"y": "k * (cos(t / 20) + 2 - y)"}, {"y": 3.0}, k=1.0)
    rates = np.array([0.1, 1.0, 1e4, 1e9])
    outputs = {"path": "series(y)", "top": "peak(-y)"}
    found = run(model, 100, outputs, {"k": rates})
    explicit = run(model, 100, outputs, {"k": rates[:2]}, method="tsit5")
    np.testing.assert_array_equal(found["path"][:2], explicit["path"])
    k, w, t = rates[:, None], 1 / 20, np.arange(101)
    gain = k / (k**2 + w**2)
    exact = 2 + gain * (k * np.cos(w * t) + w * np.sin(w * t)) + (1 - gain * k) * np.exp(-k * t)
    np.testing.assert_allclose(found["path"], exact, rtol=2e-5)
    np.testing.assert_allclose(found["top"][2:], -1, rtol=2e-5)
    steps = (
        OdeEvaluator(inner(model), outputs, 100, Solver(), ["k"])
        .integrator.run(rates[:, None])
        .steps
    )
    assert steps[2:].max() < 500


@pytest.mark.parametrize(("method", "k"), [("auto", 119), ("rosenbrock", 119), ("rosenbrock", 19)])
def test_a_large_model_runs_in_rolled_loops(method, k):
    """After a chain of k stages, arrivals follow a gamma distribution."""
    stages = [f"x{i}" for i in range(k + 1)]
    flows = {
        f"leave_{a}": {"from": a, "to": b, "rate": f"{k / 60} * {a}"}
        for a, b in itertools.pairwise(stages)
    }
    model = fastepi.Model(states={name: float(name == "x0") for name in stages}, flows=flows)
    last = stages[-2]
    outputs = {"done": f"series(x{k})", "when": f"peak_time({last})", "new": f"daily(leave_{last})"}
    found = run(model, 100, outputs, method=method)
    expected = gamma.cdf(np.arange(101), k, scale=60 / k)
    np.testing.assert_allclose(found["done"][30:], expected[30:], rtol=1e-4)
    np.testing.assert_allclose(found["new"][31:80], np.diff(expected)[30:79], rtol=1e-4)
    assert found["when"] == pytest.approx(60 * (k - 1) / k, abs=1e-3)


def test_the_smallest_sizes_can_be_given_up_for_speed():
    outputs = {"size": "final(R)", "waves": "waves(daily(infection))"}
    strict, loose = (
        OdeEvaluator(inner(sir()), outputs, 1000, Solver(atol=atol)) for atol in (0, 1e-3)
    )
    nobody = np.empty((1, 0))
    assert loose.integrator.run(nobody).steps < strict.integrator.run(nobody).steps / 2
    assert run_rows(loose, nobody).values["size"] == pytest.approx(
        run_rows(strict, nobody).values["size"], rel=1e-5
    )
    assert run_rows(loose, nobody).values["waves"] == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("drain", ["", " - z"])
def test_a_state_that_holds_only_rounding_noise_finishes(method, drain):
    noise = "(y / 3) * (y * 3) - y * y * sqrt(y) / sqrt(y)"
    model = ode({"y": "-0.1 * y", "z": noise + drain}, {"y": 1, "z": 0})
    found = run(model, 100, {"y": "final(y)", "z": "final(z)"}, method=method, max_steps=5000)
    assert found["y"] == pytest.approx(np.exp(-10), rel=1e-5)
    assert abs(found["z"]) < 1e-13


def test_a_tightened_evaluator_is_closer_and_leaves_the_first_as_it_was():
    usual = OdeEvaluator(inner(ode({"y": "-y"}, {"y": 1})), {"y": "final(y)"}, 10, Solver())
    before, tight = run_rows(usual, np.empty((1, 0))).values["y"], usual.tightened(100)
    assert tight.integrator.method == usual.integrator.method
    closer = run_rows(tight, np.empty((1, 0))).values["y"]
    assert abs(closer - np.exp(-10)) < abs(before - np.exp(-10)) / 30
    assert run_rows(usual, np.empty((1, 0))).values["y"] == before

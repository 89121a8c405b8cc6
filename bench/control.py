"""Optimal control of sardar2022's three strategies, beside CasADi with IPOPT.

CasADi gets the equations written out below, daily controls as fastepi has, one Runge-Kutta step a
day and loose tolerances. Four formulations are run: the cost is the least of them, and the time
that of the quickest to come within fastepi's own tolerance of it.
`--all` runs all six states.
"""

import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np

import fastepi
from fastepi.api.front import inner, wrap

STUDIES = Path(__file__).parents[1] / "studies" / "sardar2022"
STRATEGIES = {"vaccination": (1, 0), "media": (0, 1), "both": (1, 1)}
STATES = ["maharashtra", "andhra_pradesh", "karnataka", "kerala", "tamil_nadu", "west_bengal"]
DAYS, FIRST_DOSE = 535, 336
CLOSE = 1e-4
NEAR = {"mu_strategy": "monotone", "mu_init": 1e-3}


def one_day(k, substeps):
    """(states, [p, psi]) -> (states a day later, that day's cost), by Runge-Kutta 4."""
    x, u = ca.SX.sym("x", 8), ca.SX.sym("u", 2)
    S, SL, E, IA, IS, H, R, M = ca.vertsplit(x)
    p, psi = ca.vertsplit(u)
    mu, v = k["mu"], p * k["zeta"]
    force = k["beta"] * (IS + k["rho"] * IA) / (k["N"] - k["theta"] * SL - H)
    confined, exposed = k["l"] + psi * M / (1 + M), 1 - k["theta"]
    discharge = k["gamma2"] * (1 - k["xi"] + k["xi"] * k["lambda"])
    rates = ca.vertcat(
        mu * k["N"] + k["omega"] * SL - (confined + mu + force + v) * S,
        confined * S + k["omega_r"] * R - (mu + k["omega"] + exposed * force + v) * SL,
        force * (S + exposed * SL) - (k["sigma"] + mu) * E,
        k["chi"] * k["sigma"] * E - (mu + k["gamma1"]) * IA,
        (1 - k["chi"]) * k["sigma"] * E - (mu + k["gamma2"] + k["tau"]) * IS,
        k["tau"] * IS - (mu + k["delta"] + discharge) * H,
        k["gamma1"] * IA + k["gamma2"] * IS + discharge * H + v * (S + SL)
        - (k["omega_r"] + mu) * R,
        k["a"] * H / (1 + H) - k["d"] * M,
        15500 * k["delta"] * H + 847.9655 * psi**4 + 10.92 * (R / k["N"]) ** 10 * p**2 * k["zeta"],
    )  # fmt: skip
    f, y, h = ca.Function("f", [x, u], [rates]), ca.vertcat(x, 0), 1 / substeps
    for _ in range(substeps):
        k1 = f(y[:8], u)
        k2 = f((y + h / 2 * k1)[:8], u)
        k3 = f((y + h / 2 * k2)[:8], u)
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + f((y + h * k3)[:8], u))
    return ca.Function("day", [x, u], [y[:8], y[8]])


def accurate_cost(model, daily_controls):
    """The cost of controls of shape 2 x days, with steps short enough to be exact."""
    run = one_day(model.parameters, 32).mapaccum(DAYS)
    return float(np.sum(run(list(model.states.values()), daily_controls)[1].full()))


def midway(model, strategy):
    """A day's step, the initial states, the controls' upper bounds, and the run at half of them."""
    day, start = one_day(model.parameters, 1), np.array(list(model.states.values()))
    vaccinate, inform = STRATEGIES[strategy]
    upper = np.array([vaccinate * (np.arange(DAYS) >= FIRST_DOSE), np.full(DAYS, inform)], float)
    states, costs = (part.full() for part in day.mapaccum(DAYS)(start, upper / 2))
    return day, start, upper, states, costs.sum() / DAYS


def ipopt_controls(problem, options, upper, guess=()):
    """The unknowns are any states, which start at `guess`, and then the controls."""
    options = {"print_level": 0, "sb": "yes", "max_iter": 200, **options}
    solver = ca.nlpsol("solver", "ipopt", problem, {"print_time": False, "ipopt": options})
    free = np.full(np.size(guess), np.inf)
    found = solver(
        x0=np.append(guess, upper.T / 2),
        lbx=np.append(-free, 0 * upper),
        ubx=np.append(free, upper.T),
        lbg=0,
        ubg=0,
    )
    return np.clip(found["x"].full()[len(free) :].reshape(DAYS, 2).T, 0, upper)


def multiple_shooting(model, strategy, **options):
    """Scaled states as unknowns, and an exact Hessian."""
    day, start, upper, states, daily_cost = midway(model, strategy)
    sizes = np.maximum(states, 1e-3 * states.max(axis=1, keepdims=True))
    x, u = ca.MX.sym("x", 8, DAYS), ca.MX.sym("u", 2, DAYS)
    ends, spent = day.map(DAYS)(ca.horzcat(start, (x * sizes)[:, :-1]), u)
    problem = {
        "x": ca.vertcat(ca.vec(x), ca.vec(u)),
        "f": ca.sum2(spent) / daily_cost,
        "g": ca.vec(ends / sizes - x),
    }
    return ipopt_controls(problem, options, upper, (states / sizes).T)


def single_shooting(model, strategy, **options):
    """Only the controls as unknowns, and L-BFGS."""
    day, start, upper, _, daily_cost = midway(model, strategy)
    u = ca.MX.sym("u", 2, DAYS)
    problem = {"x": ca.vec(u), "f": ca.sum2(day.mapaccum(DAYS)(start, u)[1]) / daily_cost}
    return ipopt_controls(problem, {"hessian_approximation": "limited-memory", **options}, upper)


# Expanding the whole problem to scalar expressions takes far longer than any of these.
FORMULATIONS = {
    "multiple, adaptive": partial(multiple_shooting, tol=1e-4, mu_strategy="adaptive"),
    "multiple, monotone": partial(multiple_shooting, tol=1e-4, **NEAR),
    "single": partial(single_shooting, tol=1e-3),
    "single, loose": partial(single_shooting, tol=1e-2, compl_inf_tol=1e-3),
}


def casadi_at_its_best(model, strategy):
    """Its least cost, and the time and name of its quickest way to come close to that."""
    runs = []
    for name, solve in FORMULATIONS.items():
        controls, seconds = timed(solve, model, strategy)
        runs.append((accurate_cost(model, controls), seconds, name))
    least = min(runs)[0]
    return least, *min(run[1:] for run in runs if run[0] <= least * (1 + CLOSE))


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def main():
    fastepi.control("sir", days=9, cost="I", choose={"beta": [0, 1]})  # loads the libraries
    single_shooting(fastepi.load_model("sardar2022"), "vaccination", max_iter=1)
    print(
        "CPU seconds. 'first' compiles; 'again' does not; '1 start' searches once, as CasADi does."
    )
    times = "".join(f"{name:>9}" for name in ("first", "again", "1 start", "CasADi", "speed-up"))
    print(f"{'':28}{'cost':>12}{'/CasADi':>11}{'/constant':>11}{times}")
    with tempfile.TemporaryDirectory() as os.environ["FASTEPI_CACHE"]:
        for state in STATES if "--all" in sys.argv else STATES[:1]:
            for strategy in STRATEGIES:
                study = fastepi.load_study(STUDIES / f"control_{strategy}.toml", state)
                _, first = timed(fastepi.control, study)
                result, again = timed(fastepi.control, study)
                table = inner(study).table("control") | {"starts": 1}
                single = wrap(fastepi.Study, inner(study).changed(control=table))
                _, once = timed(fastepi.control, single)
                least, peer, how = casadi_at_its_best(study.model, strategy)
                print(
                    f"{state + ' ' + strategy:28}{result.cost:12.6e}"
                    f"{result.cost / least:11.7f}"
                    f"{result.cost / result.constant_cost:11.7f}"
                    f"{first:9.2f}{again:9.2f}{once:9.2f}{peer:9.2f}{peer / again:9.1f}  {how}"
                )


if __name__ == "__main__":
    main()

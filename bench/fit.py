"""How soon the Chennai fit of pal2022 reaches its best loss, beside SciPy from many starts.

Both sides have the same bounds and log scales, one thread and compiled rates, and each is
stopped at its first point within 1% of the best loss. Compilation is left out on both sides.
Needs the series districts/chennai/deaths: see docs/data.md.
"""

import contextlib
import time
from pathlib import Path
from unittest import mock

import numba
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import fastepi
from fastepi.analysis.fit.problem import Problem

STUDY = Path(__file__).parent.parent / "studies/pal2022/fit_chennai.toml"
TARGET = 50
SEEDS = 7
PEER_SECONDS = 45
# The quickest to the loss of the settings tried. LSODA is the fastest method here, and at
# looser tolerances most starts stall in the noise of the differences.
PEER_SOLVER = {"method": "LSODA", "rtol": 1e-8, "atol": 1e-6}
PEER_OPTIMISER = {"diff_step": 1e-5, "ftol": 1e-6, "max_nfev": 150}


class Reached(Exception):
    pass


@numba.njit
def rates(t, y, beta1, beta2, eta_u, eta_n, sigma_h, delta_h, alpha_u, alpha_n):
    S, E, I_u, I_n, I_h, R, V, _ = y
    mu, theta = 3.891e-5, 1 / 365
    infection = S * (beta1 * (I_u + 0.1852 * I_n) / (S + E + I_u + I_n + I_h + R) + beta2 * V)
    return np.array(
        [
            mu * 11_235_000 - infection - mu * S + theta * R,
            infection - (0.2 + mu) * E,
            0.16 * E - (eta_u + 0.17 + mu) * I_u,
            0.04 * E - (eta_n + 0.072 + mu + 0.0017) * I_n,
            eta_u * I_u + eta_n * I_n - (sigma_h + mu + delta_h) * I_h,
            0.17 * I_u + 0.072 * I_n + sigma_h * I_h - (theta + mu) * R,
            alpha_u * I_u + alpha_n * I_n - V,
            0.0017 * I_n + delta_h * I_h,
        ]
    )


def peer_residuals(values, deaths):
    start = [0.7 * 11_235_000, values[8], 500, 165, 10, 1000, 1e-7, 0]
    days = np.arange(len(deaths) + 1.0)
    solution = solve_ivp(
        rates, days[[0, -1]], start, t_eval=days, args=tuple(values[:8]), **PEER_SOLVER
    )
    return np.diff(solution.y[-1]) - deaths if solution.success else np.full(len(deaths), 1e6)


def peer_seconds(space, deaths, goal):
    """Random starts one after another: the time for each that reached the goal, and the counts."""
    rng, began = np.random.default_rng(0), time.process_time()
    starts = reached = 0

    def residuals(point):
        errors = peer_residuals(space.values(point), deaths)
        if errors @ errors <= goal:
            raise Reached
        return errors

    while (spent := time.process_time() - began) < PEER_SECONDS:
        starts += 1
        try:
            least_squares(residuals, rng.random(len(space)), bounds=(0, 1), **PEER_OPTIMISER)
        except Reached:
            reached += 1
    return spent / max(reached, 1), reached, starts


def own_seconds(study, goal, seed):
    predict = Problem.predict

    def watched(problem, *arguments):
        predicted = predict(problem, *arguments)
        if predicted.ndim == 2 and (((predicted - problem.loss.y) ** 2).sum(1) <= goal).any():
            raise Reached
        return predicted

    began = time.process_time()
    with mock.patch.object(Problem, "predict", watched), contextlib.suppress(Reached):
        fastepi.fit(study, intervals="none", seed=seed, workers=1)
        return np.inf
    return time.process_time() - began


def main():
    study = fastepi.load_study(STUDY)._changed(outputs=None)
    best = fastepi.fit(study, intervals="none", workers=1)
    deaths, goal = best._observations.fitted[0].values, 1.01 * best.loss
    errors = peer_residuals(best.table["value"].to_numpy(), deaths)
    print(f"best squared error {best.loss:,.1f}; by SciPy at that point {errors @ errors:,.1f}")

    own = np.mean([own_seconds(study, goal, seed) for seed in range(SEEDS)])
    began = time.process_time()
    fastepi.fit(study, intervals="none", workers=1)
    whole = time.process_time() - began
    print(f"fastepi  {own:6.2f} s, the mean of {SEEDS} seeds; {whole:.2f} s for the whole search")
    peer, reached, starts = peer_seconds(best._space, deaths, goal)
    print(f"SciPy    {peer:6.2f} s; {reached} of {starts} starts reached it")
    print(f"{'' if reached else 'over '}{peer / own:.0f} times sooner (target {TARGET})")


if __name__ == "__main__":
    main()

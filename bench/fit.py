"""How soon the Chennai fit of pal2022 reaches its best loss, beside SciPy from many starts.

Both sides have the same bounds and log scales, one thread and compiled rates, and each is
stopped at the first point within 0.1% of the best loss. Compilation is left out on both sides.
SciPy runs with the fastest of several settings. Needs the series: see docs/data.md.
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
# Method, tolerance and step of the differences. Looser ones stall short of the loss.
PEER_SETTINGS = [("LSODA", 1e-6, None), ("LSODA", 1e-8, None), ("RK45", 1e-6, None)]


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


def peer_residuals(values, deaths, method, rtol):
    start = [0.7 * 11_235_000, values[8], 500, 165, 10, 1000, 1e-7, 0]
    days = np.arange(len(deaths) + 1.0)
    solution = solve_ivp(
        rates, days[[0, -1]], start, method, days, args=tuple(values[:8]), rtol=rtol, atol=1e-6
    )
    return np.diff(solution.y[-1]) - deaths if solution.success else np.full(len(deaths), 1e6)


def peer_seconds(space, deaths, goal, settings, seed, limit):
    """Random starts one after another. None if `limit` passes first."""
    method, rtol, step = settings
    rng, began = np.random.default_rng(seed), time.process_time()

    def residuals(point):
        errors = peer_residuals(space.values(point), deaths, method, rtol)
        if errors @ errors <= goal or time.process_time() - began > limit:
            raise Reached
        return errors

    with contextlib.suppress(Reached):
        while True:
            start = rng.random(len(space))
            least_squares(residuals, start, bounds=(0, 1), diff_step=step, ftol=1e-5, max_nfev=100)
    seconds = time.process_time() - began
    return seconds if seconds <= limit else None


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

"""How soon the Chennai fit of pal2022 reaches its best loss, beside SciPy from many starts.

Both sides have the same bounds and log scales, one thread and compiled rates, and neither is given
the published values. Compilation is left out. Seeds and starts are fixed, so every run does the
same work, and the sides take turns, so a busy machine slows both alike. SciPy is stopped at its
first point close to the best loss; fastepi is timed both to there and to its own end.
Needs the series districts/chennai/deaths: see docs/data.md.
"""

import contextlib
import math
import time
from pathlib import Path
from unittest import mock

import numba
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import fastepi
from fastepi.analysis.fit.problem import FitProblem
from fastepi.api.front import inner

STUDY = Path(__file__).parent.parent / "studies/pal2022/fit.toml"
ROUNDS = 8
MARGIN = 0.01  # above the best loss
# The quickest to the loss of the settings tried. LSODA is the fastest method here, and at
# looser tolerances most starts stall in the noise of the differences.
PEER_SOLVER = {"method": "LSODA", "rtol": 1e-8, "atol": 1e-6}
PEER_OPTIMISER = {"diff_step": 1e-5, "ftol": 1e-6, "max_nfev": 150}


class Reached(Exception):
    pass


class Trace:
    """One search: each loss that was the best so far, with its time."""

    def __init__(self):
        self.began, self.records = time.process_time(), [(math.inf, 0.0)]

    def note(self, loss):
        if loss < self.records[-1][0]:
            self.records.append((loss, time.process_time() - self.began))

    def end(self):
        self.best, self.seconds = self.records[-1][0], time.process_time() - self.began
        return self

    def told(self, goal):
        return f"{self.best:10,.0f} ({self.seconds_to(goal):5.2f} s of {self.seconds:5.2f})"

    def seconds_to(self, goal):
        """All its time, if it never got there."""
        return next((seconds for loss, seconds in self.records if loss <= goal), self.seconds)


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


def peer_search(space, deaths, start, goal):
    trace = Trace()

    def residuals(point):
        errors = peer_residuals(space.values(point), deaths)
        trace.note(errors @ errors)
        if errors @ errors <= goal:
            raise Reached
        return errors

    with contextlib.suppress(Reached):
        least_squares(residuals, start, bounds=(0, 1), **PEER_OPTIMISER)
    return trace.end()


def own_search(study, seed):
    predict, trace = FitProblem.predict, Trace()

    def watched(problem, *arguments):
        predicted = predict(problem, *arguments)
        if predicted.ndim == 2:
            trace.note(np.fmin.reduce(((predicted - problem.loss.y) ** 2).sum(1)))
        return predicted

    with mock.patch.object(FitProblem, "predict", watched):
        fastepi.fit(study, intervals="none", seed=seed, workers=1)
    return trace.end()


def blind(study):
    """The model's own values are one of fastepi's starts, so move them off the published ones."""
    fit = inner(study).table("fit")
    model = study.model.with_values(dict.fromkeys(fit["estimate"], 1))
    return fastepi.Study(model, start=study.start, fit=fit)


def main():
    study = blind(fastepi.load_study(STUDY, "chennai"))
    warm = fastepi.fit(study, intervals="none", workers=1)
    space, deaths = inner(warm).space, inner(warm).observations.fitted[0].values
    errors, goal = peer_residuals(warm.table["value"].to_numpy(), deaths), (1 + MARGIN) * warm.loss
    print(f"best squared error {warm.loss:,.1f}; by SciPy at that point {errors @ errors:,.1f}")
    own, peer, rng = [], [], np.random.default_rng(0)
    for seed in range(ROUNDS):
        own.append(own_search(study, seed))
        peer.append(peer_search(space, deaths, rng.random(len(space)), goal))
        print(f"fastepi {own[-1].told(goal)}   SciPy {peer[-1].told(goal)}", flush=True)
    hits, peer_hits = (sum(trace.best <= goal for trace in traces) for traces in (own, peer))
    print(f"within {MARGIN:.0%} of the best: fastepi {hits} of {ROUNDS}, SciPy {peer_hits}")
    # Failed searches count towards the time of those that succeed.
    theirs = sum(trace.seconds_to(goal) for trace in peer) / max(peer_hits, 1)
    for name, seconds in (
        ("to its first such point, as SciPy", [trace.seconds_to(goal) for trace in own]),
        ("to the end of its whole search", [trace.seconds for trace in own]),
    ):
        ours = sum(seconds) / hits if hits else math.inf
        ratio = f"{'' if peer_hits else 'over '}{theirs / ours:.0f} times sooner"
        print(f"fastepi {name}: {ours:.2f} s against {theirs:.1f} s, {ratio}")


if __name__ == "__main__":
    main()

"""Draws by parametric bootstrap: simulate data from the fit, and fit them again."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ...common.arrays import Array
from .descent import batch_size, descend
from .identifiability import Diagnosis
from .noise import NoiseModel, increments
from .problem import FitProblem
from .search import Candidates, assess, improve, ranked

_STEPS = 100
_TOLERANCE = 0.01  # of each refit, in chi-squared
_MOST_UNSETTLED = 0.05  # share of the refits, above which a note is given
_AS_GOOD = 1.0  # chi-squared within which two fits count as equals
# `spread_out` moves good fits at random, and then refits them.
_ROUNDS, _MOVES = 3, 32  # moves in each round
_LONGEST_MOVE = 0.3  # the largest standard deviation of a move, in the unit cube
_STEPS_BACK = 40  # of the refit after a move


@dataclass(frozen=True)
class Draws:
    points: Array  # in the unit cube
    notes: list[str] = field(default_factory=list)
    chains: Array | None = None  # steps x walkers x estimates
    convergence: dict[str, Array] = field(default_factory=dict)


def equally_good(problem: FitProblem, found: Candidates) -> Array:
    return found.points[problem.loss.excess(found.losses, found.losses[0]) <= _AS_GOOD]


def spread_out(
    problem: FitProblem, found: Candidates, diagnosis: Diagnosis, rng: np.random.Generator
) -> Candidates:
    """More fits as good as the best, found by stepping along the directions that the data leave
    open. Refits from a single point would all stay near it, and make it look well known."""
    _, values, directions = np.linalg.svd(diagnosis.jacobian.T, full_matrices=False)
    reach = 1 / np.maximum(values, 1 / _LONGEST_MOVE)
    for _ in range(_ROUNDS):
        steps = rng.standard_normal((_MOVES, len(reach))) * reach @ directions
        moved = rng.choice(equally_good(problem, found), _MOVES) + steps
        inside = np.clip(1 - np.abs(1 - np.abs(moved)), 0, 1)  # reflected at the bounds
        found = ranked(found, improve(problem, assess(problem, inside), _STEPS_BACK))
    return found


def bootstrap(
    problem: FitProblem,
    found: Candidates,
    noises: list[NoiseModel],
    count: int,
    rng: np.random.Generator,
) -> Draws:
    pool, size = equally_good(problem, found), batch_size(problem)
    streams = rng.spawn(math.ceil(count / size))

    def work(batch: slice) -> tuple[Array, int]:
        stream, rows = streams[batch.start // size], batch.stop - batch.start
        data = []
        for series, noise, part in zip(problem.series, noises, problem.loss.parts, strict=True):
            mean = increments(series, found.predicted[0, part])
            drawn = noise.observe(np.tile(mean, (rows, 1)), stream)
            data.append(drawn.cumsum(1) if series.accumulates else drawn)
        refit = descend(
            problem, stream.choice(pool, rows), np.hstack(data), found.sizes[0], _STEPS, _TOLERANCE
        )
        return refit.points, int(np.count_nonzero(~refit.settled))

    batches = problem.in_batches(work, count, size, "bootstrap")
    unsettled = sum(number for _, number in batches)
    notes = []
    if unsettled > _MOST_UNSETTLED * count:
        notes.append(
            f"{unsettled:,} of {count:,} bootstrap fits were still moving after {_STEPS} steps, "
            "so the intervals may be too narrow"
        )
    return Draws(np.concatenate([points for points, _ in batches]), notes)

"""Finding the best fit: many starts as one ensemble, descents from the best, then SciPy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, Integers
from ...errors import InputError
from .descent import batch_size, descend
from .problem import FitProblem
from .space import SearchSpace

# Steps in each round. After each, the worse half of the starts is dropped.
_ROUNDS = (12, 24, 48, 200)
_FEWEST = 4
_WIDE = 100  # bounds in a larger ratio than this span orders of magnitude
_LEAST_SHARE = 1e-9  # of the upper bound, down to which starts are then spread
_LINEAR_STARTS = 0.4  # the share of starts that have no coordinate spread in that way
_SIZE_ROUNDS = 3
_MOST_EVALUATIONS = 60  # by SciPy
_LOSS_TOLERANCE = 1e-12
_SNAP_DISTANCE, _SNAP_COST = 1e-6, 1e-7  # in the cube, and as a share of the loss


@dataclass(frozen=True)
class Candidates:
    """Points with their predictions, sizes and losses, best first."""

    points: Array
    predicted: Array
    sizes: Array
    losses: Array

    def __getitem__(self, rows: slice | Integers) -> Candidates:
        return Candidates(
            self.points[rows], self.predicted[rows], self.sizes[rows], self.losses[rows]
        )


def ranked(*groups: Candidates) -> Candidates:
    joined = Candidates(
        np.concatenate([group.points for group in groups]),
        np.concatenate([group.predicted for group in groups]),
        np.concatenate([group.sizes for group in groups]),
        np.concatenate([group.losses for group in groups]),
    )
    return joined[np.argsort(joined.losses, kind="stable")]


def search(
    problem: FitProblem, starts: int, refine: int, rng: np.random.Generator, guess: Array
) -> Candidates:
    """`guess` is a point that is refined however well it does at first."""
    points = _scattered(problem.space, starts, rng)
    losses = problem.summed_loss(points, problem.loss.first_sizes, "starts")
    order = np.argsort(losses, kind="stable")[:refine]
    chosen = points[order[np.isfinite(losses[order])]]
    found = assess(problem, np.vstack([guess, chosen]))
    if not np.isfinite(found.losses[0]):
        cause = f"the model failed at every start: {problem.why_failed(points[0])}"
        raise InputError(cause, "[fit.estimate]")
    for number, steps in enumerate(_ROUNDS):
        kept = max(len(found.losses) // 2**number, _FEWEST)
        found = ranked(improve(problem, found[:kept], steps), found[kept:])
    return found


def _scattered(space: SearchSpace, count: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube, in which some coordinates are spread over orders of magnitude."""
    cells = rng.permuted(np.tile(np.arange(count), (len(space), 1)), axis=1).T
    points = (cells + rng.random(cells.shape)) / count
    # Bounds of [0, 1] are often put around a rate whose value is 1e-6.
    wide = ~space.log & (space.low >= 0) & (space.high > _WIDE * space.low)
    least = np.maximum(space.low / np.where(wide, space.high, 1.0), _LEAST_SHARE)
    spread = wide & (rng.random(cells.shape) < rng.random((count, 1)) - _LINEAR_STARTS)
    return np.where(spread, (least**points - least) / np.where(wide, 1 - least, 1.0), points)


def assess(problem: FitProblem, points: Array, predicted: Array | None = None) -> Candidates:
    predicted = problem.predict(points) if predicted is None else predicted
    sizes = problem.loss.best_sizes(predicted)
    return ranked(Candidates(points, predicted, sizes, problem.loss.value(predicted, sizes)))


def improve(problem: FitProblem, found: Candidates, steps: int) -> Candidates:
    def work(batch: slice) -> Candidates:
        descent = descend(problem, found.points[batch], problem.loss.y, found.sizes[batch], steps)
        return assess(problem, descent.points, descent.predicted)

    return ranked(*problem.in_batches(work, len(found.losses), batch_size(problem)))


def polish(problem: FitProblem, found: Candidates) -> Candidates:
    """With the best point replaced by what SciPy's trust region method makes of it."""
    best = found[:1]
    # The sizes barely depend on the other estimates, so taking them in turn soon settles.
    for _ in range(_SIZE_ROUNDS if problem.loss.has_sizes else 1):
        point = _least_squares(problem, best.points[0], best.sizes[0])
        best = ranked(best, assess(problem, point[None]))[:1]
    return ranked(best, found[1:])


def _least_squares(problem: FitProblem, start: Array, sizes: Array) -> Array:
    from scipy.optimize import least_squares

    loss = problem.loss

    def residuals(point: Array) -> Array:
        return loss.residuals(problem.predict(point), loss.y, sizes)

    def jacobian(point: Array) -> Array:
        predicted = problem.predict(point[None])
        slopes = loss.slopes(predicted, loss.y, sizes, loss.residuals(predicted, loss.y, sizes))
        return np.nan_to_num((problem.derivatives(point[None], predicted)[0] * slopes).T)

    try:
        solution = least_squares(
            residuals,
            start,
            jacobian,
            (0, 1),
            x_scale="jac",
            ftol=_LOSS_TOLERANCE,
            gtol=None,
            max_nfev=_MOST_EVALUATIONS,
        )
    except (ValueError, np.linalg.LinAlgError):
        return start  # SciPy first steps off the bounds, and there the model may fail
    # SciPy stays strictly inside, which would turn an estimate of 0 into 1e-12.
    ends = np.round(solution.x)
    stayed = (start == ends) & (np.abs(solution.x - ends) < _SNAP_DISTANCE)
    snapped = np.where(stayed, ends, solution.x)
    no_worse = np.sum(residuals(snapped) ** 2) <= 2 * solution.cost * (1 + _SNAP_COST)
    return np.asarray(snapped if no_worse else solution.x)

"""Levenberg-Marquardt within bounds, for many starts or data sets in step.

SciPy's optimisers take one problem at a time, which leaves the kernel's lanes empty and spends
most of the time in Python. Steps have the geodesic correction of Transtrum and Sethna (2012),
arXiv:1201.5885, to follow the curved valleys that epidemic models have.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, Mask
from .problem import FitProblem

_PROBE = 0.1  # share of a step at which its curvature is measured
_BATCH_VALUES = 400_000  # derivatives held at once by a thread
_BATCH_LIMITS = (4, 256)
_CALM_STEPS = 3  # in a row with next to no gain, after which a descent has settled
_FIRST_DAMPING, _DAMPING_LIMITS = 1e-2, (1e-12, 1e12)
_GOOD_GAIN = 0.25  # share of the gain that the linear model promised
_AFTER_GOOD, _AFTER_POOR, _AFTER_REJECTED = 0.2, 1.5, 5.0  # factors on the damping, by step
_FADING = 0.5  # of an axis's scale, at each step
_SCALE_LIMITS = (1e-150, 1e150)  # the product of two scales must neither overflow nor vanish
_BOUND_PASSES = 3


@dataclass(frozen=True)
class Descent:
    points: Array
    predicted: Array
    settled: Mask


def batch_size(problem: FitProblem) -> int:
    return int(np.clip(_BATCH_VALUES // (len(problem.space) * len(problem.loss.y)), *_BATCH_LIMITS))


def descend(
    problem: FitProblem,
    starts: Array,
    data: Array,
    sizes: Array,
    steps: int,
    tolerance: float = 1e-3,
) -> Descent:
    """Row i of `starts` is fitted to row i of `data`. `tolerance` is in units of chi-squared."""
    loss, (count, dimensions) = problem.loss, starts.shape
    data = np.broadcast_to(data, (count, len(loss.y)))
    sizes = np.broadcast_to(sizes, (count, len(loss.parts)))
    points = starts.copy()
    predicted = problem.predict(points)
    residuals = loss.residuals(predicted, data, sizes)
    cost = _squares(residuals)
    jacobians = np.zeros((count, dimensions, len(loss.y)))
    scales, damping = np.zeros_like(points), np.full(count, _FIRST_DAMPING)
    calm = np.zeros(count, int)
    moved = np.ones(count, bool)
    for _ in range(steps):
        live = np.flatnonzero((calm < _CALM_STEPS) & np.isfinite(cost))
        if not live.size:
            break
        new = live[moved[live]]
        if new.size:
            slopes = loss.slopes(predicted[new], data[new], sizes[new], residuals[new])
            fresh = problem.derivatives(points[new], predicted[new]) * slopes[..., None, :]
            fresh[~np.isfinite(fresh.sum(-1))] = 0.0
            jacobians[new] = fresh
        here, jacobian, r = points[live], jacobians[live], residuals[live]
        normal, gradient = jacobian @ jacobian.mT, _times(jacobian, r)
        # Scales shrink slowly, or an axis that has just lost its effect would take a huge step.
        scales[live] = np.maximum(_FADING * scales[live], np.sqrt(normal.diagonal(0, 1, 2)))
        system = _DampedEquations(normal, scales[live], damping[live])
        step = system.bounded_step(gradient, here)

        # The geodesic correction, from the residuals' second derivative along the step.
        probe = loss.residuals(problem.predict(here + _PROBE * step), data[live], sizes[live])
        bend = 2 / _PROBE * ((probe - r) / _PROBE - _times(jacobian.mT, step))
        correction = system.solve(-_times(jacobian, bend)) / 2
        gentle = _squares(correction * scales[live]) < _squares(step * scales[live])
        trial = np.clip(here + step + np.where(gentle[:, None], correction, 0.0), 0.0, 1.0)

        trial_predicted = problem.predict(trial)
        trial_residuals = loss.residuals(trial_predicted, data[live], sizes[live])
        trial_cost = _squares(trial_residuals)
        gain = cost[live] - trial_cost
        promised = -np.sum(step * (2 * gradient + _times(normal, step)), -1)
        better = moved[live] = gain > 0
        slight = np.maximum(gain, np.abs(promised)) < tolerance * loss.scale(cost[live])
        calm[live] = np.where(slight, calm[live] + 1, 0)
        if_taken = np.where(gain > _GOOD_GAIN * promised, _AFTER_GOOD, _AFTER_POOR)
        factor = np.where(better, if_taken, _AFTER_REJECTED)
        damping[live] = np.clip(damping[live] * factor, *_DAMPING_LIMITS)
        taken = live[better]
        points[taken], cost[taken] = trial[better], trial_cost[better]
        predicted[taken], residuals[taken] = trial_predicted[better], trial_residuals[better]
    return Descent(points, predicted, calm >= _CALM_STEPS)


class _DampedEquations:
    """The damped normal equations, in the axes that are free to move."""

    def __init__(self, normal: Array, scales: Array, damping: Array) -> None:
        self._free = (scales > _SCALE_LIMITS[0]) & (scales < _SCALE_LIMITS[1])
        self._scales = np.where(self._free, scales, 1.0)
        self._normal, self._identity = normal, np.eye(normal.shape[-1])
        scaled = normal / (self._scales[:, None] * self._scales[..., None])
        self._matrix = scaled + damping[:, None, None] * self._identity

    def solve(self, right: Array) -> Array:
        free = self._free
        matrix = np.where(free[:, None] & free[..., None], self._matrix, self._identity)
        scaled = np.where(free, right / self._scales, 0.0)
        return np.asarray(np.linalg.solve(matrix, scaled[..., None])[..., 0] / self._scales)

    def bounded_step(self, gradient: Array, here: Array) -> Array:
        """An axis that would cross a bound stops on it, and the others make up for that."""
        self._free &= ~((here <= 0) & (gradient > 0) | (here >= 1) & (gradient < 0))
        step = self.solve(-gradient)
        for _ in range(_BOUND_PASSES):
            inside = np.clip(step, -here, 1 - here)
            if (inside == step).all():
                break
            self._free &= inside == step
            held = np.where(self._free, 0.0, inside)
            step = held + self.solve(-gradient - _times(self._normal, held))
        return np.clip(np.where(np.isfinite(step), step, 0.0), -here, 1 - here)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _squares(rows: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))

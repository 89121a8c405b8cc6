"""Which estimates the data leave open, judged from the derivatives at the best fit.

Columns of the Jacobian that are nearly dependent mark a set that cannot be separated: the
collinearity index of Brun, Reichert and Kuensch (2001), Water Resour. Res. 37, 1015.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, Mask
from .problem import FitProblem
from .search import Candidates

_EXACTLY_DEPENDENT = 1e-5  # least singular value of unit columns: more data would not help
_NEARLY_DEPENDENT = 0.05
_LOOSE = 0.5  # share of its own size by which a value can move within two standard errors
_MOST_SUBSETS = 5000
_ON_BOUND = 1e-6  # in the cube
_LIKE_THE_BOUND = 1e-2  # in standard errors
_NO_EFFECT = 1e-6  # share of the largest prediction
_INVOLVED = 0.01  # an estimate's part in the weakest direction


@dataclass(frozen=True)
class Diagnosis:
    on_bound: dict[str, str]  # "lower" or "upper"
    without_effect: list[str]
    inseparable: list[list[str]]
    flat: list[str]  # all of those two kinds, and any other that the data leave open
    jacobian: Array  # estimates x observations, in standard errors for a unit of the cube

    @property
    def degenerate(self) -> bool:
        return bool(self.without_effect or self.inseparable)

    def notes(self) -> list[str]:
        notes = []
        if self.on_bound:
            names = listed([f"{name} ({side})" for name, side in self.on_bound.items()])
            notes.append(
                f"on a bound: {names}. There the bound, not the data, decides the estimate "
                "and one end of its interval"
            )
        if self.without_effect:
            notes.append(f"the fit does not depend on {listed(self.without_effect)}")
        if self.inseparable:
            notes.append(
                f"the data cannot separate {'; nor '.join(map(listed, self.inseparable))}: a "
                "change in one is made up for by the rest, so do not quote them singly. "
                "Fix some of them in [set], or observe another series"
            )
        return notes


def listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def diagnose(problem: FitProblem, found: Candidates) -> Diagnosis:
    loss, space = problem.loss, problem.space
    point, predicted, sizes = found.points[0], found.predicted[0], found.sizes[0]
    residuals = loss.residuals(predicted, loss.y, sizes)
    jacobian = problem.precise_derivatives(point) * loss.slopes(predicted, loss.y, sizes, residuals)
    known = np.asarray(np.isfinite(jacobian).all(1))
    jacobian = np.where(known[:, None], jacobian, 0.0) / np.sqrt(loss.scale(residuals @ residuals))
    lengths, magnitude = np.linalg.norm(jacobian, axis=1), space.magnitude(point)
    # Solver noise looks like a small slope, so an axis with no effect is found by trying its ends.
    ends = np.where(np.eye(len(space), dtype=bool), np.array([0.0, 1.0])[:, None, None], point)
    change = np.abs(problem.predict(ends) - predicted).max((0, 2))
    idle = (change <= _NO_EFFECT * np.abs(predicted).max()) | (known & (lengths == 0))
    active = np.flatnonzero(known & ~idle).tolist()
    groups = _dependent_sets(jacobian / lengths[:, None], lengths * magnitude, active)
    # A value of 1e-7 in [0, 1] is on its bound only if the data cannot tell it from 0.
    gaps = np.minimum(point, 1 - point)
    bound = (gaps < _ON_BOUND) & (gaps * lengths < _LIKE_THE_BOUND) & ~idle
    flat = idle | _left_open(jacobian, magnitude, active)
    flat[[j for group in groups for j in group]] = True
    return Diagnosis(
        {space.names[j]: "lower" if point[j] < 0.5 else "upper" for j in np.flatnonzero(bound)},
        [space.names[j] for j in np.flatnonzero(idle)],
        [[space.names[j] for j in group] for group in groups],
        [space.names[j] for j in np.flatnonzero(flat)],
        jacobian,
    )


def _left_open(jacobian: Array, magnitude: Array, active: list[int]) -> Mask:
    """Each estimate against all the others at once, so that no choice among sets can sway it."""
    loose = np.ones(len(jacobian), bool)
    for j in active:
        own, others = jacobian[j], jacobian[[i for i in active if i != j]]
        others = (others / np.linalg.norm(others, axis=1, keepdims=True)).T
        precision = np.linalg.norm(own - others @ np.linalg.lstsq(others, own)[0])
        share = precision / np.linalg.norm(own)
        loose[j] = (
            precision < 2  # two standard errors span the bounds
            or share < _EXACTLY_DEPENDENT
            or (share < _NEARLY_DEPENDENT and _LOOSE * precision * magnitude[j] < 2)
        )
    return loose


def _dependent_sets(columns: Array, precision: Array, active: list[int]) -> list[list[int]]:
    """Smallest first. Each set found takes one of its estimates out of the search for more."""
    root = np.asarray(np.linalg.qr(np.nan_to_num(columns).T, mode="r"))

    def weakness(subset: Sequence[int]) -> tuple[float, list[int]]:
        _, values, vectors = np.linalg.svd(root[:, subset], full_matrices=False)
        shares = np.abs(vectors[-1])
        movable = 2 * shares > _LOOSE * values[-1] * precision[list(subset)]
        weak = values[-1] < _EXACTLY_DEPENDENT or (
            values[-1] < _NEARLY_DEPENDENT and movable.sum() > 1
        )
        involved = [j for j, share in zip(subset, shares, strict=True) if share > _INVOLVED]
        return (values[-1] if weak else math.inf), involved

    groups: list[list[int]] = []
    size = 2
    while size <= len(active):
        if math.comb(len(active), size) > _MOST_SUBSETS and size > 2:
            size = len(active)
        least, group = min(map(weakness, itertools.combinations(active, size)))
        if math.isinf(least):
            size += 1
            continue
        groups.append(group)
        active = [j for j in active if j != group[-1]]
        size = min(size, max(len(active), 2))
    return groups

"""The equilibrium equations with one parameter set free. A point is the states, then its value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....common.arrays import Array, Mask
from ....expressions.corners import pieces
from ....expressions.graph import ZERO, Expr, build, evaluate
from ....steady.field import Inputs, VectorField, eigenvalues
from ....steady.search import EquilibriumSearch, real_signs

Spectrum = NDArray[np.complex128]

# For `scale`: shares of a state's typical size, and of the parameter's range.
_FLOOR, _FLOOR_IF_SIGNED, _FLOOR_IF_NEVER_HELD = 1e-3, 0.3, 1e-9
_RANGE_FLOOR, _RANGE_CEILING = 0.02, 0.25
# The rest are in units of that scale.
_PROBE = 1e-3
_CONVERGED, _STALLED = 1e-12, 1e-8
_MOST_CORRECTIONS = 12


class StepRejected(Exception):
    """The corrector did not converge, or the step was too long to trust."""


@dataclass
class Node:
    """A point on a branch, with what the corrector knows there."""

    point: Array
    sides: Array  # which formula each switch follows
    guards: Array  # positive on side 1
    slopes: Array  # of the residuals and then the guards, by the point
    tangent: Array
    family: Family

    @cached_property
    def spectrum(self) -> Spectrum:
        """The eigenvalues by falling real part."""
        size = len(self.point) - 1
        values = eigenvalues(self.family.search.system.reduced(self.slopes[None, :size, :size]))[0]
        return values[np.argsort(-values.real)]

    @cached_property
    def growing(self) -> int:
        return int((real_signs(self.spectrum) > 0).sum())


class Family:
    def __init__(self, search: EquilibriumSearch, bounds: tuple[float, float]) -> None:
        self.search, self.bounds, self.size = search, bounds, len(search.states)
        self.names = [*search.states, *search.inputs.varied]
        self.pieces = split = pieces(search.system.residuals, self.names)
        self._field = VectorField(
            [*split.exprs, *split.guards],
            [*self.names, *split.sides],
            Inputs(search.inputs.model),
            len(self.names),
            compiled=True,
        )
        # Each state's largest value so far, which says what counts as small for it.
        self.typical = np.zeros(self.size)

    def evaluate(self, point: Array, sides: Array) -> tuple[Array, Array]:
        values, slopes = self._field(np.concatenate([point, sides])[None], np.empty((1, 0)))
        return values[0], slopes[0]

    def scale(self, point: Array) -> Array:
        """Changes are measured against these: relative, until a state is nearly empty."""
        (low, high), typical = self.bounds, self.typical
        floor = np.where(self.search.system.signed, _FLOOR_IF_SIGNED, _FLOOR) * typical
        floor = np.where(floor > 0, floor, _FLOOR_IF_NEVER_HELD * typical.max() or 1.0)
        reach = abs(point[-1]) + (0.0 if low > 0 else _RANGE_FLOOR * (high - low))
        return np.append(np.abs(point[:-1]) + floor, min(reach, _RANGE_CEILING * (high - low)))

    def symbols_at(self, point: Array, sides: Array) -> dict[str, Any]:
        """The value of every symbol of `pieces`."""
        own = zip([*self.names, *self.pieces.sides], [*point, *sides], strict=True)
        return self.search.inputs.values | dict(own)

    @cached_property
    def _positive_inside(self) -> list[Expr]:
        return self.search.inputs.inside([build("lt", ZERO, g) for g in self.pieces.guards])

    def sides(self, point: Array) -> Array:
        """Which formula each switch follows at a point; at a tie, the one just inside."""
        sides: Array = np.zeros(len(self.pieces.sides))
        for _ in self.pieces.sides:  # a guard may hold other switches
            guards = self.evaluate(point, sides)[0][self.size :]
            positive = guards > 0
            if (guards == 0).any():
                inside = evaluate(self._positive_inside, self.symbols_at(point, sides))
                positive = np.where(guards == 0, inside, positive)
            previous, sides = sides, positive.astype(float)
            if (previous == sides).all():
                break
        return sides

    def moving(self, point: Array) -> Mask:
        """All of a point but the empty states that nothing feeds, which stay exactly empty."""
        moving = np.append((point[:-1] != 0) | self.search.system.signed, True)
        sides = self.sides(point)
        while True:
            probe = point + _PROBE * self.scale(point) * moving
            fed = np.append(self.evaluate(probe, sides)[0][: self.size] != 0, True)
            if not (fed & ~moving).any():
                return moving
            moving |= fed

    def correct(self, guess: Array, normal: Array, sides: Array, moving: Mask) -> Node:
        """The equilibrium in the plane through `guess`, with its tangent along `normal`.

        Newton's method on a bordered matrix, where J has the slopes of f by the whole point:

            | J      | (change, tangent) = | -f  0 |
            | normal |                     |  0  1 |
        """
        point, scale, rows = guess.copy(), self.scale(guess), np.flatnonzero(moving[:-1])
        rhs = np.zeros((len(rows) + 1, 2))
        rhs[-1, 1] = 1.0
        previous = np.inf
        for _ in range(_MOST_CORRECTIONS):
            values, slopes = self.evaluate(point, sides)
            matrix = (np.vstack([slopes[rows], normal]) * scale)[:, moving]
            rhs[:-1, 0] = -values[rows]
            weights = np.abs(matrix).max(1, keepdims=True)
            try:
                with np.errstate(all="ignore"):
                    change, along = np.linalg.solve(matrix / weights, rhs / weights).T
            except np.linalg.LinAlgError:
                break
            size = np.abs(change).max()
            if not size < 1:
                break
            # Beside a branch point, rounding stops the steps from shrinking any further.
            if size < _CONVERGED or previous / 2 < size < _STALLED:
                tangent = np.zeros(len(point))
                tangent[moving] = along / np.abs(along).max() * scale[moving]
                return Node(point, sides, values[self.size :], slopes, tangent, self)
            point[moving] += change * scale[moving]
            previous = size
        raise StepRejected

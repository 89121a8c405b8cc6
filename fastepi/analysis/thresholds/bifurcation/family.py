"""The equilibrium equations with one parameter set free. A place is the states, then its value."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ....common.arrays import Array, Mask
from ....expressions.corners import pieces
from ....steady.field import Inputs, VectorField, eigenvalues
from ....steady.search import Search, signs


class Lost(Exception):
    """The corrector did not converge."""


@dataclass
class Node:
    place: Array
    sides: Array  # which formula each switch follows
    guards: Array  # positive on side 1
    slopes: Array  # of the residuals and then the guards, by the place
    tangent: Array
    family: Family

    @cached_property
    def eigenvalues(self) -> NDArray[np.complex128]:
        """By falling real part."""
        size = len(self.place) - 1
        values = eigenvalues(self.family.search.system.reduced(self.slopes[None, :size, :size]))[0]
        return values[np.argsort(-values.real)]

    @cached_property
    def growing(self) -> int:
        return int((signs(self.eigenvalues) > 0).sum())


class Family:
    def __init__(self, search: Search, bounds: tuple[float, float]) -> None:
        self.search, self.bounds, self.size = search, bounds, len(search.states)
        self.names = [*search.states, *search.inputs.varied]
        split = pieces(search.system.residuals, self.names)
        self._switches = len(split.sides)
        self._field = VectorField(
            [*split.exprs, *split.guards],
            [*self.names, *split.sides],
            Inputs(search.inputs.model),
            len(self.names),
            compiled=True,
        )
        # Each state's largest value so far, which says what counts as small for it.
        self.typical = np.zeros(self.size)

    def evaluate(self, place: Array, sides: Array) -> tuple[Array, Array]:
        values, slopes = self._field(np.concatenate([place, sides])[None], np.empty((1, 0)))
        return values[0], slopes[0]

    def scale(self, place: Array) -> Array:
        """Changes are measured against these: relative, until a state is nearly empty."""
        (low, high), typical = self.bounds, self.typical
        floor = np.where(self.search.system.signed, 0.3, 1e-3) * typical
        floor = np.where(floor > 0, floor, 1e-9 * typical.max() or 1.0)
        reach = abs(place[-1]) + (0.0 if low > 0 else 0.02 * (high - low))
        return np.append(np.abs(place[:-1]) + floor, min(reach, 0.25 * (high - low)))

    def sides(self, place: Array) -> Array:
        sides: Array = np.zeros(self._switches)
        for _ in range(self._switches):  # a guard may hold other switches
            previous, sides = sides, (self.evaluate(place, sides)[0][self.size :] > 0).astype(float)
            if (previous == sides).all():
                break
        return sides

    def moving(self, place: Array) -> Mask:
        """All of a place but the empty states that nothing feeds, which stay exactly empty."""
        moving = np.append((place[:-1] != 0) | self.search.system.signed, True)
        sides = self.sides(place)
        while True:
            probe = place + 1e-3 * self.scale(place) * moving
            fed = np.append(self.evaluate(probe, sides)[0][: self.size] != 0, True)
            if not (fed & ~moving).any():
                return moving
            moving |= fed

    def correct(self, guess: Array, normal: Array, sides: Array, moving: Mask) -> Node:
        """The equilibrium in the plane through `guess`, with its tangent along `normal`."""
        place, scale, rows = guess.copy(), self.scale(guess), np.flatnonzero(moving[:-1])
        sides_ = np.zeros((len(rows) + 1, 2))
        sides_[-1, 1], previous = 1.0, np.inf
        for _ in range(12):
            values, slopes = self.evaluate(place, sides)
            matrix = (np.vstack([slopes[rows], normal]) * scale)[:, moving]
            sides_[:-1, 0] = -values[rows]
            weights = np.abs(matrix).max(1, keepdims=True)
            try:
                with np.errstate(all="ignore"):
                    change, along = np.linalg.solve(matrix / weights, sides_ / weights).T
            except np.linalg.LinAlgError:
                break
            size = np.abs(change).max()
            if not size < 1:
                break
            # Beside a branch point, rounding stops the steps from shrinking any further.
            if size < 1e-12 or previous / 2 < size < 1e-8:
                tangent = np.zeros(len(place))
                tangent[moving] = along / np.abs(along).max() * scale[moving]
                return Node(place, sides, values[self.size :], slopes, tangent, self)
            place[moving] += change * scale[moving]
            previous = size
        raise Lost

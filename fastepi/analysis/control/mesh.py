"""Cells of time, and the unknown that sets each control in each cell."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from .problem import ControlProblem

_FEWEST_CELLS, _MOST_CELLS = 200, 1000
_SLIVER = 1e-9  # of the run
_NONE = np.empty(0)


class Mesh:
    """Unknowns run from 0 at a control's lower bound to 1 at its upper.

    Each control is constant between its own `knots`. Cells also end at the model's `stops`, and
    on a `grid` of times to report.
    """

    def __init__(
        self,
        problem: ControlProblem,
        knots: Sequence[Array],
        stops: Sequence[float],
        grid: Array = _NONE,
    ) -> None:
        self._problem, self.knots, self._stops, self._grid = problem, knots, stops, grid
        exact = np.unique([0.0, problem.days, *(day for day in stops if 0 < day < problem.days)])
        loose = np.unique(np.concatenate([*knots, grid]))
        # A knot that differs from a stop only by rounding would leave a sliver of a cell.
        slack = _SLIVER * problem.days
        loose = loose[np.diff(loose, prepend=-np.inf) > slack]
        apart = np.searchsorted(exact, loose - slack) == np.searchsorted(exact, loose + slack)
        self.nodes = np.union1d(exact, loose[apart])
        self.lengths, self.middles = np.diff(self.nodes), (self.nodes[1:] + self.nodes[:-1]) / 2
        # Cells x controls: the number of the unknown, or -1 outside the control's window.
        self.owner = np.full((len(self.lengths), len(knots)), -1)
        self.size = 0
        for j, own in enumerate(knots):
            inside = (self.middles > own[0]) & (self.middles < own[-1])
            used, index = np.unique(np.searchsorted(own, self.middles[inside]), return_inverse=True)
            self.owner[inside, j] = self.size + index
            self.size += len(used)
        self.free = self.owner >= 0
        self._owners = self.owner[self.free]
        self.spans = self.gather(np.broadcast_to(self.lengths[:, None], self.owner.shape))
        self.low, self.high, self.usual = np.array(
            [(choice.low, choice.high, choice.usual) for choice in problem.choices]
        ).T

    @classmethod
    def even(cls, problem: ControlProblem, parts: int, stops: Sequence[float]) -> Mesh:
        return cls(
            problem, [np.linspace(c.start, c.stop, parts + 1) for c in problem.choices], stops
        )

    @classmethod
    def usual_for(cls, problem: ControlProblem, stops: Sequence[float]) -> Mesh:
        """The study's intervals; or else whole days, or whole fractions or multiples of one."""
        days = problem.days
        split, joined = math.ceil(_FEWEST_CELLS / days), math.ceil(days / _MOST_CELLS)
        times = np.union1d(np.arange(0, days * split, joined) / split, stops)
        knots = [
            np.union1d(times[(times > c.start) & (times < c.stop)], [c.start, c.stop])
            for c in problem.choices
        ]
        if problem.intervals:
            knots = list(cls.even(problem, problem.intervals, stops).knots)
        return cls(problem, knots, stops, times[(times > 0) & (times < days)])

    def refined(self, parts: NDArray[np.int64]) -> Mesh:
        """Each cell cut into this many parts, for each control."""
        knots = []
        for j, own in enumerate(self.knots):
            cut = np.flatnonzero(parts[:, j] > 1)
            new = [np.linspace(self.nodes[c], self.nodes[c + 1], parts[c, j] + 1) for c in cut]
            knots.append(np.unique(np.concatenate([own, *new])))
        return Mesh(self._problem, knots, self._stops, self._grid)

    def gather(self, by_cell: Array) -> Array:
        """Cells x controls, summed for each unknown."""
        return np.asarray(np.bincount(self._owners, by_cell[self.free], self.size), float)

    def average(self, by_cell: Array) -> Array:
        return self.gather(by_cell * self.lengths[:, None]) / self.spans

    def controls(self, unknowns: Array) -> Array:
        """Cells x controls, in the model's units."""
        share = unknowns[self.owner]
        return np.where(self.free, self.low * (1 - share) + self.high * share, self.usual)

    def taken_from(self, other: Mesh, unknowns: Array) -> Array:
        """The unknowns on this mesh that best match `unknowns` on another."""
        cells = np.searchsorted(other.nodes, self.middles) - 1
        return np.clip(self.average(unknowns[other.owner][cells]), 0, 1)

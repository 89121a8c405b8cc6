"""The cost of a control on a mesh, and its exact gradient."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastepi_kernels import adjoint as sweeps
from fastepi_kernels.ode.tableaux import TSIT5

from ...common.arrays import Array
from ...compiler.cache import BoundKernel
from .equations import ControlEquations
from .mesh import Mesh

_MOST_NUMBERS = 1 << 26  # in the record of a run's stages
_MOST_STEPS = 500_000
# Step times fastest rate. The method is stable to 3.5; the costates need to be accurate too.
_LONGEST_SCALED_STEP = 2.0
_FIRST_ROOM = 2048  # steps
_SLOPES = sweeps.STAGES + 1  # of a step, the last being at its end
# The fastest rate is found by power iteration, from the growth over its later steps.
_POWER_ITERATIONS, _AVERAGED_ITERATIONS = 12, 6


@dataclass(frozen=True)
class Shot:
    """A run's steps. States and costates are steps x (start, end) x n."""

    times: Array
    lengths: Array
    cells: NDArray[np.int64]
    controls: Array  # steps x controls
    middles: Array  # of each step's cell
    states: Array
    costates: Array

    def points(self) -> Array:
        """The compiled functions' inputs at both ends of each step."""
        times = np.stack([self.times, self.times + self.lengths], axis=1)[..., None]
        fixed = np.repeat(np.column_stack([self.controls, self.middles])[:, None], 2, axis=1)
        parts = [self.states, fixed[..., :-1], times, fixed[..., -1:], self.costates]
        return np.concatenate([*parts, np.ones_like(times)], axis=-1)


class Shooter:
    """Single shooting: `use` a mesh, then ask for a `cost`, its `gradient` and its `path`."""

    def __init__(self, equations: ControlEquations, rtol: float, longest: float) -> None:
        self.equations, self.rtol, self._cap = equations, rtol, longest
        self.steps_taken, self.too_stiff = 0, False
        n = self._n = len(equations.states)
        self._row = np.append(
            np.zeros(len(equations.inputs) + n + 1), [*equations.constants.values()]
        )
        self._out = np.zeros(n + 1 + len(equations.controls))
        self._k = np.zeros((_SLOPES, n + 1))
        self._tableau = np.zeros((_SLOPES + 1, _SLOPES + 1))  # laid out as `sweeps.forward` says
        for i, weights in enumerate([*TSIT5.a[:_SLOPES], TSIT5.errors[0]]):
            self._tableau[i, : len(weights)] = weights
        self._tableau[:_SLOPES, -1] = TSIT5.nodes[:_SLOPES]
        self._bound = [BoundKernel(f.kernel, self._row, self._out) for f in equations.functions]
        self._calls = np.array([bound.addresses for bound in self._bound], np.int64)
        self._limits = (np.zeros(1), np.full(1, longest))
        self._make_room(_FIRST_ROOM)

    def _make_room(self, steps: int) -> None:
        self._stages, self._steps = np.empty((steps, _SLOPES, self._n)), np.empty((steps, 3))
        self._costates = np.empty((steps, 2, self._n))

    def use(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._jumps = np.isin(mesh.nodes[:-1], self.equations.event_days)
        self._before = np.empty((len(mesh.lengths), self._n))
        times, limits = self._limits
        first, last = (
            np.searchsorted(times, t, "right") - 1 for t in (mesh.nodes[:-1], mesh.middles)
        )
        self._longest = np.minimum(np.minimum.reduceat(limits, first), limits[last])

    def cost(self, controls: Array) -> float:
        """Infinite if the run fails."""
        self._controls = np.ascontiguousarray(controls)
        self._common = (
            self._calls, self._row, self._out, self._tableau, self.mesh.nodes, self._controls,
            self._jumps,
        )  # fmt: skip
        while True:
            y = np.append(self.equations.initial, 0.0)
            self._count = sweeps.forward(
                *self._common, self._longest, self.rtol, y, self._k, self._before, self._stages,
                self._steps,
            )  # fmt: skip
            numbers_a_step = (_SLOPES + 2) * self._n  # its stages, and a costate at each end
            room = min(4 * len(self._steps), _MOST_STEPS, _MOST_NUMBERS // numbers_a_step)
            if self._count != sweeps.OUT_OF_ROOM or room <= len(self._steps):
                break
            self._make_room(room)
        self.steps_taken += max(self._count, 0)
        self.too_stiff |= self._count == sweeps.OUT_OF_ROOM
        ending = self.equations.ending
        self._end = ending(y[:-1]) if ending else np.zeros(len(y))
        cost = float(y[-1] + self._end[0])
        return cost if self._count > 0 and math.isfinite(cost) else math.inf

    def gradient(self) -> Array:
        """Of the last cost, which must be finite: cells x controls."""
        gradient = np.zeros_like(self._controls)
        sweeps.backward(
            *self._common, self._end[1:].copy(), self._k, self._before, self._stages,
            self._steps[: self._count], self._costates, gradient,
        )  # fmt: skip
        return gradient

    def path(self) -> Shot:
        """Of the last gradient."""
        times, lengths, cells = self._steps[: self._count].T.copy()
        index = cells.astype(np.int64)
        states = self._stages[: self._count, :: sweeps.STAGES]  # the first and the last
        costates = self._costates[: self._count]
        middles = self.mesh.middles[index]
        return Shot(
            times, lengths, index, self._controls[index], middles, states.copy(), costates.copy()
        )

    def limit_steps(self) -> None:
        """Keep later steps short enough for the fastest rates along the last run.

        Error control alone misses a fast rate of a state at rest, whose costate would explode.
        """
        n, path = self._n, self.path()
        points = path.points()[:, 0]
        points[:, -1] = 0.0  # without the cost, the pullback is the transposed Jacobian
        vector = np.broadcast_to(np.cos(np.arange(n) + 1.0), (len(points), n))
        growth = []
        with np.errstate(all="ignore"):
            for _ in range(_POWER_ITERATIONS):
                points[:, -n - 1 : -1] = vector
                vector = self.equations.call(sweeps.RATES_PULLBACK, points)[:, :n]
                growth.append(np.abs(vector).max(axis=1))
                vector = vector / growth[-1][:, None]
            mean_growth = np.exp(np.log(growth[-_AVERAGED_ITERATIONS:]).mean(axis=0))
            fastest = np.nan_to_num(mean_growth, posinf=0.0)
            limits = np.clip(
                _LONGEST_SCALED_STEP / fastest, self.mesh.nodes[-1] / _MOST_STEPS, self._cap
            )
        self._limits = (path.times, limits)
        self.use(self.mesh)

"""Running a model's reducers over many members."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastepi_kernels.abi import SPARSE_LIMIT, Frame, SolverSetting
from fastepi_kernels.status import Status

from ..common.arrays import Array
from ..model.core import ModelCore
from .assembly import assemble
from .cache import load_kernel
from .matrices import pack
from .reducers import ATOL, RTOL, Reducers, initial_input, slot
from .solver import TIGHTEST_RTOL, Solver

# Below this tolerance the eighth-order pair is the faster.
_HIGH_ORDER_BELOW = 1e-7
# An implicit step pays once the fastest rate is this many times the solution's own.
_STIFFNESS_RATIO = 60.0
_RETRIED = (Status.STIFF, Status.OUT_OF_STEPS, Status.STALLED)


@dataclass(frozen=True)
class Solution:
    status: NDArray[np.uint8]
    steps: Array  # attempted, by the method that had the member last
    results: dict[str, Array]  # by the name of each reducer's symbol; NaN for a failed member


class Integrator:
    """`varied` names the parameters and initial states that `run` takes a column for.

    They must be inputs of `model`: see `ModelCore.varying`. The grid has `points` times from 0 to
    `days`, by default one a day. Kernels are compiled on first use.
    """

    def __init__(
        self,
        model: ModelCore,
        reducers: Reducers,
        days: float,
        solver: Solver,
        varied: Sequence[str] = (),
        points: int | None = None,
    ) -> None:
        self.model, self.reducers, self.solver = model, reducers, solver
        self.days, self.points = days, points or int(days) + 1
        self.rtol = min(solver.rtol, reducers.needed_rtol)
        self.method: str = solver.method
        if solver.method == "auto":
            self.method = "dop853" if self.rtol < _HIGH_ORDER_BELOW else "tsit5"
        self.varied = [self.input_symbol(name) for name in varied]
        self._passes: dict[str, _Pass] = {}

    def tightened(self, factor: float) -> "Integrator":
        """The same kernels at tolerances smaller by `factor`, so nothing more is compiled."""
        other = copy.copy(self)
        other.rtol = max(self.rtol / factor, TIGHTEST_RTOL)
        other.solver, other._passes = self.solver.tightened(factor), {}
        return other

    def input_symbol(self, name: str) -> str:
        return str(initial_input(name).value) if name in self.model.structure.states else name

    def prepare(self, method: str | None = None) -> "_Pass":
        """Compile, or load from the cache."""
        method = method or self.method
        if method not in self._passes:
            self._passes[method] = _Pass(self, method)
        return self._passes[method]

    def run(self, rows: ArrayLike, data: ArrayLike | None = None) -> Solution:
        """`rows` is members x varied; `data` is rows x grid points, for `Reducers.datum`."""
        rows = np.ascontiguousarray(rows, dtype=np.float64)
        if rows.ndim != 2 or rows.shape[1] != len(self.varied):
            raise ValueError(f"expected members x {len(self.varied)} values, got {rows.shape}")
        table = np.empty((0, self.points)) if data is None else np.ascontiguousarray(data, float)
        scalars, series = self.prepare().run(rows, table)
        if scalars[-2].any():
            again = np.flatnonzero(np.isin(scalars[-2], _RETRIED))
            if again.size and self.solver.method == "auto":
                scalars[:, again], series[:, again] = self.prepare("rosenbrock").run(
                    rows[again], table
                )
            failed = scalars[-2] != Status.OK
            scalars[:-2, failed] = series[:, failed] = np.nan
        reducers = self.reducers
        symbols = [
            *(slot("mark", i) for i in range(len(reducers.marks))),
            *(slot("total", i) for i in range(len(reducers.totals))),
            *(slot("fold", i) for i in range(len(reducers.folds))),
            *(slot(kind, i) for i in range(len(reducers.peaks)) for kind in ("peak", "peak_time")),
            *(slot("series", i) for i in range(len(reducers.stored))),
        ]
        results = {s.value: row for s, row in zip(symbols, [*scalars[:-2], *series], strict=True)}
        return Solution(scalars[-2].astype(np.uint8), scalars[-1], results)


class _Pass:
    """One method's kernel, with the arguments that do not change between runs."""

    def __init__(self, owner: Integrator, method: str) -> None:
        from fastepi_kernels.ode.integrator import METHODS, emit_integrator

        solver = owner.solver
        assembly = assemble(owner.model, owner.reducers, owner.varied, method == "rosenbrock")
        self.system, self._points = assembly.system, owner.points
        stage_values = self.system.components * len(METHODS[method].a)
        self.kernel = load_kernel(emit_integrator, self.system, method, live_values=stage_values)
        self._data_rows = max(self.system.grid.reads("datum"), default=-1) + 1
        values = {owner.input_symbol(name): value for name, value in owner.model.inputs.items()}
        values |= {RTOL.value: owner.rtol, ATOL.value: solver.atol}
        places = {name: i for i, name in enumerate(assembly.inputs)}
        settings = np.empty(len(SolverSetting))
        settings[[SolverSetting.END, SolverSetting.RTOL, SolverSetting.ATOL]] = (
            owner.days,
            owner.rtol,
            solver.atol,
        )
        cautious = max(1.0, owner.days / 20_000)
        longest = cautious if assembly.may_hide_pulses else math.inf
        settings[SolverSetting.MAX_STEP] = solver.max_step or longest
        settings[SolverSetting.CORNER_STEP] = cautious / 2
        settings[SolverSetting.MAX_STEPS] = solver.max_steps
        settings[SolverSetting.STIFFNESS] = (
            self._stiffness() if solver.method == "auto" else math.inf
        )
        self._fixed: dict[Frame, NDArray[np.generic] | int] = {
            Frame.MATRICES: pack(assembly.weights, values),
            Frame.BASE: np.array([*(values[name] for name in assembly.inputs), 0.0]),
            Frame.VARIED: len(owner.varied),
            Frame.VARIED_INPUTS: np.array(
                [places.get(n, len(places)) for n in owner.varied], np.int64
            ),
            Frame.SETTINGS: settings,
            Frame.POINTS: owner.points,
        }

    def _stiffness(self) -> float:
        size = self.system.components
        dense_step = size**3 / 3 + size * self.system.rates.size()
        explicit_step = 6 * self.system.rates.size() + 40 * size
        return _STIFFNESS_RATIO * (
            1 if size <= SPARSE_LIMIT else 1 + dense_step / explicit_step / 3
        )

    def run(self, rows: Array, data: Array) -> tuple[Array, Array]:
        if data.ndim != 2 or len(data) < self._data_rows or data.shape[1] != self._points:
            raise ValueError(f"expected {self._data_rows} x {self._points} data, got {data.shape}")
        count = len(rows)
        scalars = np.empty((self.system.results + 2, count))
        series = np.empty((self.system.series, count + 1, self._points))
        buffers = {Frame.ROWS: rows, Frame.DATA: data, Frame.RESULTS: scalars, Frame.SERIES: series}
        self.kernel({**self._fixed, **buffers, Frame.MEMBERS: count})
        return scalars, series[:, :count]

"""Running a model's reducers over many members."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastepi_kernels.abi import SPARSE_LIMIT, Frame, SolverSetting
from fastepi_kernels.status import Status

from ..common.arrays import Array
from ..expressions.symbols import Generated
from ..model.core import ModelCore
from .assembly import assemble
from .cache import load_kernel
from .matrices import pack
from .reducers import ATOL, RTOL, Reducers
from .solver import TIGHTEST_RTOL, Solver

# Below this tolerance the eighth-order pair is the faster.
_HIGH_ORDER_BELOW = 1e-7
# An implicit step pays once the fastest rate is this many times the solution's own.
_STIFFNESS_RATIO = 60.0
# An explicit step's evaluations of the rates, and its instructions for each state's weighted sums.
_STAGES, _SUMS_PER_STATE = 6, 40
_DENSE_DISCOUNT = 3  # an instruction of a dense step counts this many times less
# Where a step could jump over a pulse, it is at most a day, but a long run takes no more than
# this many for that reason.
_CAUTIOUS_STEP, _MOST_CAUTIOUS_STEPS = 1.0, 20_000
_STUCK = (Status.OUT_OF_STEPS, Status.STALLED)
_SINGULAR = (Status.UNDEFINED, Status.STALLED, Status.BLOW_UP)


@dataclass(frozen=True)
class Solution:
    status: NDArray[np.uint8]
    steps: Array  # attempted, by the method that had the member last
    results: dict[str, Array]  # by the name of each reducer's symbol; NaN for a failed member


class _Written(NamedTuple):
    """What a kernel wrote, for each member."""

    scalars: Array  # `Reducers.scalar_names` x members
    series: Array  # `Reducers.series_names` x members x grid points
    status: Array
    steps: Array

    def put(self, members: NDArray[np.intp], other: "_Written") -> None:
        self.scalars[:, members], self.series[:, members] = other.scalars, other.series
        self.status[members], self.steps[members] = other.status, other.steps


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
        self.varied = [model.input_symbol(name) for name in varied]
        self._prepared: dict[tuple[str, bool], PreparedMethod] = {}
        self._gated: Integrator | None = None

    def tightened(self, factor: float) -> "Integrator":
        """The same kernels at tolerances smaller by `factor`, so nothing more is compiled."""
        other = copy.copy(self)
        other.rtol = max(self.rtol / factor, TIGHTEST_RTOL)
        other.solver, other._prepared, other._gated = self.solver.tightened(factor), {}, None
        return other

    def prepare(self, method: str | None = None, deep_noise: bool = False) -> "PreparedMethod":
        """Compile, or load from the cache."""
        key = method or self.method, deep_noise
        if key not in self._prepared:
            self._prepared[key] = PreparedMethod(self, *key)
        return self._prepared[key]

    def run(self, rows: ArrayLike, data: ArrayLike | None = None) -> Solution:
        """`rows` is members x varied; `data` is rows x grid points, for `Reducers.datum`."""
        rows = np.ascontiguousarray(rows, dtype=np.float64)
        if rows.ndim != 2 or rows.shape[1] != len(self.varied):
            raise ValueError(f"expected members x {len(self.varied)} values, got {rows.shape}")
        table = np.empty((0, self.points)) if data is None else np.ascontiguousarray(data, float)
        scalars, series, status, steps = written = self._integrate(rows, table)
        if status.any():
            suspects = np.flatnonzero(np.isin(status, _SINGULAR))
            if suspects.size and self.reducers.integrands:
                self._drop_singular_integrals(written, suspects, rows, table)
            failed = status != Status.OK
            scalars[:, failed] = series[:, failed] = np.nan
        results = dict(zip(self.reducers.scalar_names(), scalars, strict=True))
        results |= zip(self.reducers.series_names(), series, strict=True)
        return Solution(status.astype(np.uint8), steps, results)

    def _integrate(self, rows: Array, data: Array) -> _Written:
        written = self.prepare().run(rows, data)
        if written.status.any():
            method = "rosenbrock" if self.solver.method == "auto" else self.method
            for causes, deep_noise in (((Status.STIFF,), False), (_STUCK, True)):
                again = np.flatnonzero(np.isin(written.status, causes))
                if again.size:
                    written.put(again, self.prepare(method, deep_noise).run(rows[again], data))
        return written

    def _drop_singular_integrals(
        self, written: _Written, suspects: NDArray[np.intp], rows: Array, data: Array
    ) -> None:
        """Where only an integral has failed, make it NaN and save the member's other outputs."""
        integrands = self.reducers.integrands
        if self._gated is None:
            gates = [Generated.TOTAL.symbol("kept", i) for i in range(len(integrands))]
            gated = self._gated = copy.copy(self)
            gated.reducers, gated._prepared = self.reducers.gated(gates), {}
            gated.varied = [*self.varied, *(gate.value for gate in gates)]
        integrate = self._gated._integrate

        def run_with(kept: Array) -> _Written:
            columns = np.broadcast_to(kept, (len(suspects), len(integrands)))
            return integrate(np.hstack([rows[suspects], columns]), data)

        written.status[suspects] = run_with(np.zeros(len(integrands))).status
        suspects = suspects[written.status[suspects] == Status.OK]
        if suspects.size:
            alone = [run_with(one).status == Status.OK for one in np.eye(len(integrands))]
            saved = run_with(np.array(alone, float).T)
            for row, x in enumerate(self.reducers.totals, len(self.reducers.marks)):
                saved.scalars[row, ~alone[integrands.index(x)]] = np.nan
            written.put(suspects, saved)


class PreparedMethod:
    """One method's kernel, with the arguments that do not change between runs."""

    def __init__(self, owner: Integrator, method: str, deep_noise: bool) -> None:
        from fastepi_kernels.ode.integrator import METHODS, emit_integrator

        model, solver = owner.model, owner.solver
        assembly = assemble(model, owner.reducers, owner.varied, method == "rosenbrock", deep_noise)
        self.system, self._points = assembly.system, owner.points
        stage_values = self.system.components * len(METHODS[method].a)
        self.kernel = load_kernel(emit_integrator, self.system, method, live_values=stage_values)
        self._data_rows = max(self.system.grid.reads("datum"), default=-1) + 1
        values = dict.fromkeys(owner.varied, 0.0)
        values |= {model.input_symbol(name): value for name, value in model.inputs.items()}
        values |= {RTOL.value: owner.rtol, ATOL.value: solver.atol}
        places = {name: i for i, name in enumerate(assembly.inputs)}
        settings = np.empty(len(SolverSetting))
        settings[SolverSetting.END] = owner.days
        settings[SolverSetting.RTOL] = owner.rtol
        settings[SolverSetting.ATOL] = solver.atol
        cautious = max(_CAUTIOUS_STEP, owner.days / _MOST_CAUTIOUS_STEPS)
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
        """The ratio of rates at which to hand over; higher where the factorisation is dense."""
        size, rates = self.system.components, self.system.rates.size()
        if size <= SPARSE_LIMIT:
            return _STIFFNESS_RATIO
        # Instructions a step: LU and a Jacobian, against six stages and their weighted sums.
        dense_step = size**3 / 3 + size * rates
        explicit_step = _STAGES * rates + _SUMS_PER_STATE * size
        return _STIFFNESS_RATIO * (1 + dense_step / explicit_step / _DENSE_DISCOUNT)

    def run(self, rows: Array, data: Array) -> _Written:
        if data.ndim != 2 or len(data) < self._data_rows or data.shape[1] != self._points:
            raise ValueError(f"expected {self._data_rows} x {self._points} data, got {data.shape}")
        count, scalars = len(rows), self.system.results
        results = np.empty((scalars + 2, count))  # the status and the steps follow the scalars
        series = np.empty((self.system.series, count + 1, self._points))  # one for idle lanes
        buffers = {Frame.ROWS: rows, Frame.DATA: data, Frame.RESULTS: results, Frame.SERIES: series}
        self.kernel({**self._fixed, **buffers, Frame.MEMBERS: count})
        status, steps = results[scalars:]
        return _Written(results[:scalars], series[:, :count], status, steps)

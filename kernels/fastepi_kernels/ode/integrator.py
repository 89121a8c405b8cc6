"""The ensemble integrator. Each lane has its own member, time and step.

The hot loop attempts steps until some lane needs attention: it has reached a stop, failed or may
be stiff. Whatever is then done is masked to the lanes that need it, so a member's result does not
depend on its neighbours.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..abi import Frame, OdeSystem, SolverSetting
from ..staging.emitter import Emitter, Scalars
from ..staging.lanes import Index, Lanes, Mask
from ..status import Status
from .explicit import ExplicitStep
from .grid import OutputGrid
from .members import MemberQueue
from .peaks import PeakFinder
from .rhs import RightHandSide
from .rosenbrock import RosenbrockStep
from .step import Step
from .step_size import StepSizeControl
from .stiffness import StiffnessDetector
from .switches import next_switch
from .tableaux import DOP853, RODAS5P, TSIT5, ExplicitPair, RosenbrockMethod

METHODS: dict[str, ExplicitPair | RosenbrockMethod] = {
    "tsit5": TSIT5,
    "dop853": DOP853,
    "rosenbrock": RODAS5P,
}
_SHORTEST_STEP, _SHORTEST_FIRST_STEP = 1e-15, 1e-30  # the former as a share of the time so far
_STRETCH = 1.01  # a step may grow by this factor to land on a stop
# Where switches are taken in a segment. A wave can touch its level at the very middle.
_OFF_CENTRE = 0.381966
_MOST_UNROLLED_SERIES = 5
_BLOWN_UP = 1e6  # times the largest initial state, in a member that can go no further
# A state counts as negative below -(100 atol + max(rtol / 100, 1e-11) largest initial state).
_NEGATIVE_ATOLS, _NEGATIVE_RTOLS, _LEAST_NEGATIVE = 100.0, 1e-2, 1e-11


def emit_integrator(e: Emitter, frame: Scalars, system: OdeSystem, method: str) -> None:
    integrator = _LaneIntegrator(e, frame, system, METHODS[method])
    with e.loop() as require:
        integrator.service_lanes()
        require(integrator.live.get().any())
        with e.loop() as keep_stepping:
            keep_stepping(e.builder.not_(integrator.attempt().any()))
        integrator.diagnose()


class _LaneIntegrator:
    def __init__(
        self, e: Emitter, frame: Scalars, system: OdeSystem, method: ExplicitPair | RosenbrockMethod
    ) -> None:
        self.e, self.system, self.method = e, system, method
        explicit = isinstance(method, ExplicitPair)
        settings = e.scalars_at(frame.integer(Frame.SETTINGS))
        matrices = e.scalars_at(frame.integer(Frame.MATRICES))
        # Unrolled, DOP853's dense output for many series takes seconds to compile.
        long_dense_output = method is DOP853 and system.series > _MOST_UNROLLED_SERIES
        rolled = long_dense_output or (not explicit and system.pattern is None)
        self.rhs = RightHandSide(e, system, matrices, len(method.a), rolled)
        self.end = settings.splat(SolverSetting.END)
        self.max_steps = settings.splat(SolverSetting.MAX_STEPS)
        self.members = MemberQueue(e, frame, system.inputs)
        self.control = StepSizeControl(self.rhs, settings, method.order, explicit)
        self.stiffness = StiffnessDetector(self.rhs, settings.splat(SolverSetting.STIFFNESS))
        self.grid = OutputGrid(self.rhs, frame, self.end) if system.grid.outputs else None
        self.peaks = PeakFinder(self.rhs) if system.peaks.outputs else None
        self.marks = e.memory(len(system.marks.outputs))
        self.totals = e.memory(len(system.totals))
        self.t, self.stop = e.lanes_variable(0.0), e.lanes_variable(0.0)
        self.middle = e.lanes_variable(0.0)
        self.steps, self.status = e.lanes_variable(0.0), e.lanes_variable(0.0)
        self.last_error = e.lanes_variable(0.0)
        self.lowest_allowed = e.lanes_variable(0.0)
        # Lanes that hold a member, that are ready for a new one, and that have just reached a stop.
        self.live, self.free = e.mask_variable(False), e.mask_variable(True)
        self.arrived = e.mask_variable(False)

    def attempt(self) -> Mask:
        """Try one step in every lane, and return the lanes that need attention."""
        rhs, live, t, stop = self.rhs, self.live.get(), self.t.get(), self.stop.get()
        proposed = self.control.h.get()
        reaches_stop = proposed.fma(_STRETCH, t) >= stop
        t_new = reaches_stop.select(stop, t + proposed)
        h = t_new - t
        step: Step
        interpolated = bool(self.grid or self.peaks)
        if isinstance(self.method, ExplicitPair):
            step = ExplicitStep(self.method, rhs, t, h, interpolated)
        else:
            step = RosenbrockStep(self.method, rhs, t, h, interpolated)
        error = self.control.squared_error(step, t, h, self.totals)
        accepted = live & (error <= 1.0)
        self.control.adapt(error, h, accepted, reaches_stop)
        self._observe(step, accepted, t, h, t_new)
        for i in self.e.each(0, self.system.states):
            rhs.y.set_where(i, accepted, step.y[i])
        for i in self.e.each(0, self.system.components):
            rhs.slope.set_where(i, accepted, step.slope[i])
        for slot, i in enumerate(self.system.totals):
            self.totals.set_where(slot, accepted, self.totals[slot] + step.y[i])
        self.t.set_where(accepted, t_new)
        self.steps.set(self.steps.get() + 1.0)
        self.last_error.set(error)
        self.arrived.set(accepted & reaches_stop)
        trouble = self._negative() | self._stalled() | (self.steps.get() >= self.max_steps)
        return live & (self.arrived.get() | trouble | self._stiffness_due())

    def _observe(self, step: Step, accepted: Mask, t: Lanes, h: Lanes, t_new: Lanes) -> None:
        """Take grid points and peaks from the dense output, built only if a lane needs it."""
        grid, peaks = self.grid, self.peaks
        if not grid and not peaks:
            return
        nowhere = self.e.unit.mask(False)
        on_grid = grid.due(accepted, t_new) if grid else nowhere
        at_peak = peaks.scan(step, accepted, t, h, t_new) if peaks else nowhere
        with self.e.when((on_grid | at_peak).any()):
            wanted = {i for observer in (grid, peaks) if observer for i in observer.wanted}
            terms = step.dense(sorted(wanted))
            if peaks:
                peaks.refine(terms, t, h)
            if grid:
                grid.visit(terms, accepted, t, h, t_new)
        if grid:
            grid.advance(step, accepted)

    def _negative(self) -> Mask:
        lowest = self.e.lanes_variable(0.0)
        unsigned: Iterable[Index]
        if self.system.signed:
            unsigned = [i for i in range(self.system.states) if i not in self.system.signed]
        else:
            unsigned = self.e.each(0, self.system.states)
        for i in unsigned:
            lowest.set(self.rhs.y[i].at_most(lowest.get()))
        return lowest.get() < self.lowest_allowed.get()

    def _stalled(self) -> Mask:
        return self.control.h.get() < self.t.get().fma(_SHORTEST_STEP, _SHORTEST_FIRST_STEP)

    def _stiffness_due(self) -> Mask:
        if not isinstance(self.method, ExplicitPair):
            return self.e.unit.mask(False)
        return self.stiffness.due(self.steps.get(), self.end - self.t.get(), self.control.h.get())

    def _fail(self, lanes: Mask, status: Status) -> None:
        """A member keeps its first failure."""
        self.status.set_where(lanes & self.status.get().equals(Status.OK), float(status))

    def diagnose(self) -> None:
        """Set the status of each lane that has failed, or has turned out stiff."""
        e, t = self.e, self.t.get()
        self._fail(self._negative(), Status.NEGATIVE)
        exhausted = (self.steps.get() >= self.max_steps) & (t < self.end)
        stalled = self._stalled() & (t < self.end)
        with e.when((stalled | exhausted).any(), likely=False):
            largest = e.lanes_variable(0.0)
            for i in e.count(0, self.system.states):
                largest.set(abs(self.rhs.y[i]).at_least(largest.get()))
            huge = largest.get() > self.control.scale.get() * _BLOWN_UP
            self._fail(stalled & huge, Status.BLOW_UP)
            self._fail(stalled & self.last_error.get().is_nan(), Status.UNDEFINED)
            self._fail(stalled, Status.STALLED)
            self._fail(exhausted, Status.OUT_OF_STEPS)
        if isinstance(self.method, ExplicitPair):
            due = self.live.get() & self._stiffness_due()
            with e.when(due.any(), likely=False):
                floor = self.control.negligible()
                stiff = self.stiffness.check(due, self.steps.get(), t, self.end - t, floor)
                self._fail(stiff, Status.STIFF)

    def service_lanes(self) -> None:
        """Cross stops, retire members and start new ones until every live lane can step."""
        e = self.e
        with e.loop() as require:
            with e.when(self.free.get().any()):
                self._begin(self.free.get())
            with e.when(self.arrived.get().any()):
                self._cross_stop(self.arrived.get())
            self.arrived.set(e.unit.mask(False))
            done = self.live.get() & ((self.t.get() >= self.end) | (self.status.get() > Status.OK))
            self.free.set(done)
            require(done.any())
            self._retire(done)

    def _begin(self, free: Mask) -> None:
        """Start new members, for which t = 0 is the first stop."""
        system, control = self.system, self.control
        self.live.set(self.members.take(free))
        values = self.rhs.tapes.evaluate(system.initial, {"p": self.members.inputs.__getitem__})
        for i, value in enumerate(values[: system.states]):
            self.rhs.y.set_where(i, free, value)
        for variable in (self.t, self.steps, self.status):
            variable.set_where(free, 0.0)
        for slot in range(len(system.totals)):
            self.totals.set_where(slot, free, 0.0)
        for slot in range(len(system.marks.outputs)):
            self.marks.set_where(slot, free, math.nan)
        control.begin(free)
        self.stiffness.begin(free)
        if self.grid:
            self.grid.begin(free, self.members.held(), values[system.states :])
        if self.peaks:
            self.peaks.begin(free)
        slack = control.scale.get() * (control.rtol * _NEGATIVE_RTOLS).at_least(_LEAST_NEGATIVE)
        self.lowest_allowed.set(-control.atol.fma(_NEGATIVE_ATOLS, slack))
        self.arrived.set(free & self.live.get())

    def _cross_stop(self, arrived: Mask) -> None:
        """Apply events, update marks, and evaluate the slope that opens the next segment."""
        e, system, rhs, t = self.e, self.system, self.rhs, self.t.get()
        going_on = arrived & (t < self.end)
        with e.when(going_on.any()):
            self._plan_segment(going_on)
        for i, value in enumerate(rhs.evaluate(system.jump, t, rhs.y)):
            rhs.y.set_where(i, arrived, value)
        marks = rhs.evaluate(system.marks, t, rhs.y, mark=self.marks.__getitem__)
        for slot, value in enumerate(marks):
            self.marks.set_where(slot, arrived, value)
        self._fail(arrived & self._negative(), Status.NEGATIVE)
        with e.when(going_on.any()):
            rates = rhs.call_rates(t, rhs.y)
            nan_probe = e.lanes_variable(0.0)  # 0 * x is NaN unless x is finite
            for k in e.each(0, system.components):
                rhs.slope.set_where(k, going_on, rates[k])
                nan_probe.set(rates[k].fma(0.0, rhs.y[k].fma(0.0, nan_probe.get())))
            self._fail(going_on & nan_probe.get().is_nan(), Status.UNDEFINED)

    def _plan_segment(self, lanes: Mask) -> None:
        """Find the next stop, and compute what stays constant until then."""
        tapes, t = self.rhs.tapes, self.t.get()
        inputs = self.members.inputs.__getitem__
        stop = self.end
        for time in tapes.evaluate(self.system.stops, {"p": inputs}):
            stop = (time > t).select(time.at_most(stop), stop)
        middle = (t + stop) * 0.5
        if self.system.reaches.outputs:
            stop = next_switch(tapes, self.system.reaches, {"p": inputs}, lanes, t, stop, self.end)
            middle = (stop - t).fma(_OFF_CENTRE, t)
        self.stop.set_where(lanes, stop)
        self.middle.set_where(lanes, middle)
        groups = {"p": inputs, "mid": lambda _: self.middle.get()}
        for slot, value in enumerate(tapes.evaluate(self.system.constants, groups)):
            self.rhs.constants[slot] = value

    def _retire(self, done: Mask) -> None:
        """Write finished members' results, in the order of `Frame.RESULTS`."""
        system, folds, peaks = self.system, [], []
        if self.grid:
            self.grid.finish(done, self.t.get())
            folds = [self.grid.folds[i] for i in range(system.folds)]
        if self.peaks:
            if system.jump.outputs:
                self.peaks.finish(done, self.t.get())
            peaks = [self.peaks.results[i] for i in range(len(system.peaks.outputs))]
        marks = [self.marks[i] for i in range(len(system.marks.outputs))]
        totals = [self.totals[i] for i in range(len(system.totals))]
        ending = [self.status.get(), self.steps.get()]
        self.members.write(done, [*marks, *totals, *folds, *peaks, *ending])

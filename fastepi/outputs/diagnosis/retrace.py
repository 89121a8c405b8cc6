"""Following one member up to its failure.

A kernel keeps only its outputs, and one that kept the states could take a minute to compile. So
SciPy takes these steps, within a budget that counts work and not time, which keeps messages the
same from run to run.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.integrate import BDF, RK45
from scipy.optimize import brentq

from ...common.arrays import Array
from ...compiler.powers import guard_powers
from ...compiler.switches import switch_times
from ...compiler.timing import analyse_timing
from ...expressions.graph import Expr, const, evaluate, substitute
from ...model.core import ModelCore
from .interpreter import Interpreter

_RTOL, _ATOL = 1e-7, 1e-12  # the latter as a share of the largest initial state
_BUDGET, _OVERHEAD = 5e8, 8000  # in an interpreter's cost: about two seconds, and SciPy's share
_INSIDE = 1e-12  # rates are taken this share of the time inside a segment, clear of its switches
# The explicit method gives way when a stretch of its steps covers less than this share of the run.
_STRETCH, _SLOW = 100, 0.01
_MOST_IMPLICIT_STATES, _MOST_SWITCHES = 300, 5000


class Retrace:
    """`points` holds t and then the states, after each step or event; `follow` fills it.

    `inputs` has the member's own values, and `integrands` any costs that fail it if undefined.
    """

    def __init__(
        self, model: ModelCore, inputs: Mapping[str, float], days: float, integrands: Sequence[Expr]
    ) -> None:
        self.model, self.inputs, self.days, self.integrands = model, inputs, days, integrands
        self.states = list(model.structure.states)
        self.moving = ["t", *self.states]
        start = np.array([0.0, *evaluate(model.initial.values(), inputs)])
        self.points, self.scale = [start], float(np.abs(start).max()) or 1.0
        signed = {name: state.signed for name, state in model.structure.states.items()}
        self.unsigned = ~np.array(list(signed.values()))
        rates = guard_powers([*model.derivatives.values(), *integrands], signed, const(self.scale))
        self.rates = Interpreter(rates, inputs, self.moving)
        self.event: str | None = None  # the one that led to the last point
        self.undefined: Array | None = None  # the last point tried at which a rate was not finite
        self._falls: dict[int, Any] = {}  # the dense output where each state last fell below 0
        self._work = 0.0

    def follow(self, effort: float) -> Iterator[Array]:
        """Each new point, until no step can be taken or `effort` budgets are spent."""
        with suppress(ValueError):  # SciPy refuses a Jacobian that is not finite
            for point in self._path():
                if point is not self.points[0]:
                    self.points.append(point)
                yield point
                if self._work > effort * _BUDGET or not np.isfinite(point).all():
                    return

    def slope(self, point: Array) -> Array:
        """The rate of change of a point, its time included."""
        return np.append(1.0, self.rates(point)[: len(self.states)])

    def before_event(self) -> Array:
        """The point that the last `event` read."""
        return np.append(self.points[-1][0], self.points[-2][1:])

    def fall(self, state: int) -> Array:
        """The point at which a state that ends negative passed 0."""
        if (dense := self._falls.get(state)) is None:
            return self.points[-1]
        t = dense.t_old
        if dense(t)[state] > 0 > dense(dense.t)[state]:
            t = brentq(lambda t: dense(t)[state], t, dense.t)
        return np.append(t, dense(t))

    def _path(self) -> Iterator[Array]:
        model = self.model
        timing = analyse_timing([*model.derivatives.values(), *self.integrands], self.states)
        events = [
            (name, evaluate(event.times, self.inputs), event.assignments)
            for name, event in zip(model.structure.events, model.expanded_events, strict=True)
        ]
        fixed = {name: x for name, x in self.inputs.items() if name not in self.states}
        searched = switch_times(substitute(timing.searched, fixed), self.days, _MOST_SWITCHES)
        times = evaluate([*timing.stops, *searched], self.inputs)
        stops = {*times, *(t for _, at, _ in events for t in at)}
        longest = max(1.0, self.days / 2000) if timing.may_hide_pulses else np.inf
        yield self.points[0]
        for stop in [0.0, *sorted(t for t in stops if 0 < t < self.days), self.days]:
            if stop:
                yield from self._segment(stop, longest)
            if self.points[-1][0] < stop * (1 - 2 * _INSIDE):
                return
            for name, times, assignments in events:
                if stop in times:
                    now = dict(zip(self.moving, self.points[-1], strict=True)) | {"t": stop}
                    values = evaluate(assignments.values(), {**self.inputs, **now})
                    self.event = name
                    self._work += _OVERHEAD * len(values)
                    yield np.array([*(now | dict(zip(assignments, values, strict=True))).values()])

    def _segment(self, stop: float, longest: float) -> Iterator[Array]:
        start, count = self.points[-1][0], len(self.states)
        first, last = start * (1 + 2 * _INSIDE), stop * (1 - _INSIDE)

        def rates(t: float, y: Array) -> Array:
            self._work += self.rates.cost + _OVERHEAD
            point = np.concatenate([[min(max(t, first), last)], y])
            values = self.rates(point)
            if np.isfinite(values).all():
                return values[:count]
            if np.isfinite(point).all():
                self.undefined = point
            return np.full(count, np.nan)

        methods = [RK45, BDF] if count <= _MOST_IMPLICIT_STATES else [RK45]
        for method in methods:
            t, y = self.points[-1][0], self.points[-1][1:]
            if not np.isfinite(rates(t, y)).all():
                return
            solver = method(rates, t, y, stop, longest, _RTOL, _ATOL * self.scale)
            times = [t]
            while solver.status == "running":
                before = solver.y
                solver.step()
                if solver.status == "failed":
                    return
                if len(fallen := np.flatnonzero((before >= 0) & (solver.y < 0))):
                    self._falls |= dict.fromkeys(fallen.tolist(), solver.dense_output())
                self.event, self._work = None, self._work + 5 * _OVERHEAD
                yield np.append(min(solver.t, last), solver.y)
                times.append(solver.t)
                covered = solver.t - times[-_STRETCH] if len(times) > _STRETCH else np.inf
                if method is not methods[-1] and covered < _SLOW * self.days:
                    break
            if solver.status == "finished":
                return

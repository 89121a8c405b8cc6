"""A problem's equations with the numbers put in, and their adjoints, compiled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...compiler.function import CompiledFunction
from ...compiler.switches import MIDDLE, switch_times
from ...compiler.timing import analyse_timing
from ...errors import InputError
from ...expressions.gradient import pullback
from ...expressions.graph import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    const,
    depending_on,
    evaluate,
    replace,
    substitute,
    sym,
    total,
    walk,
)
from ...expressions.symbols import Generated
from ...model.events import jump
from ...model.structure import Event
from .problem import ControlProblem

_MOST_LIFTED = 100
_MOST_SWITCHES = 20_000


def lift_numbers(roots: Sequence[Expr]) -> tuple[dict[Expr, Expr], dict[str, float]]:
    """Symbols for the numbers in `roots`, and their values, so that new values need no compiling.

    Exponents stay, since they decide how a power is computed; so do a large model's many numbers.
    """
    order = walk(roots)
    kept = {ZERO, ONE, *(f.args[1] for f in order if f.op == "pow")}
    numbers = [f for f in order if f.op == "const" and f not in kept and np.isfinite(f.value)]
    if len(numbers) > _MOST_LIFTED:
        return {}, {}
    symbols = {f: Generated.NUMBER.symbol(i) for i, f in enumerate(numbers)}
    return symbols, {symbol.value: f.value for f, symbol in symbols.items()}


class ControlEquations:
    """`rates` ends with the running cost. Switches in time are taken at the middle of a cell."""

    def __init__(self, problem: ControlProblem) -> None:
        model, self.controls = problem.model, problem.names
        self.states = list(model.states)
        self.initial = np.array(list(model.states.values()))
        changing = [*self.states, *self.controls]
        self._numbers = {n: v for n, v in model.inputs.items() if n not in changing}

        # What a run is to report on is analysed with the rest, so that one mesh serves both.
        running = [term.expr for term in problem.terms if not term.terminal]
        tallies = [problem.cases or ZERO, *(c.coverage or ZERO for c in problem.choices)]
        timing = analyse_timing(
            self.bound([*model.derivatives.values(), *running, *tallies]), changing
        )
        self.derivatives = timing.frozen[: len(self.states)]
        self.integrands = timing.frozen[len(self.states) :]
        self.rates = [*self.derivatives, total(self.integrands[: len(running)])]
        self.may_hide_pulses = timing.may_hide_pulses
        stateful = depending_on(self.rates, self.states)
        self.has_thresholds = any(f.op in (*COMPARISONS, "floor") for f in stateful)

        events = [self._with_numbers(event, model.inputs) for event in model.expanded_events]
        self.event_days = [time.value for event in events for time in event.times]
        jumped = jump(self.states, events)
        switches = switch_times(timing.searched, problem.days, _MOST_SWITCHES)
        if len(switches) == _MOST_SWITCHES:
            cause = f"the rates switch {_MOST_SWITCHES:,} times or more, too often for a mesh"
            raise InputError(cause, "[control]")
        self.stops = [*map(float, evaluate([*timing.stops, *switches], {})), *self.event_days]
        at_end = dict(zip(self.states, substitute(jumped, {"t": problem.days}), strict=True))
        ends = self.bound([term.expr for term in problem.terms if term.terminal])
        self.terminals = substitute(ends, {**at_end, "t": problem.days})

        self.inputs = [*changing, "t", MIDDLE.value]
        self.costates = [Generated.COSTATE.named(i) for i in range(len(self.rates))]
        weights, both = [*map(sym, self.costates)], [*self.inputs, *self.costates]
        parts = [self.rates, pullback(self.rates, weights, changing)]
        if self.event_days:
            parts += [jumped, pullback(jumped, weights[:-1], self.states)]
        symbols, self.constants = lift_numbers([expr for part in parts for expr in part])
        self.functions = [
            CompiledFunction(replace(part, symbols, simplify=False), [*both, *self.constants])
            for part in parts
        ]
        self.ending = None
        if (terminal := total(self.terminals)) is not ZERO:
            slopes = pullback([terminal], [ONE], self.states)
            self.ending = CompiledFunction([terminal, *slopes], self.states)

    def call(self, function: int, points: ArrayLike) -> NDArray[np.float64]:
        """`function` is numbered as in `adjoint`. `points` hold the inputs, then the costates."""
        given = np.asarray(points, float)
        constants = np.broadcast_to(
            [*self.constants.values()], (*given.shape[:-1], len(self.constants))
        )
        return self.functions[function](np.concatenate([given, constants], axis=-1))

    def bound(self, exprs: Sequence[Expr]) -> list[Expr]:
        """`exprs` with the value of every parameter but the controls written in."""
        return substitute(exprs, self._numbers)

    def _with_numbers(self, event: Event, inputs: Mapping[str, float]) -> Event:
        days = tuple(map(const, evaluate(event.times, inputs)))
        values = self.bound(list(event.assignments.values()))
        return Event(days, dict(zip(event.assignments, values, strict=True)))

"""A problem's equations with the numbers put in, and their adjoints, compiled."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...compiler.function import CompiledFunction
from ...compiler.timing import MIDDLE, analyse_timing
from ...expressions.derivatives import _rule
from ...expressions.graph import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    build,
    depending_on,
    evaluate,
    replace,
    substitute,
    sym,
    total,
    walk,
    where,
)
from .problem import ControlProblem

_BRANCHING = ("where", "min", "max")
_MOST_LIFTED = 100


def pullback(roots: Sequence[Expr], weights: Sequence[Expr], names: Sequence[str]) -> list[Expr]:
    """The derivatives of sum(weight * root) by each name, at a few times the cost of `roots`."""
    order, moving = walk(roots), depending_on(roots, names)
    # A branch that is not taken may be undefined, and 0 * NaN must not spoil the sum.
    branched = set(walk(arg for f in order if f.op in _BRANCHING for arg in f.args))
    parts: dict[Expr, list[Expr]] = defaultdict(list)
    for root, weight in zip(roots, weights, strict=True):
        parts[root].append(weight)
    for f in reversed(order):
        if f not in moving or not f.args or (weight := total(parts[f])) is ZERO:
            continue
        for i, arg in enumerate(f.args):
            if arg not in moving:
                continue
            if f.op == "dot":
                share = weight * f.args[i - len(f.args) // 2]
            else:
                share = _rule(f, [weight if j == i else ZERO for j in range(len(f.args))])
            if f in branched and f.op not in ("add", "sub", "neg") and share is not ZERO:
                share = where(build("eq", weight, 0), 0, share)
            parts[arg].append(share)
    return [total(parts[sym(name)]) for name in names]


def lift(roots: Sequence[Expr]) -> tuple[dict[Expr, Expr], dict[str, float]]:
    """Symbols for the numbers in `roots`, and their values, so that new values need no compiling.

    Exponents stay, since they decide how a power is computed; so do a large model's many numbers.
    """
    order = walk(roots)
    kept = {ZERO, ONE, *(f.args[1] for f in order if f.op == "pow")}
    numbers = [f for f in order if f.op == "const" and f not in kept and np.isfinite(f.value)]
    if len(numbers) > _MOST_LIFTED:
        return {}, {}
    symbols = {f: sym(f"#number:{i}") for i, f in enumerate(numbers)}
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

        jump, self.event_days = self._events(problem)
        self.stops = [*map(float, evaluate(timing.stops, {})), *self.event_days]
        at_end = dict(zip(self.states, substitute(jump, {"t": problem.days}), strict=True))
        ends = self.bound([term.expr for term in problem.terms if term.terminal])
        self.terminals = substitute(ends, {**at_end, "t": problem.days})

        self.inputs = [*changing, "t", MIDDLE.value]
        self.costates = [f"#costate:{i}" for i in range(len(self.rates))]
        weights, both = [*map(sym, self.costates)], [*self.inputs, *self.costates]
        parts = [self.rates, pullback(self.rates, weights, changing)]
        if self.event_days:
            parts += [jump, pullback(jump, weights[:-1], self.states)]
        symbols, self.constants = lift([expr for part in parts for expr in part])
        self.functions = [
            CompiledFunction(replace(part, symbols, simplify=False), [*both, *self.constants])
            for part in parts
        ]
        self.ending = None
        if (terminal := total(self.terminals)) is not ZERO:
            slopes = pullback([terminal], [ONE], self.states)
            self.ending = CompiledFunction([terminal, *slopes], self.states)

    def call(self, function: int, points: ArrayLike) -> NDArray[np.float64]:
        """`points` hold the inputs and then the costates."""
        given = np.asarray(points, float)
        constants = np.broadcast_to(
            [*self.constants.values()], (*given.shape[:-1], len(self.constants))
        )
        return self.functions[function](np.concatenate([given, constants], axis=-1))

    def bound(self, exprs: Sequence[Expr]) -> list[Expr]:
        return substitute(exprs, self._numbers)

    def _events(self, problem: ControlProblem) -> tuple[list[Expr], list[float]]:
        """The states after whichever events fall at t, and the days of all events."""
        model, days = problem.model, []
        current = {state: sym(state) for state in self.states}
        for event in model.structure.events.values():
            own = [float(day) for day in evaluate(model.expand(*event.times), model.inputs)]
            now = total(build("eq", TIME, day) for day in own) > 0
            values = substitute(self.bound(model.expand(*event.assignments.values())), current)
            for state, value in zip(event.assignments, values, strict=True):
                current[state] = where(now, value, current[state])
            days += own
        return list(current.values()), days

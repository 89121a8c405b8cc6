"""What follows from a model's structure: its names, rates and initial values, expanded."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property

from ..common.schema import place_of
from ..errors import InputError, located
from ..expressions.graph import TIME, ZERO, Expr, const, evaluate, replace, sym, symbols, walk
from ..expressions.symbols import Generated, is_generated
from ..expressions.text import to_text
from .reader import in_order
from .strata.dimensions import Strata, scaled_array, split_name
from .strata.indexing import scalar
from .strata.scope import Scope
from .strata.values import declared_names
from .structure import Event, Flow, Structure, Value


def add_flows(rates: Mapping[str, Expr], flows: Mapping[str, Flow]) -> dict[str, Expr]:
    """Each state's rate, with the flows into it added and those out of it taken away, by name."""
    summed = dict(rates)
    for name, flow in flows.items():
        for state, change in flow.changes.items():
            amount = abs(change) * sym(name)
            summed[state] = summed[state] + amount if change > 0 else summed[state] - amount
    return summed


class ExpandedModel:
    """What can be worked out from `structure` alone, each part when it is first needed."""

    structure: Structure

    def require_names(self, expr: Expr) -> None:
        """Refuse an expression with an unknown name, or with more than one value."""
        scalar(self.scope.checked(expr), self.strata)

    def declares(self, name: str) -> bool:
        """Whether a symbol is the model's: a scalar, a dimension, or an array or part of one."""
        base = split_name(scaled_array(name) or name)[0]
        return base in self.scope.declared or base in self.strata.dimensions

    @property
    def strata(self) -> Strata:
        return self.structure.strata

    @cached_property
    def scope(self) -> Scope:
        return Scope(self.strata, declared_names(self.names), self.names)

    @cached_property
    def values(self) -> dict[str, Value]:
        return {**self.structure.parameters, **self.structure.states}

    @cached_property
    def names(self) -> dict[str, str]:
        """Every name, with the table that defines it."""
        s = self.structure
        tables = {"parameters": s.parameters, "states": s.states, "let": s.lets, "flows": s.flows}
        return {name: table for table, names in tables.items() for name in names}

    @cached_property
    def inputs(self) -> dict[str, float]:
        """The parameters and initial states given as plain numbers: all that a kernel reads."""
        return {name: v.expr.value for name, v in self.values.items() if v.expr.op == "const"}

    def input_symbol(self, name: str) -> str:
        """What a kernel calls an input: a state's own name stands for the state as it changes."""
        return Generated.INITIAL.named(name) if name in self.structure.states else name

    @cached_property
    def _definitions(self) -> dict[Expr, Expr]:
        """Lets, flows and derived parameters, in terms of input parameters, states and t."""
        s = self.structure
        derived = {name: p.expr for name, p in s.parameters.items() if name not in self.inputs}
        return self._resolve({**derived, **s.lets, **{n: f.rate for n, f in s.flows.items()}})

    def expand(self, *exprs: Expr) -> list[Expr]:
        """`exprs` in terms of input parameters, states and t, with sums written out."""
        if not all(map(self._is_scalar, walk(exprs))):
            exprs = tuple(scalar(expr, self.strata) for expr in exprs)
        return replace(exprs, self._definitions, simplify=False)

    def _is_scalar(self, f: Expr) -> bool:
        if f.op != "sym":
            return f.op != "sum"
        return f is TIME or f.value in self.names or is_generated(f.value)

    @cached_property
    def derivatives(self) -> dict[str, Expr]:
        """Each state's rate of change, expanded."""
        s = self.structure
        rates = add_flows({name: s.equations.get(name, ZERO) for name in s.states}, s.flows)
        expanded = replace(rates.values(), self._definitions, simplify=False)
        return dict(zip(rates, expanded, strict=True))

    @cached_property
    def expanded_events(self) -> list[Event]:
        """The events in the order declared, with their times and new values expanded."""
        return [
            Event(
                tuple(self.expand(*event.times)),
                dict(zip(event.assignments, self.expand(*event.assignments.values()), strict=True)),
            )
            for event in self.structure.events.values()
        ]

    @cached_property
    def initial(self) -> dict[str, Expr]:
        """Each state's initial value in terms of inputs; there, a state's name is its input."""
        states = self.structure.states
        derived = [name for name in states if name not in self.inputs]
        written = replace(self.expand(*(states[name].expr for name in derived)), {TIME: const(0)})
        resolved = self._resolve(dict(zip(derived, written, strict=True)))
        return {name: resolved.get(sym(name), sym(name)) for name in states}

    @cached_property
    def numbers(self) -> dict[str, float]:
        parameters = self.structure.parameters
        exprs = [*self.expand(*map(sym, parameters)), *self.initial.values()]
        return _Numbers(zip(self.values, map(float, evaluate(exprs, self.inputs)), strict=True))

    def _resolve(self, definitions: Mapping[str, Expr]) -> dict[Expr, Expr]:
        needs = {n: [m for m in symbols(e) if m in definitions] for n, e in definitions.items()}
        resolved: dict[Expr, Expr] = {}
        for name in in_order(needs, self.names):
            resolved[sym(name)] = replace([definitions[name]], resolved, simplify=False)[0]
        return resolved

    def require_constant(self, expr: Expr, what: str) -> None:
        for name in symbols(*self.expand(expr)):
            if name == "t" or name in self.structure.states:
                raise InputError(f"{what} cannot depend on {name!r}, which changes over time")

    def check(self) -> None:
        s = self.structure
        derived = {n: self._definitions[sym(n)] for n in s.parameters if n not in self.inputs}
        # One walk finds whether any is at fault; only then is each one searched.
        if any(name == "t" or name in s.states for name in symbols(*derived.values())):
            for name, expr in derived.items():
                with located(place_of("parameters", name)):
                    self.require_constant(expr, "a parameter, unlike a [let] name,")
        for name, event in s.events.items():
            for time in event.times:
                with located(place_of("events", name, "at")):
                    self.require_constant(time, "an event's time")
        for name, number in self.numbers.items():
            if 0 <= number < math.inf:
                continue
            place = place_of(self.names[name], name)
            if not math.isfinite(number):
                raise InputError(f"{to_text(self.values[name].expr)} comes to {number}", place)
            if number < 0 and name in s.states and not s.states[name].signed:
                raise InputError(
                    f"starts at {number:g}; if it may be negative, write "
                    f"{split_name(name)[0]} = {{ value = ..., signed = true }}",
                    place,
                )


class _Numbers(dict[str, float]):
    def __missing__(self, name: str) -> float:
        if scaled_array(name):
            return 1.0  # an array is unscaled until its factor is set
        raise KeyError(name)

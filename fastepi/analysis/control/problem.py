"""The `[control]` table, checked against its model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pydantic import Field

from ...common.schema import Bounds, Number, Schema, Whole, place_of, validate
from ...errors import InputError, located, unknown
from ...expressions.graph import ZERO, Expr, evaluate, substitute, sym, symbols, total
from ...expressions.parser import parse
from ...expressions.text import to_text
from ...interventions.schedule import read_day, with_factors
from ...model.core import ModelCore
from ...model.events import stepped
from ...model.strata.dimensions import split_name
from ...model.strata.values import declared_names
from ...study.spec import StudySpec


class ControlKeys(Schema):
    cost: Any = None
    terminal: Any = None
    choose: dict[str, Any] = Field(min_length=1)
    cases: str | None = None
    spending: list[str] | None = None
    intervals: Whole | None = Field(None, ge=1, le=20_000)
    tolerance: Number = Field(1e-4, ge=1e-10, le=0.1)
    starts: Whole = Field(4, ge=1, le=1000)


class _ChoiceKeys(Schema):
    bounds: Bounds
    start: Any = Field(None, alias="from")
    to: Any = None
    coverage: str | None = None


@dataclass(frozen=True)
class Choice:
    name: str
    low: float
    high: float
    start: float
    stop: float
    usual: float  # the model's own value, which holds outside the window
    coverage: Expr | None  # integrated over the run


@dataclass(frozen=True)
class CostTerm:
    name: str
    expr: Expr
    terminal: bool
    spending: bool  # the price of the controls, as opposed to the burden of the disease


@dataclass(frozen=True)
class ControlProblem:
    """Expressions here are expanded: in input parameters, states and t."""

    study: StudySpec
    model: ModelCore  # with each control an input
    days: int
    choices: list[Choice]
    terms: list[CostTerm]
    cases: Expr | None
    intervals: int | None
    tolerance: float
    starts: int

    @property
    def names(self) -> list[str]:
        return [choice.name for choice in self.choices]


def read_problem(study: StudySpec, table: ControlKeys) -> ControlProblem:
    if study.days is None:
        raise InputError("this key is required: the length of the run", "days")
    if table.cost is None and table.terminal is None:
        raise InputError("this key is required, unless there is a 'terminal'", "[control] cost")
    if not study.model.states:
        raise InputError("a control needs a model with [states]", "model")
    entries: dict[str, tuple[str, Any]] = {}
    for key, entry in table.choose.items():
        with located(place_of("control", "choose", key)):
            entries |= dict.fromkeys(_parameters(study.model, key), (key, entry))
    model = with_factors(study.model, study.table("control")).varying(entries)
    choices = [_choice(study, model, name, *given) for name, given in entries.items()]
    terms = _terms(table, model, choices)
    _require_effects(model, choices, terms)
    with located("[control] cases"):
        infections = [name for name, flow in model.structure.flows.items() if flow.infection]
        cases = model.expand(total(map(sym, infections)))[0] if infections else None
        cases = _read(model, table.cases) if table.cases else cases
    return ControlProblem(
        study, model, study.days, choices, terms, cases, table.intervals, table.tolerance,
        table.starts,
    )  # fmt: skip


def _parameters(model: ModelCore, key: str) -> list[str]:
    names = model.require_assignable(key)
    if not model.structure.states.keys().isdisjoint(names):
        raise InputError(f"{key!r} is a state; a control is a parameter")
    return names


def _read(model: ModelCore, source: str | float | Expr) -> Expr:
    expr = source if isinstance(source, Expr) else parse(source)
    model.require_names(expr)
    return model.expand(expr)[0]


def _choice(study: StudySpec, model: ModelCore, name: str, key: str, entry: Any) -> Choice:
    path, days = ("control", "choose", key), float(study.days or 0)
    if entry == "range" and name in model.ranges:
        entry = list(model.ranges[name])
    checked = validate(_ChoiceKeys, entry if isinstance(entry, dict) else {"bounds": entry}, *path)
    window = {"from": 0.0, "to": days}
    for end, given in (("from", checked.start), ("to", checked.to)):
        with located(place_of(*path, end)):
            if given is not None:
                day = _read(model, read_day(given, study.start))
                model.require_constant(day, "a day")
                window[end] = float(evaluate([day], model.inputs)[0])
    start, stop = window["from"], min(window["to"], days)
    if not 0 <= start < stop:
        cause = f"days {start:g} to {window['to']:g} are no window within the run of {days:g} days"
        raise InputError(cause, place_of(*path))
    with located(place_of(*path, "coverage")):
        coverage = _read(model, checked.coverage) if checked.coverage else _coverage(model, name)
    return Choice(name, *checked.bounds, start, stop, model.numbers[name], coverage)


def _coverage(model: ModelCore, name: str) -> Expr | None:
    """The flows that exist only through this control, over the population at the start."""
    flows = {n: flow for n, flow in model.structure.flows.items() if flow.sources}
    rates = model.expand(*map(sym, flows))
    off = substitute(rates, {name: 0})
    moved = [
        rate
        for rate, flow, without in zip(rates, flows.values(), off, strict=True)
        if without is ZERO and flow.targets and not flow.infection
    ]
    counted = {state for flow in flows.values() for state in flow.changes}
    people = sum(value for state, value in model.states.items() if state in counted)
    return total(moved) / people if moved and people > 0 else None


def _terms(table: ControlKeys, model: ModelCore, choices: list[Choice]) -> list[CostTerm]:
    terms: dict[str, CostTerm] = {}
    for key, given in (("cost", table.cost), ("terminal", table.terminal)):
        for name, written in _split(given, key).items():
            path = (key, name) if isinstance(given, dict) else (key,)
            with located(place_of("control", *path)):
                expr = _read(model, written)
                label = f"{name} (at the end)" if key == "terminal" else name
                used = {choice.name for choice in choices}.intersection(symbols(expr))
                if key == "terminal" and used:
                    raise InputError(f"a terminal cost cannot depend on the control {min(used)!r}")
            spending = _is_spending(written, expr, choices)
            if table.spending is not None:
                spending = name in table.spending
            terms[label] = CostTerm(label, expr, key == "terminal", spending)
    names = [label.removesuffix(" (at the end)") for label in terms]
    strays = [name for name in table.spending or [] if name not in names]
    if strays:
        raise InputError(unknown("term", strays[0], names), "[control] spending")
    return list(terms.values())


def _split(given: Any, key: str) -> dict[str, Expr]:
    """A table's named terms, or the terms of one sum, each named by its text."""
    if isinstance(given, dict):
        terms = {}
        for name, source in given.items():
            with located(place_of("control", key, name)):
                terms[name] = _parsed(source)
        return terms
    with located(place_of("control", key)):
        pending = [] if given is None else [_parsed(given)]
    terms = {}
    while pending:
        expr = pending.pop()
        if expr.op in ("add", "sub"):
            pending += [expr.args[1] if expr.op == "add" else -expr.args[1], expr.args[0]]
        else:
            terms[to_text(expr)] = terms.get(to_text(expr), ZERO) + expr
    return terms


def _parsed(source: Any) -> Expr:
    if isinstance(source, bool) or not isinstance(source, str | int | float):
        raise InputError("expected an expression in quotes")
    return parse(source)


def _is_spending(written: Expr, expr: Expr, choices: list[Choice]) -> bool:
    """Whether the term vanishes with the controls off: at their usual values, or at 0 if named."""
    named = declared_names(symbols(written))
    usual = {choice.name: choice.usual for choice in choices}
    zero = {name: 0.0 for name in usual if split_name(name)[0] in named}
    return any(substitute([expr], off)[0] is ZERO for off in (usual, usual | zero))


def _require_effects(model: ModelCore, choices: list[Choice], terms: list[CostTerm]) -> None:
    felt = set(symbols(*model.derivatives.values(), *(term.expr for term in terms)))
    parts = [x for e in model.expanded_events for x in (*e.times, *e.assignments.values())]
    in_events = set(symbols(*parts))
    for choice in choices:
        place = place_of("control", "choose", choice.name)
        if choice.name in in_events or choice.name in stepped(model.structure):
            raise InputError("an event uses this parameter; a control acts only on rates", place)
        if choice.name not in felt:
            raise InputError("no rate and no cost depends on this parameter", place)

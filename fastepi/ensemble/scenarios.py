"""The `[scenarios]` table: named changes to parameters, as pieces of straight lines in time."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

from pydantic import Field

from ..errors import InputError, located, shorten, unknown
from ..model.document import Formula, Schema, place_of, validate
from ..model.expr import TIME, ZERO, Expr, build, const, evaluate, substitute, sym, symbols, where
from ..model.model import Model
from ..model.parser import parse
from ..model.structure import Value
from .scenarios_model import names_behind

BASELINE = "baseline"
NEVER = const(1e18)
_TIMING_KEYS = ("from", "to", "ramp")
_ISO_DATE = re.compile(r"\s*(\d{4}-\d\d-\d\d)\s*")


class _Timing(Schema):
    start: Any = Field(None, alias="from")
    to: Any = None
    ramp: Formula | None = None


class _Scenario(_Timing):
    set: dict[str, Any] = Field(min_length=1)
    about: str = ""


class _Change(_Timing):
    value: Formula | None = None
    table: list[tuple[Any, Formula]] | None = Field(None, min_length=1)
    steps: bool = False


@dataclass(frozen=True)
class Piece:
    """From `start` until `stop`, a parameter is `intercept + slope * t`."""

    start: Expr
    stop: Expr
    intercept: Expr
    slope: Expr = ZERO


@dataclass(frozen=True)
class Scenario:
    """Expressions here are expanded, and their parameters have the baseline's values."""

    name: str
    about: str = ""
    outright: dict[str, Expr] = field(default_factory=dict)  # with no timing: as in [set]
    pieces: dict[str, list[Piece]] = field(default_factory=dict)  # a later one covers an earlier


def follow(pieces: list[Piece], usual: Expr) -> Expr:
    """The value at t. Intercept and slope are chosen apart, which a kernel does once a segment."""
    intercept, slope = usual, ZERO
    for piece in pieces:
        inside = (TIME >= piece.start) & (TIME < piece.stop)
        intercept = where(inside, piece.intercept, intercept)
        slope = where(inside, piece.slope, slope)
    return intercept + slope * TIME


def changes_over_time(expr: Expr, model: Model) -> bool:
    return any(name == "t" or name in model._structure.states for name in symbols(expr))


def read_day(given: Any, start: datetime.date | None) -> Expr:
    """A day written as a number, a date or an expression."""
    if isinstance(given, str) and (match := _ISO_DATE.fullmatch(given)):
        try:
            given = datetime.date.fromisoformat(match[1])
        except ValueError as error:
            raise InputError(f"{match[1]} is not a date: {error}") from None
    if isinstance(given, datetime.date) and not isinstance(given, datetime.datetime):
        if start is None:
            raise InputError("a date needs the study's 'start', the date of day 0")
        return const((given - start).days)
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise InputError(f"expected a day, a date or an expression, got {shorten(str(given))}")
    return parse(given)


def with_levers(model: Model, table: Mapping[str, Any]) -> tuple[Model, list[str]]:
    """The model with a parameter for each new name that the scenarios use, and those names."""
    used = dict.fromkeys(name for text in _texts(table) for name in _names_in(text))
    levers = [name for name in used if name != "t" and name not in model._names]
    if not levers:
        return model, []
    added = dict.fromkeys(levers, Value(ZERO, "a setting of the scenarios"))
    return model._with_structure(parameters={**model._structure.parameters, **added}), levers


def _texts(entry: Any) -> list[str]:
    if isinstance(entry, Mapping):
        entry = [item for key, item in entry.items() if key != "about"]
    if isinstance(entry, list):
        return [text for item in entry for text in _texts(item)]
    return [entry] if isinstance(entry, str) else []


def _names_in(text: str) -> list[str]:
    try:
        return symbols(parse(text))
    except InputError:
        return []  # reported with its place when the table is read


def read_scenarios(
    table: Mapping[str, Any],
    model: Model,
    varied: list[str],
    unvaried_levers: list[str],
    start: datetime.date | None,
    days: int | None,
) -> list[Scenario]:
    """The baseline, then each scenario. The `varied` names must be inputs of `model`."""
    shared = {k: v for k, v in table.items() if k in _TIMING_KEYS and not isinstance(v, dict)}
    reader = _Reader(model, varied, unvaried_levers, start, days)
    timing = reader.timing(validate(_Timing, shared, "scenarios"), {}, ("scenarios",))
    found = [
        reader.scenario(name, entry, timing) for name, entry in table.items() if name not in shared
    ]
    if not found:
        cause = "name at least one, as in lockdown = { from = 30, set = { beta = 0.1 } }"
        raise InputError(cause, "[scenarios]")
    return [Scenario(BASELINE), *found]


@dataclass(frozen=True)
class _Reader:
    model: Model
    varied: list[str]
    undefined: list[str]
    start: datetime.date | None
    days: int | None

    def scenario(self, name: str, entry: Any, shared: dict[str, Expr]) -> Scenario:
        path = ("scenarios", name)
        if name == BASELINE or not name.strip():
            cause = (
                f"choose another name; {BASELINE!r} is the study as it stands, and is always run"
            )
            raise InputError(cause, place_of(*path))
        for key in entry if isinstance(entry, dict) else ():
            if key in self.model._values and key not in ("set", "about", *_TIMING_KEYS):
                cause = f"new values go in 'set', as in set = {{ {key} = ... }}"
                raise InputError(cause, place_of(*path, key))
        checked = validate(_Scenario, entry, *path)
        timing = self.timing(checked, shared, path)
        scenario = Scenario(name, checked.about)
        for target, given in checked.set.items():
            with located(place_of(*path, "set", target)):
                self.model._require_value(target)
                if given == []:
                    raise InputError("give at least one change")
                for change in given if isinstance(given, list) else [given]:
                    self._add(scenario, target, change, timing, (*path, "set", target))
        return scenario

    def timing(
        self, given: _Timing, inherited: dict[str, Expr], path: tuple[str, ...]
    ) -> dict[str, Expr]:
        timing = dict(inherited)
        for key, value in zip(_TIMING_KEYS, (given.start, given.to, given.ramp), strict=True):
            if value is not None:
                with located(place_of(*path, key)):
                    timing[key] = self._day(value)
                    self._check_day(key, self._number(timing[key]))
        first, last = self._number(timing.get("from", ZERO)), self._number(timing.get("to", NEVER))
        if first is not None and last is not None and last <= first:
            cause = f"it ends on day {last:g}, which is not after its start on day {first:g}"
            raise InputError(cause, place_of(*path, "to"))
        return timing

    def _check_day(self, key: str, day: float | None) -> None:
        if day is not None and not day >= 0:
            raise InputError(f"this comes to {day:g} days, and cannot be negative")
        if key == "from" and day is not None and self.days is not None and day >= self.days:
            raise InputError(f"this is day {day:g}, but the run ends on day {self.days}")

    def _add(
        self,
        scenario: Scenario,
        target: str,
        given: Any,
        inherited: dict[str, Expr],
        path: tuple[str, ...],
    ) -> None:
        if isinstance(given, list):
            raise InputError("write values over time as { table = [[day, value], ...] }")
        change = validate(_Change, given if isinstance(given, dict) else {"value": given}, *path)
        if (change.value is None) == (change.table is None):
            raise InputError("give one of 'value' and 'table'")
        timing = self.timing(change, inherited, path)
        value = None if change.value is None else self._expanded(parse(change.value))
        if value and not timing and not changes_over_time(value, self.model):
            if target in scenario.outright or target in scenario.pieces:
                raise InputError("every change after the first needs a 'from'")
            scenario.outright[target] = value
            return
        if target in self.model._structure.states:
            raise InputError(
                "a scenario gives a state only a fixed initial value, with no 'from'; for a jump "
                "on a later day, put an event in the model and change the parameter that sizes it"
            )
        if target in self._starting_only:
            raise InputError(f"{target!r} matters only at the start, so its change takes no timing")
        pieces = scenario.pieces.setdefault(target, [])
        stop = timing.get("to", NEVER)
        if value is None:
            if change.start is not None or change.ramp is not None:
                raise InputError("a table has its own days, so it takes no 'from' or 'ramp'")
            pieces += self._table(change, stop)
            return
        first, ramp = timing.get("from", ZERO), build("max", timing.get("ramp", ZERO), 0)
        if ramp is not ZERO:
            usual = scenario.outright.get(target) or self._expanded(sym(target))
            (before,) = substitute([follow(pieces, usual)], {"t": first})
            pieces.append(_line(first, before, first + ramp, value, stop))
        pieces.append(Piece(first + ramp, stop, value))

    @cached_property
    def _starting_only(self) -> set[str]:
        """The parameters that reach initial values or the times of events, and nothing later."""
        s = self.model._structure
        events = s.events.values()
        first = [*(v.expr for v in s.states.values()), *(t for e in events for t in e.times)]
        later = [*s.lets.values(), *s.equations.values(), *(f.rate for f in s.flows.values())]
        later += [expr for event in events for expr in event.assignments.values()]
        return names_behind(self.model, first) - names_behind(self.model, later)

    def _table(self, change: _Change, stop: Expr) -> list[Piece]:
        points = [(self._day(day), self._expanded(parse(v))) for day, v in change.table or []]
        known = [day for day in (self._number(day) for day, _ in points) if day is not None]
        for earlier, later in pairwise(known):
            if later <= earlier:
                raise InputError(f"the days must increase, but {later:g} follows {earlier:g}")
        if known and known[0] > 0:
            self._check_day("from", known[0])
        if change.steps:
            return [Piece(day, stop, value) for day, value in points]
        lines = [_line(*earlier, *later, stop) for earlier, later in pairwise(points)]
        return [*lines, Piece(points[-1][0], stop, points[-1][1])]

    def _day(self, given: Any) -> Expr:
        day = self._expanded(read_day(given, self.start))
        self.model._require_constant(day, "a day")
        return day

    def _number(self, expr: Expr) -> float | None:
        """Its value, unless that differs between members."""
        if set(symbols(expr)).isdisjoint(self.varied):
            return float(evaluate([expr], self.model._inputs)[0])
        return None

    def _expanded(self, expr: Expr) -> Expr:
        for name in symbols(expr):
            if name in self.undefined:
                known = [n for n in self.model._names if n not in self.undefined]
                raise InputError(f"{unknown('name', name, known)} (a new name must be in [vary])")
        self.model._require_names(expr)
        return self.model._expand(expr)[0]


def _line(first: Expr, before: Expr, last: Expr, after: Expr, stop: Expr) -> Piece:
    slope = where(last > first, (after - before) / (last - first), 0)
    return Piece(first, build("min", last, stop), before - slope * first, slope)

"""Reading and checking the `[scenarios]` table."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from pydantic import Field

from ..common.schema import Formula, Schema, place_of, validate
from ..errors import InputError, located, unknown
from ..expressions.graph import ZERO, Expr, build, const, evaluate, substitute, sym, symbols, where
from ..expressions.parser import parse
from ..model.core import ModelCore
from ..model.strata.indexing import ExprArray
from ..model.strata.values import assigned
from .model import names_behind
from .schedule import Piece, Scenario, changes_over_time, follow, read_day

BASELINE = "baseline"
NEVER = const(1e18)
_TIMING_KEYS = ("from", "to", "ramp")


@dataclass(frozen=True)
class _Window:
    """When a change applies, in days. None for what neither it nor a table around it gives."""

    start: Expr | None = None
    stop: Expr | None = None
    ramp: Expr | None = None


class _TimingKeys(Schema):
    start: Any = Field(None, alias="from")
    to: Any = None
    ramp: Formula | None = None


class _ScenarioKeys(_TimingKeys):
    set: dict[str, Any] = Field(min_length=1)
    about: str = ""


class _ChangeKeys(_TimingKeys):
    value: Any = None
    table: list[tuple[Any, Any]] | None = Field(None, min_length=1)
    steps: bool = False


def read_scenarios(
    table: Mapping[str, Any],
    model: ModelCore,
    varied: list[str],
    undefined: list[str],
    start: datetime.date | None,
    days: int | None,
) -> list[Scenario]:
    """The baseline, then each scenario. The `varied` names must be inputs of `model`."""
    shared = {k: v for k, v in table.items() if k in _TIMING_KEYS and not isinstance(v, dict)}
    reader = _ScenarioReader(model, varied, undefined, start, days)
    window = reader.window(validate(_TimingKeys, shared, "scenarios"), _Window(), ("scenarios",))
    found = [
        reader.scenario(name, entry, window) for name, entry in table.items() if name not in shared
    ]
    if not found:
        cause = "name at least one, as in lockdown = { from = 30, set = { beta = 0.1 } }"
        raise InputError(cause, "[scenarios]")
    return [Scenario(BASELINE), *found]


@dataclass(frozen=True)
class _ScenarioReader:
    model: ModelCore
    varied: list[str]
    undefined: list[str]  # new names in the scenarios that [vary] does not give values
    start: datetime.date | None
    days: int | None

    def scenario(self, name: str, entry: Any, shared: _Window) -> Scenario:
        path = ("scenarios", name)
        if name == BASELINE or not name.strip():
            cause = (
                f"choose another name; {BASELINE!r} is the study as it stands, and is always run"
            )
            raise InputError(cause, place_of(*path))
        if isinstance(entry, dict):
            self._refuse_bare_values(entry, path)
        checked = validate(_ScenarioKeys, entry, *path)
        window = self.window(checked, shared, path)
        scenario = Scenario(name, checked.about)
        for target, given in checked.set.items():
            with located(place_of(*path, "set", target)):
                is_array = len(self.model.require_assignable(target)) > 1
                for change in _changes(given, is_array):
                    self._add(scenario, target, change, window, (*path, "set", target))
        return scenario

    def _refuse_bare_values(self, entry: Mapping[str, Any], path: tuple[str, ...]) -> None:
        own = ("set", "about", *_TIMING_KEYS)
        bare = [key for key in entry if self.model.declares(key) and key not in own]
        if bare:
            cause = f"new values go in 'set', as in set = {{ {bare[0]} = ... }}"
            raise InputError(cause, place_of(*path, bare[0]))

    def window(self, given: _TimingKeys, inherited: _Window, path: tuple[str, ...]) -> _Window:
        def read(key: str, value: Any, default: Expr | None) -> Expr | None:
            if value is None:
                return default
            with located(place_of(*path, key)):
                day = self._day(value)
                self._check_day(key, self._number(day))
            return day

        window = _Window(
            read("from", given.start, inherited.start),
            read("to", given.to, inherited.stop),
            read("ramp", given.ramp, inherited.ramp),
        )
        first, last = self._number(window.start or ZERO), self._number(window.stop or NEVER)
        if first is not None and last is not None and last <= first:
            cause = f"it ends on day {last:g}, which is not after its start on day {first:g}"
            raise InputError(cause, place_of(*path, "to"))
        return window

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
        inherited: _Window,
        path: tuple[str, ...],
    ) -> None:
        change = validate(_ChangeKeys, given, *path)
        if (change.value is None) == (change.table is None):
            raise InputError("give one of 'value' and 'table'")
        window = self.window(change, inherited, path)
        stop = window.stop or NEVER
        if change.table:
            if change.start is not None or change.ramp is not None:
                raise InputError("a table has its own days, so it takes no 'from' or 'ramp'")
            days = self._days([day for day, _ in change.table])
            rows = [self._cells(target, value) for _, value in change.table]
            for name in dict.fromkeys(name for row in rows for name in row):
                points = [(d, row[name]) for d, row in zip(days, rows, strict=True) if name in row]
                self._pieces(scenario, name).extend(_through(points, stop, change.steps))
            return
        first, ramp = window.start or ZERO, build("max", window.ramp or ZERO, 0)
        for name, value in self._cells(target, change.value).items():
            if window == _Window() and not changes_over_time(value, self.model):
                if name in scenario.pieces:
                    raise InputError("every change after the first needs a 'from'")
                scenario.outright[name] = value
                continue
            pieces = self._pieces(scenario, name)
            if ramp is not ZERO:
                (before,) = substitute([self._in_force(scenario, sym(name))], {"t": first})
                pieces.append(_line(first, before, first + ramp, value, stop))
            pieces.append(Piece(first + ramp, stop, value))

    def _in_force(self, scenario: Scenario, expr: Expr) -> Expr:
        """A constant of the model, under the scenario's changes so far."""
        s, new = self.model.structure, {}
        for name in symbols(expr):
            if name in scenario.outright or name in self.model.inputs:
                usual = scenario.outright.get(name) or sym(name)
            else:
                written = s.parameters[name].expr if name in s.parameters else s.lets[name]
                usual = self._in_force(scenario, written)
            new[name] = follow(scenario.pieces.get(name, []), usual)
        return substitute([expr], new)[0]

    def _pieces(self, scenario: Scenario, name: str) -> list[Piece]:
        if name in self.model.structure.states:
            raise InputError(
                "a scenario gives a state only a fixed initial value, with no 'from'; for a jump "
                "on a later day, put an event in the model and change the parameter that sizes it"
            )
        if name in self._starting_only:
            raise InputError(f"{name!r} matters only at the start, so its change takes no timing")
        return scenario.pieces.setdefault(name, [])

    def _cells(self, target: str, value: Any) -> dict[str, Expr]:
        """The new value of each element that `target` picks out."""

        def read(source: str | float) -> ExprArray:
            self._require_defined(parse(source))
            return model.scope.read(source)

        model = self.model
        cells = assigned(target, value, model.strata, model.values, read)
        return dict(zip(cells, model.expand(*cells.values()), strict=True))

    @cached_property
    def _starting_only(self) -> set[str]:
        """The parameters that reach initial values or the times of events, and nothing later."""
        s = self.model.structure
        events = s.events.values()
        first = [*(v.expr for v in s.states.values()), *(t for e in events for t in e.times)]
        later = [*s.lets.values(), *s.equations.values(), *(f.rate for f in s.flows.values())]
        later += [expr for event in events for expr in event.assignments.values()]
        return names_behind(self.model, first) - names_behind(self.model, later)

    def _days(self, given: list[Any]) -> list[Expr]:
        days = [self._day(day) for day in given]
        known = [day for day in map(self._number, days) if day is not None]
        for earlier, later in pairwise(known):
            if later <= earlier:
                raise InputError(f"the days must increase, but {later:g} follows {earlier:g}")
        if known and known[0] > 0:
            self._check_day("from", known[0])
        return days

    def _day(self, given: Any) -> Expr:
        day = read_day(given, self.start)
        self._require_defined(day)
        self.model.require_names(day)
        self.model.require_constant(day, "a day")
        return self.model.expand(day)[0]

    def _number(self, expr: Expr) -> float | None:
        """Its value, unless that differs between members."""
        if set(symbols(expr)).isdisjoint(self.varied):
            return float(evaluate([expr], self.model.inputs)[0])
        return None

    def _require_defined(self, expr: Expr) -> None:
        for name in symbols(expr):
            if name in self.undefined:
                known = [n for n in self.model.scope.declared if n not in self.undefined]
                raise InputError(f"{unknown('name', name, known)} (a new name must be in [vary])")


def _changes(given: Any, is_array: bool) -> list[dict[str, Any]]:
    """An entry of `set` as a list of tables. An array's values may be a list or go by label."""
    if given == []:
        raise InputError("give at least one change")
    if isinstance(given, list) and any(isinstance(item, dict) for item in given):
        return [item if isinstance(item, dict) else {"value": item} for item in given]
    if isinstance(given, list) and not is_array:
        raise InputError("write values over time as { table = [[day, value], ...] }")
    if isinstance(given, dict) and (not is_array or given.keys() & {"value", "table"}):
        return [given]
    return [{"value": given}]


def _through(points: list[tuple[Expr, Expr]], stop: Expr, steps: bool) -> list[Piece]:
    """The pieces that follow a table of days and values: in steps, or else in straight lines."""
    if steps:
        return [Piece(day, stop, value) for day, value in points]
    lines = [_line(*earlier, *later, stop) for earlier, later in pairwise(points)]
    return [*lines, Piece(points[-1][0], stop, points[-1][1])]


def _line(first: Expr, before: Expr, last: Expr, after: Expr, stop: Expr) -> Piece:
    slope = where(last > first, (after - before) / (last - first), 0)
    return Piece(first, build("min", last, stop), before - slope * first, slope)

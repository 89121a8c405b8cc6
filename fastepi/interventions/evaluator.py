"""Running every scenario for each member, so that outputs gain a `scenario` dimension."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array, Integers, Mask
from ..common.schema import place_of
from ..compiler.failures import explain
from ..compiler.solver import Solver
from ..errors import InputError
from ..expressions.graph import ZERO, Expr, const, evaluate, substitute, sym, symbols, walk
from ..expressions.symbols import Generated
from ..model.core import ModelCore
from ..model.events import stepped
from ..outputs.calls import DirectFunction, named_day, on_day
from ..outputs.evaluator import Batch
from ..outputs.functions import FUNCTIONS, functions_in, parse_output, with_dependencies
from ..outputs.ode import OdeEvaluator
from ..outputs.resolve import Labelled, OutputSources
from ..outputs.spec import OutputSpec
from .model import following, names_behind, usual, with_schedules
from .schedule import Piece, Scenario, changes_over_time, follow

_FIELDS = [field.name for field in dataclasses.fields(Piece)]
_IDLE = Piece(const(-1), const(-1), ZERO)  # pads a schedule, and is never in force
_CELLS_AT_ONCE = 1 << 22
_MOST_ROWS_TRIED, _MOST_DAYS_TRIED, _SAME = 16, 8, 1e-9  # in looking for a change that has ended
_IN_THE_LONG_RUN = 1e17  # a day after every change, and before `NEVER`


class _Slot(NamedTuple):
    """One number of a parameter's schedule, which each scenario fills in its own way."""

    field: str  # of a `Piece`
    position: int  # of the piece
    parameter: str


_Slots = dict[_Slot, Expr]


class _Sharing(NamedTuple):
    """What scenarios must have in common to share a kernel."""

    compiled: tuple[tuple[_Slot, Expr], ...]  # values in t or in states, which cannot be inputs
    detached: tuple[str, ...]  # derived parameters set outright, which no longer follow a schedule


@dataclasses.dataclass(frozen=True)
class _Group:
    """Scenarios that share a kernel, and each one's columns in terms of a member's inputs."""

    evaluator: OdeEvaluator
    places: list[int]
    columns: list[Expr]  # scenario by scenario


class ScenarioEvaluator:
    """An `Evaluator` whose outputs have a `scenario` dimension first, led by the baseline.

    Days and levels are run-time inputs, so all scenarios share one kernel, except those whose
    values depend on t or on states. A member fails if any of its scenarios does.
    """

    def __init__(
        self,
        model: ModelCore,
        outputs: OutputSources,
        days: int | None,
        solver: Solver,
        varied: Sequence[str],
        scenarios: Sequence[Scenario],
    ) -> None:
        self.model, self.varied, self.scenarios = model.varying(varied), list(varied), scenarios
        self._days, self._solver, self._last_day = days, solver, float(days or _IN_THE_LONG_RUN)
        labels = {"scenario": [scenario.name for scenario in scenarios]}
        plain = OdeEvaluator(model, outputs, days, solver, varied)
        self.specs = {
            name: OutputSpec(name, {**labels, **spec.coords}) for name, spec in plain.specs.items()
        }
        self._parsed = {
            name: source.expr if isinstance(source, Labelled) else parse_output(source)
            for name, source in outputs.items()
        }
        outright = [name for scenario in scenarios for name in scenario.outright]
        self._fixed = list(dict.fromkeys([*varied, *outright]))
        self._scheduled = list(dict.fromkeys(name for s in scenarios for name in s.pieces))
        self._following = following(self.model, self._scheduled)
        # Where events change a parameter, a timed change reads and sets its current value.
        self._stepped = stepped(self.model.structure)

        def needed(names: list[str]) -> OutputSources:
            return {name: outputs[name] for name in with_dependencies(self._parsed, names)}

        timed = [
            name
            for name in outputs
            if OdeEvaluator(model, needed([name]), days, solver, varied).integrator
        ]
        self._groups = self._over_time(needed(timed)) if timed else []
        untimed = [name for name in outputs if name not in timed]
        self._has_untimed = bool(untimed)
        if untimed:
            self._groups.append(self._without_run(needed(untimed)))

    @property
    def rtol(self) -> float | None:
        return self._groups[0].evaluator.rtol

    def tightened(self, factor: float) -> ScenarioEvaluator:
        """The same kernels at tolerances smaller by `factor`."""
        other = copy.copy(self)
        other._groups = [
            dataclasses.replace(group, evaluator=group.evaluator.tightened(factor))
            for group in self._groups
        ]
        return other

    def __call__(self, rows: Array, members: Integers) -> Batch:
        count = len(rows)
        status = np.zeros(count, np.uint8)
        values = {name: np.empty((count, *spec.shape)) for name, spec in self.specs.items()}
        for group in self._groups:
            step = max(1, _CELLS_AT_ONCE // max(len(group.columns), 1))
            for start in range(0, count, step):
                part, shape = slice(start, start + step), (-1, len(group.places))
                numbers = members[part].repeat(len(group.places))
                batch = group.evaluator(self._rows(group, rows[part]), numbers)
                status[part] = np.maximum(status[part], batch.status.reshape(shape).max(axis=1))
                for name, array in batch.values.items():
                    values[name][part, group.places] = array.reshape(*shape, *array.shape[1:])
        for array in values.values():
            array[status != 0] = np.nan
        return Batch(status, values)

    def why_failed(self, row: Array, member: int, status: int) -> str:
        for group in self._groups:
            rows = self._rows(group, row[None])
            statuses = group.evaluator(rows, np.full(len(rows), member)).status
            for place, own, found in zip(group.places, rows, statuses, strict=True):
                if found == status:
                    cause = group.evaluator.why_failed(own, member, status)
                    return f"under {self.scenarios[place].name}, {cause}"
        return explain(status)

    def caveats(self, rows: Array) -> list[str]:
        notes = [n for g in self._groups for n in g.evaluator.caveats(self._rows(g, rows))]
        if self._has_untimed and self._scheduled:
            few = rows[:: len(rows) // _MOST_ROWS_TRIED + 1]
            notes += self._ended_changes(self._groups[-1], few)
        return list(dict.fromkeys(notes))

    def _known(self, rows: Array) -> dict[str, Any]:
        return self.model.inputs | dict(zip(self.varied, np.ascontiguousarray(rows.T), strict=True))

    def _rows(self, group: _Group, rows: Array, day: Array | None = None) -> Array:
        known = self._known(rows) | {"t": self._last_day if day is None else day}
        table = np.empty((len(group.columns), len(rows)))
        for i, column in enumerate(evaluate(group.columns, known)):
            table[i] = column
        return np.ascontiguousarray(table.T).reshape(len(rows) * len(group.places), -1)

    def _starting_values(self, scenario: Scenario, names: Sequence[str]) -> list[Expr]:
        """These parameters and initial states, after a scenario's outright changes."""
        model = self.model.varying(scenario.outright)
        exprs = [model.initial.get(name) or model.expand(sym(name))[0] for name in names]
        return substitute(exprs, scenario.outright)

    def _over_time(self, outputs: OutputSources) -> list[_Group]:
        if self._scheduled:
            for name in outputs:
                _require_run_alone(name, self._parsed[name])
        slots = [self._slots(scenario) for scenario in self.scenarios]
        groups: dict[_Sharing, list[int]] = {}
        for place, own in enumerate(slots):
            compiled = tuple((s, e) for s, e in own.items() if changes_over_time(e, self.model))
            detached = tuple(sorted(self._following & self.scenarios[place].outright.keys()))
            groups.setdefault(_Sharing(compiled, detached), []).append(place)
        return [self._group(outputs, sharing, places, slots) for sharing, places in groups.items()]

    def _slots(self, scenario: Scenario) -> _Slots:
        slots: _Slots = {}
        for name in self._scheduled:
            own = scenario.pieces.get(name, [])
            for i in range(self._length(name)):
                piece = own[i] if i < len(own) else _IDLE
                slots |= {_Slot(field, i, name): getattr(piece, field) for field in _FIELDS}
        current = {name: self.model.expand(sym(now))[0] for name, now in self._stepped.items()}
        levels = {slot: x for slot, x in slots.items() if slot.field in ("intercept", "slope")}
        return slots | dict(zip(levels, substitute(levels.values(), current), strict=True))

    def _length(self, name: str) -> int:
        return max(len(scenario.pieces.get(name, [])) for scenario in self.scenarios)

    def _group(
        self, outputs: OutputSources, sharing: _Sharing, places: list[int], slots: list[_Slots]
    ) -> _Group:
        compiled, detached = dict(sharing.compiled), set(sharing.detached)
        # Slots that agree in every scenario, as the days of an array's elements do, share an input.
        shared: dict[tuple[Expr, ...], _Slot] = {}
        fields: _Slots = {}
        for slot in slots[0]:
            if slot in compiled:
                continue
            across = tuple(slots[place][slot] for place in places)
            if slot.field == "slope" and set(across) == {ZERO}:
                fields[slot] = ZERO
            else:
                fields[slot] = Generated.PIECE.symbol(*shared.setdefault(across, slot))
        inputs = list(shared.values())
        # A compiled value reads the baseline's parameters, not what its scenario makes of them.
        read = [n for n in symbols(*compiled.values()) if n in self.model.structure.parameters]
        own = {name: Generated.BASELINE.named(name) for name in read}
        renamed = {name: sym(symbol) for name, symbol in own.items()}
        fields |= zip(compiled, substitute(compiled.values(), renamed), strict=True)
        fixed = [name for name in self._fixed if name in detached or name not in self._following]
        model = self.model.varying(fixed)
        written = {
            name: model.structure.parameters[name].expr for name in self._following - detached
        }
        written |= {name: model.structure.lets[now] for name, now in self._stepped.items()}
        schedules = {
            self._stepped.get(name, name): follow(
                [
                    Piece(*(fields[_Slot(field, i, name)] for field in _FIELDS))
                    for i in range(self._length(name))
                ],
                written.get(name) or sym(usual(name)),
            )
            for name in self._scheduled
        }
        extra = [*(Generated.PIECE.named(*slot) for slot in inputs), *own.values()]
        model = with_schedules(model, schedules, extra)
        names = [name if name in model.values else usual(name) for name in fixed]
        columns = [
            column
            for place in places
            for column in (
                *self._starting_values(self.scenarios[place], fixed),
                *(slots[place][slot] for slot in inputs),
                *map(sym, own),
            )
        ]
        evaluator = OdeEvaluator(model, outputs, self._days, self._solver, [*names, *extra])
        return _Group(evaluator, places, columns)

    def _without_run(self, outputs: OutputSources) -> _Group:
        """Outputs such as r0() take the values in force at t, unless a call names its own day."""
        model, scheduled = self.model, self._scheduled
        # A timed change does not reach initial values.
        states = model.structure.states
        starts = [s for s in states if names_behind(model, [states[s].expr]) & {*scheduled}]
        names = list(dict.fromkeys([*self._fixed, *scheduled, *starts]))
        parameters = [name for name in names if name not in states]
        calls = [f for f in walk(self._parsed[name] for name in outputs) if f.op == "call"]
        days = list(dict.fromkeys(filter(None, map(named_day, calls)))) if scheduled else []
        columns: list[Expr] = []
        for scenario in self.scenarios:
            values = self._in_force(scenario, parameters)
            first = dict(zip(names, self._starting_values(scenario, names), strict=True))
            columns += (first | values).values()
            for day in model.expand(*days):
                columns += substitute(values.values(), {"t": day})
        extra = [on_day(day, name) for day in days for name in parameters]
        model = with_schedules(model, {}, extra) if extra else model
        evaluator = OdeEvaluator(model, outputs, self._days, self._solver, [*names, *extra])
        return _Group(evaluator, list(range(len(self.scenarios))), columns)

    def _in_force(self, scenario: Scenario, names: list[str]) -> dict[str, Expr]:
        """These parameters at t; NaN for one that a scenario makes depend on states."""
        followed = [
            follow(own, *self._starting_values(scenario, [name]))
            for name, own in scenario.pieces.items()
        ]
        values = substitute(followed, dict.fromkeys(self.model.structure.states, float("nan")))
        outright = scenario.outright | dict(zip(scenario.pieces, values, strict=True))
        found = self._starting_values(Scenario(scenario.name, outright=outright), names)
        return dict(zip(names, found, strict=True))

    def _ended_changes(self, group: _Group, rows: Array) -> Iterator[str]:
        """Where an output with no run misses a change, as it has given way by the last day."""
        count = len(self.scenarios)
        when = f"the last day, {self._days}" if self._days else "the long run"

        def outputs(place: int, day: Array | None = None) -> dict[str, Array]:
            own = self._rows(group, rows, day)[place::count]
            return group.evaluator(own, np.arange(len(rows))).values

        for place, scenario in enumerate(self.scenarios):
            starts = list(dict.fromkeys(p.start for own in scenario.pieces.values() for p in own))
            levels = [p.intercept for own in scenario.pieces.values() for p in own]
            if "t" in symbols(*levels):
                from ..steady.caveats import NOT_PERIODIC, is_periodic

                yield (
                    f"under {scenario.name}, values change with t; an output that needs no run is "
                    f"for {when}, unless it names a day, as in r0(t=30)"
                    + f"; {NOT_PERIODIC}"
                    * is_periodic(levels)
                )
                continue
            if not starts:
                continue
            before, last = outputs(place, np.array(-1.0)), outputs(place)
            spread = starts[:: len(starts) // _MOST_DAYS_TRIED + 1]
            for day in evaluate(spread, self._known(rows)):
                missed = [
                    name
                    for name, then in outputs(place, np.minimum(day, self._last_day)).items()
                    if (_differs(then, last[name]) & _differs(then, before[name])).any()
                ]
                if missed:
                    yield (
                        f"{', '.join(missed)} under {scenario.name}: this is for {when}, when a "
                        f"change from day {np.min(day):g} is no longer in force; for a day within "
                        f"it, name that day, as in r0(t={np.min(day):g})"
                    )
                    break


def _differs(a: Array, b: Array) -> Mask:
    return np.isfinite(a) & ~np.isclose(a, b, rtol=_SAME, atol=0)


def _require_run_alone(name: str, output: Expr) -> None:
    for function in functions_in(output):
        if isinstance(FUNCTIONS[function], DirectFunction):
            raise InputError(
                f"under scenarios that change over time, {function}() cannot be combined with "
                "the results of a run; keep it as an output of its own",
                place_of("outputs", name),
            )

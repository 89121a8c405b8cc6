"""From a model file's tables to its scalar parts, checking every name."""

import dataclasses
import graphlib
import math
from collections.abc import Mapping
from typing import Any

from .. import limits
from ..common.schema import place_of, validate
from ..errors import InputError, located, unknown
from ..expressions.graph import Expr, symbols
from ..expressions.parser import check_name, parse
from .flows import read_flow
from .schema import EventEntry, ModelFile, ParameterEntry, StateEntry
from .stages import split_stages, stage_names
from .strata.dimensions import Dims, Strata, read_dimensions, split_name
from .strata.indexing import ExprArray, is_outside, without_labels
from .strata.scope import Scope
from .strata.values import assigned, spread
from .structure import Event, Flow, Structure, Value


def read_structure(document: Mapping[str, Any], default_name: str) -> Structure:
    return _StructureReader(validate(ModelFile, document)).structure(default_name)


def in_order(needs: Mapping[str, list[str]], tables: Mapping[str, str]) -> list[str]:
    """Each name after those that it needs."""
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"these definitions form a cycle: {' -> '.join(cycle)}"
        raise InputError(cause, place_of(tables[cycle[0]], cycle[0])) from None


class _StructureReader:
    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self.arrays: dict[str, Dims] = {}
        self.strata = Strata(read_dimensions(file.dimensions), self.arrays, tuple(file.states))
        self.tables: dict[str, str] = {}
        for table in ("parameters", "states", "let", "flows"):
            for name, entry in getattr(file, table).items():
                with located(place_of(table, name)):
                    check_name(name)
                    if name in self.tables or name in file.dimensions:
                        other = self.tables.get(name, "dimensions")
                        raise InputError(f"{name!r} is already defined in [{other}]")
                    if table != "flows" and entry.over:
                        self.arrays[name] = self.strata.checked(entry.over)
                self.tables[name] = table
        if not file.states and not file.parameters:
            raise InputError("the model is empty: it needs [parameters] and [states]")
        with located("[states]"):
            count = sum(self.size(name) * entry.stages for name, entry in file.states.items())
            if count > limits.STATES:
                raise InputError(f"a model may have {limits.STATES:,} states; this has {count:,}")
        stages = {
            element: stage_names(element, entry.stages)
            for name, entry in file.states.items()
            if entry.stages > 1
            for element in self.strata.elements(name)
        }
        self.strata = dataclasses.replace(self.strata, stages=stages)
        self.substages = {part for parts in stages.values() for part in parts}

    @property
    def scope(self) -> Scope:
        return Scope(self.strata, self.tables, self.substages)

    def size(self, name: str) -> int:
        return math.prod(self.strata.shape(self.arrays.get(name, ())))

    def uses(self, source: Any) -> list[str]:
        """The declared names in a value. Faults are reported when it is read."""
        if isinstance(source, list | dict):
            items = source.values() if isinstance(source, dict) else source
            return [name for item in items for name in self.uses(item)]
        if not isinstance(source, str):
            return []
        try:
            expr = parse(source)
        except InputError:
            return []
        bases = (split_name(name)[0] for name in symbols(without_labels(expr, self.strata)))
        return [base for base in bases if base in self.tables]

    def reading_order(self) -> list[str]:
        """Names that take their dimensions from others come after them."""
        file = self.file
        if not file.dimensions:
            return list(self.tables)
        uses = {name: self.uses(entry.value) for name, entry in file.parameters.items()}
        uses |= {name: self.uses(entry.value) for name, entry in file.let.items()}
        uses |= {name: self.uses(entry.rate) for name, entry in file.flows.items()}
        changing: set[str] = set()
        more = set(file.states)
        while more:
            changing |= more
            more = {n for n, used in uses.items() if not changing.isdisjoint(used)} - changing
        self.strata = dataclasses.replace(self.strata, changing=frozenset(changing))
        needs = {
            n: [m for m in used if m in uses and m not in self.arrays] for n, used in uses.items()
        }
        return [*in_order(needs, self.tables), *file.states]

    def cells(self, name: str, value: Any) -> dict[str, Expr]:
        """The elements of a parameter, a state or a let."""
        read = self.scope.read
        if isinstance(value, str) and name not in self.arrays:
            array = read(value)
            if array.dims and name in self.file.states:
                raise InputError(
                    f"its value ranges over {' and '.join(array.dims)}, but the state does not; "
                    f'write {name} = {{ over = "{array.dims[0]}", value = ... }} or use sum()'
                )
            if array.dims:
                self.arrays[name] = array.dims
            return dict(zip(self.strata.elements(name), array.over(array.dims), strict=True))
        cells = spread(value, self.arrays.get(name, ()), self.strata, read)
        elements = dict(zip(self.strata.elements(name), cells, strict=True))
        missing = [element for element, cell in elements.items() if cell is None]
        if missing:
            raise InputError(f"no value is given for {', '.join(missing[:8])}")
        return {element: cell for element, cell in elements.items() if cell is not None}

    def states_in(self, name: str) -> ExprArray:
        """The states that a name, perhaps with subscripts, picks out."""
        base = split_name(name)[0].strip()
        if base not in self.file.states:
            raise InputError(unknown("state", base, self.file.states))
        expr = parse(name)
        if expr.op != "sym":
            raise InputError(f"expected the name of a state, got {name!r}")
        array = self.scope.read(name)
        if array.cells.flat[0].value in self.substages:
            raise InputError(f"name the whole of {base!r} here, not one of its stages")
        return array

    def definitions(
        self, table: Mapping[str, Any], *path: str, within: Dims = ()
    ) -> list[dict[str, Expr]]:
        """For each element of `within`, the expression that `table` gives each state."""
        count = math.prod(self.strata.shape(within))
        found: list[dict[str, Expr]] = [{} for _ in range(count)]
        for name, source in table.items():
            with located(place_of(*path, name)):
                targets = self.states_in(name)
                dims = tuple(dict.fromkeys(within + targets.dims))
                cells = self.scope.read(source).over(dims)
                for i, (target, cell) in enumerate(zip(targets.spread(dims), cells, strict=True)):
                    own = found[i * count // len(cells)]
                    if target.value in own:
                        raise InputError(f"{target.value} is given twice")
                    if not is_outside(target):
                        own[target.value] = cell
        return found

    def events(self, name: str, entry: EventEntry) -> dict[str, Event]:
        """One event, or one for each stratum if its times differ between them."""
        with located(place_of("events", name, "at")):
            times = [self.scope.read(time) for time in entry.at]
            dims = self.strata.ordered(dim for time in times for dim in time.dims)
            columns = [time.over(dims) for time in times]
        assignments = self.definitions(entry.set, "events", name, "set", within=dims)
        return {
            element: Event(tuple(column[i] for column in columns), assignments[i], entry.about)
            for i, element in enumerate(self.strata.elements(name, dims))
        }

    def preset(self, preset: str, known: Mapping[str, Value]) -> dict[str, Value]:
        values: dict[str, Value] = {}
        for name, entry in self.file.presets[preset].items():
            with located(place_of("presets", preset, name)):
                changes = assigned(name, entry.value, self.strata, known, self.scope.read)
            values |= {n: Value(expr, entry.about, entry.mark) for n, expr in changes.items()}
        return values

    def structure(self, default_name: str) -> Structure:
        file = self.file
        parts: dict[str, dict[str, Any]] = {}
        for name in self.reading_order():
            table = self.tables[name]
            entry = getattr(file, table)[name]
            with located(place_of(table, name)):
                parts[name] = (
                    self.flows(name) if table == "flows" else self.cells(name, entry.value)
                )
                if name in self.arrays and sum(map(len, parts.values())) > limits.ELEMENTS:
                    raise InputError(
                        f"a model's arrays may hold {limits.ELEMENTS:,} elements in all"
                    )
        (equations,) = self.definitions(file.equations, "equations")
        with located("infected"):
            arrays = [self.states_in(name) for name in file.infected or ()]
            infected = tuple(cell.value for array in arrays for cell in array.over(array.dims))
        for name in file.show or ():
            if name not in self.tables:
                raise InputError(unknown("name", name, self.tables), "show")
        whole = Structure(
            name=file.name or default_name,
            about=file.about,
            parameters=_values(file.parameters, parts),
            states=_values(file.states, parts),
            lets={element: cell for name in file.let for element, cell in parts[name].items()},
            flows={element: flow for name in file.flows for element, flow in parts[name].items()},
            equations=equations,
            events={
                n: e for name, v in file.events.items() for n, e in self.events(name, v).items()
            },
            presets={},
            infected=infected or None,
            show=tuple(file.show) if file.show else None,
            strata=self.strata,
        )
        _check_equations(whole)
        if self.strata.stages:
            whole = split_stages(whole, [name for name, f in file.flows.items() if f.any_stage])
        known = {**whole.parameters, **whole.states}
        return dataclasses.replace(whole, presets={n: self.preset(n, known) for n in file.presets})

    def flows(self, name: str) -> dict[str, Flow]:
        dims, flows = read_flow(name, self.file.flows[name], self.scope, self.states_in)
        if dims:
            self.arrays[name] = dims
            absent = self.strata.absent | (set(self.strata.elements(name)) - flows.keys())
            self.strata = dataclasses.replace(self.strata, absent=absent)
        return flows


def _values(
    entries: Mapping[str, ParameterEntry | StateEntry], parts: Mapping[str, Mapping[str, Expr]]
) -> dict[str, Value]:
    return {
        element: Value(cell, e.about, e.mark, e.range)
        if isinstance(e, ParameterEntry)
        else Value(cell, e.about, e.mark, signed=e.signed)
        for name, e in entries.items()
        for element, cell in parts[name].items()
    }


def _check_equations(whole: Structure) -> None:
    staged = [state for state in whole.equations if state in whole.strata.stages]
    if staged:
        cause = "a state with stages is changed by [flows], not by an equation"
        raise InputError(cause, place_of("equations", split_name(staged[0])[0]))
    for name, flow in whole.flows.items():
        written = [state for state in flow.changes if state in whole.equations]
        if written:
            raise InputError(
                f"{written[0]!r} has its derivative written out in [equations], so no flow can "
                "also change it; use one or the other",
                place_of("flows", split_name(name)[0]),
            )

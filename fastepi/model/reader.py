"""From a model file's tables to its parts, checking every name."""

from collections.abc import Mapping
from typing import Any

from .. import limits
from ..errors import InputError, located, unknown
from .document import place_of, validate
from .expr import Expr, symbols
from .parser import check_name, parse
from .schema import FlowEntry, ModelFile
from .structure import Event, Flow, Structure, Value


def read_structure(document: Mapping[str, Any], default_name: str) -> Structure:
    return _Reader(validate(ModelFile, document)).structure(default_name)


class _Reader:
    def __init__(self, file: ModelFile) -> None:
        self.file = file
        self.tables: dict[str, str] = {}
        for table in ("parameters", "states", "let", "flows"):
            for name in getattr(file, table):
                with located(place_of(table, name)):
                    check_name(name)
                    if name in self.tables:
                        raise InputError(f"{name!r} is already defined in [{self.tables[name]}]")
                self.tables[name] = table
        if len(file.states) > limits.STATES:
            raise InputError(f"a model may have {limits.STATES:,} states", "[states]")
        if not file.states and not file.parameters:
            raise InputError("the model is empty: it needs [parameters] and [states]")

    def expression(self, source: str | float, *keys: str) -> Expr:
        with located(place_of(*keys)):
            expr = parse(source)
            for name in symbols(expr):
                if name != "t" and name not in self.tables:
                    raise InputError(unknown("name", name, self.tables))
            return expr

    def state(self, name: str, *keys: str) -> str:
        if name not in self.file.states:
            raise InputError(unknown("state", name, self.file.states), place_of(*keys))
        return name

    def changes(self, name: str, entry: FlowEntry) -> dict[str, float]:
        place = place_of("flows", name)
        if entry.changes is not None:
            if entry.source or entry.target:
                raise InputError("'changes' takes the place of 'from' and 'to'", place)
            return {
                self.state(s, "flows", name, "changes"): n for s, n in entry.changes.items() if n
            }
        if entry.source == entry.target:
            cause = "goes from a state to itself" if entry.source else "needs 'from', 'to' or both"
            raise InputError(f"the flow {cause}", place)
        ends = (("from", entry.source, -1.0), ("to", entry.target, 1.0))
        return {self.state(s, "flows", name, key): sign for key, s, sign in ends if s is not None}

    def flow(self, name: str, entry: FlowEntry) -> Flow:
        changes = self.changes(name, entry)
        for state in changes:
            if state in self.file.equations:
                raise InputError(
                    f"{state!r} has its derivative written out in [equations], so no flow can also "
                    "change it; use one or the other",
                    place_of("flows", name),
                )
        rate = self.expression(entry.rate, "flows", name, "rate")
        return Flow(rate, changes, entry.infection, entry.about)

    def preset(self, preset: str) -> dict[str, Value]:
        values = {}
        for name, entry in self.file.presets[preset].items():
            if name not in self.file.parameters and name not in self.file.states:
                cause = unknown(
                    "parameter or state", name, [*self.file.parameters, *self.file.states]
                )
                raise InputError(cause, place_of("presets", preset, name))
            expr = self.expression(entry.value, "presets", preset, name)
            values[name] = Value(expr, entry.about, entry.mark)
        return values

    def structure(self, default_name: str) -> Structure:
        file, expression = self.file, self.expression
        infected = file.infected and tuple(self.state(name, "infected") for name in file.infected)
        return Structure(
            name=file.name or default_name,
            about=file.about,
            parameters={
                name: Value(expression(p.value, "parameters", name), p.about, p.mark, p.range)
                for name, p in file.parameters.items()
            },
            states={
                name: Value(expression(s.value, "states", name), s.about, s.mark, signed=s.signed)
                for name, s in file.states.items()
            },
            lets={name: expression(source, "let", name) for name, source in file.let.items()},
            flows={name: self.flow(name, entry) for name, entry in file.flows.items()},
            equations={
                self.state(name, "equations", name): expression(source, "equations", name)
                for name, source in file.equations.items()
            },
            events={
                name: Event(
                    tuple(expression(time, "events", name, "at") for time in event.at),
                    {
                        self.state(state, "events", name, "set"): expression(
                            source, "events", name, "set", state
                        )
                        for state, source in event.set.items()
                    },
                    event.about,
                )
                for name, event in file.events.items()
            },
            presets={name: self.preset(name) for name in file.presets},
            infected=infected or None,
        )

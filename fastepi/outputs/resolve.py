"""From outputs as written to reducers, and arithmetic on their results."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..common.arrays import Array
from ..common.schema import place_of
from ..compiler.reducers import Reducers, uses_daily, uses_series
from ..errors import InputError, located, shorten, warn
from ..expressions.graph import Expr, evaluate, replace, sym, symbols, walk
from ..expressions.parser import check_name
from ..expressions.symbols import Generated
from ..expressions.text import to_text
from ..model.events import stepped
from ..model.strata.dimensions import split_name
from .arrays import OUTPUT, expand_outputs, require_no_cycle
from .calls import Direct, DirectFunction, OutputContext, RunFunction, bind, named_day, on_day
from .functions import FUNCTIONS, parse_output
from .spec import OutputSpec


@dataclass(frozen=True)
class Labelled:
    """An output under any label at all, to which no other output can refer."""

    expr: Expr
    place: str | None  # where its faults are reported


OutputSources = Mapping[str, str | float | Labelled]


def parse_outputs(sources: Mapping[str, str | float]) -> dict[str, Expr]:
    """An `[outputs]` table, with its names and its grammar checked."""
    parsed = {}
    for name, source in sources.items():
        with located(place_of("outputs", name)):
            check_name(name)
            parsed[name] = parse_output(source)
    return parsed


class ResolvedOutputs:
    """`formulas` gives each output in input parameters and the symbols of results.

    An output has one formula for each of its strata. The results are those of `reducers`, and of
    each function in `direct`.
    """

    def __init__(self, sources: OutputSources, context: OutputContext) -> None:
        self.context, self._model = context, context.model
        self.reducers = Reducers()
        self.direct: dict[str, Direct] = {}
        self._direct_symbols: dict[Expr, Expr] = {}
        self._stepped = stepped(self._model.structure)
        self._resolved: dict[str, Expr] = {}
        self._open: list[str] = []

        keys: dict[str, str] = {}  # by label
        written: dict[str, Expr] = {}
        self._places: dict[str, str | None] = {}
        for label, source in sources.items():
            if isinstance(source, Labelled):
                key = keys[label] = Generated.LABELLED.named(len(keys))
                written[key], self._places[key] = source.expr, source.place
            else:
                written |= parse_outputs({label: source})
                keys[label], self._places[label] = label, place_of("outputs", label)
        dims, self._elements = expand_outputs(written, self._places, self._model)

        strata = self._model.strata
        self.formulas: dict[str, list[Expr]] = {}
        self.specs: dict[str, OutputSpec] = {}
        for label, key in keys.items():
            self.formulas[label] = [self._output(e) for e in strata.elements(key, dims[key])]
            coords = strata.coords(dims[key])
            if uses_series(*self.formulas[label]):
                coords["time"] = range((context.days or 0) + 1)
            self.specs[label] = OutputSpec(label, coords)

    def caveats(self, rows: Array) -> list[str]:
        """Each note once, after the calls that it concerns."""
        calls: dict[str, list[str]] = {}
        for call, symbol in self._direct_symbols.items():
            for note in self.direct[symbol.value].caveats(rows):
                calls.setdefault(note, []).append(to_text(call))
        return [f"{shorten(', '.join(texts))}: {note}" for note, texts in calls.items()]

    def followed(self, x: Expr) -> Expr:
        used = symbols(x)
        # SBML's events step `beta_now`, and leave `beta` alone.
        for name, now in self._stepped.items():
            if name in used and now not in used:
                warn(f"in an output, {name} is the value before any event; at time t it is {now}")
        return self._over_time(x)

    def day(self, expr: Expr, what: str) -> Expr:
        (time,) = self._model.expand(self._over_time(expr))
        self._model.require_constant(time, what)
        if uses_daily(time):
            raise InputError(f"{what} cannot depend on a series")
        if set(symbols(time)).isdisjoint(self.context.varied):
            day, days = float(evaluate([time], self._model.inputs)[0]), self.context.days or 0
            if not 0 <= day <= days:
                raise InputError(f"{what} is {day:g}, but the run covers days 0 to {days}")
        return time

    def _output(self, element: str) -> Expr:
        if element not in self._resolved:
            self._resolved[element] = self._entered(element, over_time=False)
        return self._resolved[element]

    def _entered(self, element: str, over_time: bool) -> Expr:
        with located(self._places[split_name(element)[0]]):
            require_no_cycle(element, self._open)
            self._open.append(element)
            result = (self._over_time if over_time else self._summary)(self._elements[element])
            self._open.pop()
            return result

    def _summary(self, expr: Expr) -> Expr:
        """Resolve an expression that stands outside every function of the run."""
        new = {f: self._call(f) if f.op == "call" else self._name(f.value) for f in _leaves(expr)}
        return replace([expr], new, simplify=False)[0]

    def _name(self, name: str) -> Expr:
        model = self._model
        if name.startswith(OUTPUT):
            return self._output(name.removeprefix(OUTPUT))
        (expanded,) = model.expand(sym(name))
        if any(used == "t" or used in model.structure.states for used in symbols(expanded)):
            name = split_name(name)[0]
            raise InputError(
                f"{name!r} changes over time; say what to keep of it, "
                f"as in final({name}), peak({name}), total({name}) or series({name})"
            )
        return expanded

    def _call(self, call: Expr) -> Expr:
        name, function = call.value[0], FUNCTIONS[call.value[0]]
        if isinstance(function, DirectFunction):
            if call not in self._direct_symbols:
                symbol = self._direct_symbols[call] = Generated.DIRECT.symbol(len(self.direct))
                self.direct[symbol.value] = self._prepared(function, call)
            return self._direct_symbols[call]
        if self.context.days is None:
            raise InputError(f"{name}() needs the study's 'days'")
        if not self._model.states:
            raise InputError(f"{name}() needs a model with [states]")
        value = function.reduce(self, bind(call, function.required, function.optional))
        return self.reducers.series(value) if function.on_grid else value

    def _prepared(self, function: DirectFunction, call: Expr) -> Direct:
        """Under scenarios, a call that names a day reads the columns of that day's values."""
        direct, day = function.prepare(call, self.context), named_day(call)
        places = {name: i for i, name in enumerate(self.context.varied)}
        order = [places.get(on_day(day, name), i) if day else i for name, i in places.items()]
        if order == sorted(set(order)):
            return direct
        return Direct(
            lambda rows: direct.values(rows[:, order]), lambda rows: direct.caveats(rows[:, order])
        )

    def _over_time(self, expr: Expr) -> Expr:
        """Resolve the argument of a function of the run."""
        new = {}
        for f in _leaves(expr):
            if f.op == "call":
                new[f] = self._nested_call(f)
            elif f.value.startswith(OUTPUT):
                new[f] = self._entered(f.value.removeprefix(OUTPUT), over_time=True)
            else:
                (new[f],) = self._model.expand(f)
        return replace([expr], new, simplify=False)[0]

    def _nested_call(self, call: Expr) -> Expr:
        function = FUNCTIONS[call.value[0]]
        if not (isinstance(function, RunFunction) and function.on_grid):
            raise InputError(
                f"{call.value[0]}() is known only when a run ends, so it cannot stand inside "
                "another output function; combine their results instead"
            )
        return function.reduce(self, bind(call, function.required, function.optional))


def _leaves(expr: Expr) -> list[Expr]:
    return [f for f in walk([expr], lambda f: f.op == "call") if f.op in ("sym", "call")]

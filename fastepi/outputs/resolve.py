"""The language of `[outputs]`: from text to reducers, and arithmetic on their results."""

from collections.abc import Mapping

from ..common.schema import place_of
from ..compiler.reducers import Reducers, slot
from ..errors import InputError, located, warn
from ..expressions.graph import (
    TIME,
    ZERO,
    Expr,
    build,
    const,
    evaluate,
    replace,
    sym,
    symbols,
    walk,
    where,
)
from ..expressions.parser import check_name, parse
from ..model.stepping import stepped
from ..model.strata.dimensions import split_name
from .arrays import OUTPUT, expand_outputs
from .calls import bind
from .direct import DIRECT_OUTPUTS, Direct, DirectContext
from .waves import count_waves

_ARGUMENTS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "final": (("x",), ()),
    "at": (("x", "day"), ()),
    "peak": (("x",), ()),
    "peak_time": (("x",), ()),
    "total": (("x",), ("a", "b")),
    "sum_days": (("x",), ("a", "b")),
    "daily": (("x",), ()),
    "series": (("x",), ()),
    "waves": (("x",), ("skip", "prominence")),
}
DEFAULT_PROMINENCE = 0.01


class Outputs:
    """`formulas` gives each output in terms of input parameters and the results' symbols.

    An output with `dims` has one formula for each of its `elements`, such as `cases[old]`.
    """

    def __init__(self, sources: Mapping[str, str | float], context: DirectContext) -> None:
        self._context, self._model = context, context.model
        self._stepped = stepped(self._model._structure)
        self.reducers = Reducers()
        self.direct: dict[str, Direct] = {}
        self._direct_symbols: dict[Expr, Expr] = {}
        written = {}
        for name, source in sources.items():
            with located(place_of("outputs", name)):
                check_name(name)
                written[name] = parse(source, calls=[*_ARGUMENTS, *DIRECT_OUTPUTS])
        self.dims, self._parsed = expand_outputs(written, self._model, _ARGUMENTS)
        self.elements = {n: self._model._strata.elements(n, self.dims[n]) for n in sources}
        self._resolved: dict[str, Expr] = {}
        self._open: list[str] = []
        self.formulas = {name: self._output(name) for name in self._parsed}

    def is_series(self, name: str) -> bool:
        formulas = (self.formulas[element] for element in self.elements[name])
        return any(used.startswith("#series:") for used in symbols(*formulas))

    def _output(self, name: str) -> Expr:
        if name not in self._resolved:
            self._resolved[name] = self._entered(name, over_time=False)
        return self._resolved[name]

    def _entered(self, name: str, over_time: bool) -> Expr:
        with located(place_of("outputs", split_name(name)[0])):
            if name in self._open:
                cycle = " -> ".join([*self._open[self._open.index(name) :], name])
                raise InputError(f"these outputs form a cycle: {cycle}")
            if len(self._open) > 100:
                raise InputError("outputs may be built on one another 100 deep")
            self._open.append(name)
            result = (self._over_time if over_time else self._summary)(self._parsed[name])
            self._open.pop()
            return result

    def _leaves(self, expr: Expr) -> list[Expr]:
        return [f for f in walk([expr], lambda f: f.op == "call") if f.op in ("sym", "call")]

    def _summary(self, expr: Expr) -> Expr:
        """Resolve an expression that stands outside every reducer."""
        new = {
            f: self._call(f) if f.op == "call" else self._name(f.value) for f in self._leaves(expr)
        }
        return replace([expr], new, simplify=False)[0]

    def _name(self, name: str) -> Expr:
        model = self._model
        if name.startswith(OUTPUT):
            return self._output(name.removeprefix(OUTPUT))
        (expanded,) = model._expand(sym(name))
        if any(used == "t" or used in model._structure.states for used in symbols(expanded)):
            name = split_name(name)[0]
            raise InputError(
                f"{name!r} changes over time; say what to keep of it, "
                f"as in final({name}), peak({name}), total({name}) or series({name})"
            )
        return expanded

    def _over_time(self, expr: Expr) -> Expr:
        """Resolve the argument of a reducer."""
        new = {}
        for f in self._leaves(expr):
            if f.op == "call":
                new[f] = self._on_grid(f)
            elif f.value.startswith(OUTPUT):
                new[f] = self._entered(f.value.removeprefix(OUTPUT), over_time=True)
            else:
                (new[f],) = self._model._expand(f)
        return replace([expr], new, simplify=False)[0]

    def _followed(self, x: Expr) -> Expr:
        """Resolve what a reducer follows. SBML's events step `beta_now`, and leave `beta` alone."""
        used = symbols(x)
        for name, now in self._stepped.items():
            if name in used and now not in used:
                warn(f"in an output, {name} is the value before any event; at time t it is {now}")
        return self._over_time(x)

    def _on_grid(self, call: Expr) -> Expr:
        function = call.value[0]
        if function not in ("daily", "series"):
            raise InputError(
                f"{function}() is known only when a run ends, so it cannot stand inside another "
                "output function; combine their results instead"
            )
        x = self._followed(bind(call, ("x",))["x"])
        if function == "series":
            return x
        if _uses_daily(x):
            raise InputError("daily() cannot be taken of a daily series")
        return self.reducers.daily(x)

    def _time(self, expr: Expr, what: str) -> Expr:
        (time,) = self._model._expand(self._over_time(expr))
        self._model._require_constant(time, what)
        if _uses_daily(time):
            raise InputError(f"{what} cannot depend on a series")
        if set(symbols(time)).isdisjoint(self._context.varied):
            day, days = float(evaluate([time], self._model._inputs)[0]), self._context.days or 0
            if not 0 <= day <= days:
                raise InputError(f"{what} is {day:g}, but the run covers days 0 to {days}")
        return time

    def _call(self, call: Expr) -> Expr:
        function = call.value[0]
        if function in DIRECT_OUTPUTS:
            if call not in self._direct_symbols:
                symbol = self._direct_symbols[call] = slot("direct", len(self.direct))
                self.direct[symbol.value] = DIRECT_OUTPUTS[function](call, self._context)
            return self._direct_symbols[call]
        if self._context.days is None:
            raise InputError(f"{function}() needs the study's 'days'")
        if not self._model.states:
            raise InputError(f"{function}() needs a model with [states]")
        arguments = bind(call, *_ARGUMENTS[function])
        if function in ("daily", "series"):
            return self.reducers.series(self._on_grid(call))
        x = self._followed(arguments["x"])
        if function == "waves":
            return self._waves(x, arguments)
        if function in ("peak", "peak_time"):
            value, time = self._daily_peak(x) if _uses_daily(x) else self.reducers.peak(x)
            found = build("eq", time, time)  # not if x was never a number
            return where(found, value, float("nan")) if function == "peak" else time
        if function in ("total", "sum_days"):
            return self._total(x, arguments, by_days=function == "sum_days")
        if function == "final":
            last = const(self._context.days)
            return self.reducers.on_day(x, last) if _uses_daily(x) else self.reducers.final(x)
        day = self._time(arguments["day"], "the day of at()")
        if not _uses_daily(x):
            return self.reducers.at(x, day)
        if day.op == "const" and not day.value.is_integer():
            raise InputError(f"a daily series has no value on day {day.value:g}")
        return self.reducers.on_day(x, day)

    def _total(self, x: Expr, arguments: dict[str, Expr], by_days: bool) -> Expr:
        integrate = not by_days and not _uses_daily(x)
        if ("a" in arguments) != ("b" in arguments):
            raise InputError("give both the first and the last day, or neither")
        if "a" not in arguments:
            return self.reducers.total(x) if integrate else self.reducers.sum_days(x)
        first, last = (self._time(arguments[end], f"the day '{end}'") for end in "ab")
        if first.op == last.op == "const" and first.value > last.value:
            raise InputError(f"the days {first.value:g} and {last.value:g} are reversed")
        # A daily value covers the day before it, so day `a` itself is outside an integral.
        inside = where(((first <= TIME) if by_days else (first < TIME)) & (last >= TIME), x, 0)
        result = self.reducers.total(inside) if integrate else self.reducers.sum_days(inside)
        covered = (first >= 0) & (first <= last) & (last <= float(self._context.days or 0))
        for end in (first, last) if not by_days and not integrate else ():
            if end.op == "const" and not end.value.is_integer():
                raise InputError(f"a daily series cannot be cut at day {end.value:g}")
            covered = covered & build("eq", end, build("floor", end))
        return where(covered, result, float("nan"))

    def _daily_peak(self, x: Expr) -> tuple[Expr, Expr]:
        def update(best: Expr, day: Expr) -> list[Expr]:
            higher = (x > best) & (TIME > 0)
            return [where(higher, x, best), where(higher, TIME, day)]

        value, time = self.reducers.fold([-float("inf"), float("nan")], update)
        return value, time

    def _waves(self, x: Expr, arguments: dict[str, Expr]) -> Expr:
        prominence = arguments.get("prominence", const(DEFAULT_PROMINENCE))
        if prominence.op != "const" or not 0 <= prominence.value < 1:
            raise InputError("prominence must be a number from 0 up to, but not including, 1")
        first = self._time(arguments.get("skip", ZERO), "skip")
        if _uses_daily(x):
            first = build("max", first, 1)  # day 0 has no past day
        has_atol = self._context.solver.atol > 0
        return count_waves(self.reducers, self._model, x, first, prominence.value, has_atol)


def _uses_daily(x: Expr) -> bool:
    return any(name.startswith("#daily:") for name in symbols(x))

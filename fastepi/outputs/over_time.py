"""The output functions that reduce a run over time."""

from ..compiler.reducers import uses_daily
from ..errors import InputError
from ..expressions.graph import TIME, ZERO, Expr, build, const, walk, where
from .calls import Arguments, Resolver
from .waves import count_waves

DEFAULT_PROMINENCE = 0.01
_UNDEFINED = float("nan")
_ROUNDING = 1e-12


def series(run: Resolver, arguments: Arguments) -> Expr:
    return run.followed(arguments["x"])


def daily(run: Resolver, arguments: Arguments) -> Expr:
    x = run.followed(arguments["x"])
    if uses_daily(x):
        raise InputError("daily() cannot be taken of a daily series")
    return run.reducers.daily(x)


def final(run: Resolver, arguments: Arguments) -> Expr:
    x = run.followed(arguments["x"])
    if uses_daily(x):
        return run.reducers.on_day(x, const(run.context.days or 0))
    return run.reducers.final(x)


def at(run: Resolver, arguments: Arguments) -> Expr:
    x, day = run.followed(arguments["x"]), run.day(arguments["day"], "the day of at()")
    if not uses_daily(x):
        return run.reducers.at(x, day)
    if _is_fractional(day):
        raise InputError(f"a daily series has no value on day {day.value:g}")
    return run.reducers.on_day(x, day)


def peak(run: Resolver, arguments: Arguments) -> Expr:
    value, time = _highest(run, run.followed(arguments["x"]))
    found = build("eq", time, time)  # false if x was never a number
    return where(found, value, _UNDEFINED)


def peak_time(run: Resolver, arguments: Arguments) -> Expr:
    return _highest(run, run.followed(arguments["x"]))[1]


def total(run: Resolver, arguments: Arguments) -> Expr:
    x = run.followed(arguments["x"])
    add_up = run.reducers.sum_days if uses_daily(x) else run.reducers.total
    if not (window := _window(run, arguments)):
        return add_up(x)
    first, last, covered = window
    # A daily value covers the day before it, so day `a` itself is outside an integral.
    result = add_up(where((first < TIME) & (last >= TIME), x, 0))
    if uses_daily(x):
        for end in (first, last):
            if _is_fractional(end):
                raise InputError(f"a daily series cannot be cut at day {end.value:g}")
            covered = covered & build("eq", end, build("floor", end))
    return where(covered, result, _UNDEFINED)


def sum_days(run: Resolver, arguments: Arguments) -> Expr:
    x = run.followed(arguments["x"])
    if not (window := _window(run, arguments)):
        return run.reducers.sum_days(x)
    first, last, covered = window
    result = run.reducers.sum_days(where((first <= TIME) & (last >= TIME), x, 0))
    return where(covered, result, _UNDEFINED)


def waves(run: Resolver, arguments: Arguments) -> Expr:
    x = run.followed(arguments["x"])
    prominence = arguments.get("prominence", const(DEFAULT_PROMINENCE))
    if prominence.op != "const" or not 0 <= prominence.value < 1:
        raise InputError("prominence must be a number from 0 up to, but not including, 1")
    first = run.day(arguments.get("skip", ZERO), "skip")
    if uses_daily(x):
        first = build("max", first, 1)  # day 0 has no past day
    has_atol = run.context.solver.atol > 0
    return count_waves(run.reducers, run.context.model, x, first, prominence.value, has_atol)


def _is_fractional(day: Expr) -> bool:
    return day.op == "const" and not day.value.is_integer()


def _window(run: Resolver, arguments: Arguments) -> tuple[Expr, Expr, Expr] | None:
    """The days `a` and `b`, if they are given, and whether a member's run covers them."""
    if ("a" in arguments) != ("b" in arguments):
        raise InputError("give both the first and the last day, or neither")
    if "a" not in arguments:
        return None
    first, last = (run.day(arguments[end], f"the day '{end}'") for end in ("a", "b"))
    if first.op == last.op == "const" and first.value > last.value:
        raise InputError(f"the days {first.value:g} and {last.value:g} are reversed")
    return first, last, (first >= 0) & (first <= last) & (last <= float(run.context.days or 0))


def _highest(run: Resolver, x: Expr) -> tuple[Expr, Expr]:
    """The largest value of x, and the time at which it is first reached."""
    if not uses_daily(x):
        value, time = run.reducers.peak(x)
        if not any(f.op == "floor" for f in walk([x])):
            return value, time
        # A stair that starts as the run ends belongs to no step.
        last = run.reducers.final(x)
        higher = last - value > _ROUNDING * build("abs", value)
        return where(higher, last, value), where(higher, float(run.context.days or 0), time)

    def update(best: Expr, day: Expr) -> list[Expr]:
        higher = (x > best) & (TIME > 0)
        return [where(higher, x, best), where(higher, TIME, day)]

    value, time = run.reducers.fold([-float("inf"), _UNDEFINED], update)
    return value, time

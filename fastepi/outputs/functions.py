"""The table of output functions, and what it tells of an output as written."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ..expressions.graph import Expr, is_condition, node, replace, symbols, walk
from ..expressions.parser import parse
from ..model.strata.dimensions import split_name
from . import over_time, thresholds
from .calls import DirectFunction, RunFunction

_NO_EQUILIBRIUM = "undefined (no such equilibrium, or none found)"
_UNDECIDED = "undecided"

FUNCTIONS: dict[str, RunFunction | DirectFunction] = {
    "final": RunFunction(over_time.final),
    "at": RunFunction(over_time.at, required=("x", "day")),
    "peak": RunFunction(over_time.peak),
    "peak_time": RunFunction(over_time.peak_time),
    "total": RunFunction(over_time.total, optional=("a", "b")),
    "sum_days": RunFunction(over_time.sum_days, optional=("a", "b")),
    "daily": RunFunction(over_time.daily, on_grid=True),
    "series": RunFunction(over_time.series, on_grid=True),
    "waves": RunFunction(over_time.waves, optional=("skip", "prominence"), is_count=True),
    "r0": DirectFunction(thresholds.r0),
    "equilibrium": DirectFunction(thresholds.equilibrium, undefined_means=_NO_EQUILIBRIUM),
    "endemic": DirectFunction(thresholds.endemic, undefined_means=_NO_EQUILIBRIUM),
    "stable_equilibria": DirectFunction(
        thresholds.stable_equilibria, is_count=True, undefined_means=_UNDECIDED
    ),
    "endemic_equilibria": DirectFunction(
        thresholds.endemic_equilibria, is_count=True, undefined_means=_UNDECIDED
    ),
    "long_run": DirectFunction(thresholds.long_run, is_count=True, undefined_means=_UNDECIDED),
}


def parse_output(source: str | float) -> Expr:
    return parse(source, calls=FUNCTIONS)


def call_of(function: str, *arguments: Expr) -> Expr:
    return node("call", arguments, (function, ()))


def function_name(expr: Expr) -> str | None:
    """The output function that the whole of `expr` is a call of."""
    return str(expr.value[0]) if expr.op == "call" else None


def functions_in(*exprs: Expr) -> list[str]:
    return list(dict.fromkeys(filter(None, map(function_name, walk(exprs)))))


def totals_as_daily(expr: Expr) -> Expr:
    """`expr` with the daily increments of each `total(x)` in its place."""
    totals = [f for f in walk([expr]) if function_name(f) == "total"]
    increments = {f: node("call", f.args, ("daily", f.value[1])) for f in totals}
    return replace([expr], increments, simplify=False)[0]


def with_dependencies(outputs: Mapping[str, Expr], names: Iterable[str]) -> list[str]:
    """These outputs and all those that they mention, in the order of `outputs`."""
    found = set(names)
    pending = list(found)
    while pending:
        mentioned = {split_name(symbol)[0] for symbol in symbols(outputs[pending.pop()])}
        pending += (mentioned & outputs.keys()) - found
        found.update(pending)
    return [name for name in outputs if name in found]


@dataclass(frozen=True)
class OutputMeaning:
    """What a figure or a note needs to know of an output, beyond its numbers."""

    function: str | None  # that the whole output is a call of
    is_count: bool  # a few whole numbers, or yes and no
    undefined_means: str


def meaning_of(outputs: Mapping[str, Expr], name: str) -> OutputMeaning:
    expr, seen = outputs[name], {name}
    while expr.op == "sym" and (other := split_name(expr.value)[0]) in outputs.keys() - seen:
        expr = outputs[other]
        seen.add(other)
    function = function_name(expr)
    used = functions_in(*(outputs[each] for each in with_dependencies(outputs, [name])))
    causes = (f.undefined_means for each, f in FUNCTIONS.items() if each in used)
    cause = next(filter(None, causes), "undefined")
    return OutputMeaning(
        function,
        is_condition(expr) or (function is not None and FUNCTIONS[function].is_count),
        cause,
    )

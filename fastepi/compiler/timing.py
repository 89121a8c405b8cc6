"""Where a right-hand side switches in time, found from its expressions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..expressions.graph import COMPARISONS, ONE, TIME, ZERO, Expr, depending_on, replace, sym, walk
from ..expressions.lines import CORNERS, Line, gaps, lines_of

MIDDLE = sym("#middle")
# Through these, a function of time stays as plain to a step as it was.
_GENTLE = ("add", "sub", "neg", "mul", "dot", "sin", "cos", "where", "and", "or", "not")


@dataclass(frozen=True)
class Timing:
    stops: list[Expr]
    frozen: list[Expr]  # the roots, with each switch taken at the middle of the segment
    branches: list[Expr]  # what changes value at a corner or jump that no stop marks
    may_hide_pulses: bool  # time enters in a way that a long step could jump over
    curves: set[Expr]  # where a function of time alone stops being piecewise linear


def analyse_timing(roots: Sequence[Expr], states: Iterable[str]) -> Timing:
    timed, stateful = depending_on(roots, ["t"]), depending_on(roots, states)
    # For each piecewise linear function of time, every line that it may follow.
    lines: dict[Expr, list[Line]] = {TIME: [(ONE, ZERO)]}
    stops: dict[Expr, None] = {}
    switches: list[Expr] = []
    stepwise: set[Expr] = set()
    flowing = {TIME}  # changes with time itself between stops
    curves: set[Expr] = set()
    hidden = False
    for f in walk(roots):
        if f not in timed or f is TIME:
            continue
        varying = [arg for arg in f.args if arg in timed and arg not in stepwise]
        known = f not in stateful and all(arg in lines for arg in f.args if arg in timed)
        parts = [lines.get(arg, [(ZERO, arg)]) for arg in f.args]
        if known and f.op in CORNERS:
            between = gaps(parts)
            stops |= {-level / slope: None for slope, level in between if slope is not ZERO}
            known = bool(between)
        if known and f.op in COMPARISONS:
            switches.append(f)
        elif not flowing.isdisjoint(f.args):
            flowing.add(f)
        if f not in stateful and (not varying or (known and f.op in COMPARISONS)):
            stepwise.add(f)
        if known and (own := lines_of(f, parts)):
            lines[f] = own
            continue
        if known and f in flowing:
            curves.add(f)
        if varying and f not in stepwise and f.op not in _GENTLE:
            sharp = varying if f.op != "div" else [arg for arg in varying if arg is f.args[1]]
            squared = f.op == "pow" and f.args[1].op == "const" and f.args[1].value in (2, 3)
            hidden |= not squared and not flowing.isdisjoint(sharp)
    at_middle = dict(zip(switches, replace(switches, {TIME: MIDDLE}, simplify=False), strict=True))
    unmarked = [f for f in walk(roots) if (f in timed or f in stateful) and f not in lines]
    branches = [branch for f in unmarked if f not in stepwise and (branch := _branch(f))]
    frozen = replace([*roots, *branches], at_middle, simplify=False)
    return Timing(list(stops), frozen[: len(roots)], frozen[len(roots) :], hidden, curves)


def _branch(f: Expr) -> Expr | None:
    if f.op in ("min", "max", "abs"):
        return f.args[0] < (ZERO if f.op == "abs" else f.args[1])
    return f if f.op in ("lt", "le", "floor") else None

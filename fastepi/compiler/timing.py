"""Where a right-hand side switches in time, found from its expressions.

A solver must not step across a switch such as `t < 30`, nor over a short pulse. Where both sides of
a switch are piecewise linear in time, its times are worked out, and the solver stops at each. Those
stops cut the run into segments. For any other switch or pulse the solver is told to take care.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..expressions.corners import CORNERS, INEQUALITIES, compared
from ..expressions.graph import COMPARISONS, ONE, TIME, ZERO, Expr, depending_on, replace, walk
from ..expressions.lines import Line, gaps, lines_of
from ..expressions.symbols import Generated

MIDDLE = Generated.MIDDLE.symbol()
# Operations that cannot make a narrow pulse out of a smooth function of time, as exp can.
_PULSE_FREE = ("add", "sub", "neg", "mul", "dot", "sin", "cos", "where", "and", "or", "not")


@dataclass(frozen=True)
class Timing:
    stops: list[Expr]  # the times of the switches, in parameters
    frozen: list[Expr]  # the roots, with each switch taken at the middle of the segment
    branches: list[Expr]  # what changes value at a corner or jump that no stop marks
    may_hide_pulses: bool  # time enters in a way that a long step could jump over
    curves: set[Expr]  # where a function of time alone stops being piecewise linear


def analyse_timing(roots: Sequence[Expr], states: Iterable[str]) -> Timing:
    order = walk(roots)
    of_time, of_states = depending_on(roots, ["t"]), depending_on(roots, states)
    of_time_alone = [f for f in order if f in of_time and f not in of_states]
    lines, stops = _lines_and_stops(of_time_alone)
    # These comparisons change only at stops, so within a segment they are constant.
    switches = [f for f in of_time_alone if f.op in COMPARISONS and lines[f]]
    continuous = _reading_time(order, apart_from=set(switches))

    nonlinear = [f for f in order if (f in continuous or f in of_states) and not lines.get(f)]
    may_hide_pulses = any(_may_make_pulse(f, continuous) for f in nonlinear)
    branches = [_branch(f) for f in nonlinear if f.op in (*INEQUALITIES, "floor")]
    curves = {
        f
        for f in nonlinear
        if f not in of_states
        and f.op not in CORNERS
        and all(lines[arg] for arg in f.args if arg in of_time)
    }

    at_middle = dict(zip(switches, replace(switches, {TIME: MIDDLE}, simplify=False), strict=True))
    frozen = replace([*roots, *branches], at_middle, simplify=False)
    return Timing(stops, frozen[: len(roots)], frozen[len(roots) :], may_hide_pulses, curves)


def _lines_and_stops(functions: list[Expr]) -> tuple[dict[Expr, list[Line]], list[Expr]]:
    """The lines that each function of time may follow, and the times at which any changes line.

    A function has no lines if it is curved, or if it holds a corner whose times are not found.
    """
    lines: dict[Expr, list[Line]] = {}
    stops: list[Expr] = []
    for f in functions:
        lines[f] = [(ONE, ZERO)] if f is TIME else lines_of(f, lines)
        if f.op in CORNERS:
            between = gaps(f, lines)
            stops += [-level / slope for slope, level in between if slope is not ZERO]
            if not between:
                lines[f] = []
    return lines, list(dict.fromkeys(stops))


def _reading_time(order: list[Expr], apart_from: set[Expr]) -> set[Expr]:
    """The nodes that t reaches by some path that avoids `apart_from`."""
    found = {TIME}
    for f in order:
        if f not in apart_from and not found.isdisjoint(f.args):
            found.add(f)
    return found


def _may_make_pulse(f: Expr, continuous: set[Expr]) -> bool:
    """Whether `f` could turn an argument that changes within a segment into a narrow pulse."""
    is_square_or_cube = f.op == "pow" and f.args[1].op == "const" and f.args[1].value in (2, 3)
    if f.op in _PULSE_FREE or is_square_or_cube:
        return False
    if f.op == "div":
        return f.args[1] in continuous
    return not continuous.isdisjoint(f.args)


def _branch(f: Expr) -> Expr:
    """Something that takes a new value whenever `f` passes a corner or jumps."""
    if f.op in ("min", "max", "abs"):
        left, right = compared(f)
        return left < right
    return f

"""Where a right-hand side switches in time, found from its expressions.

A solver must not step across a switch such as `t < 30`, nor over a short pulse, so it stops at each
switch in a function of time alone. Those stops cut the run into segments. Where both sides of a
switch are piecewise linear, its times are worked out here; a kernel searches for the others.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..expressions.corners import CORNERS
from ..expressions.derivatives import derivative
from ..expressions.graph import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Expr,
    build,
    depending_on,
    node,
    replace,
    walk,
    where,
)
from ..expressions.lines import Line, gaps, lines_of
from .powers import needs_positive_base
from .switches import MIDDLE, SWITCHES

# Operations that cannot make a narrow pulse out of a smooth function of time, as exp can.
_PULSE_FREE = ("add", "sub", "neg", "mul", "dot", "sin", "cos", "where", "and", "or", "not")
# For each unit of time: the e-folds that capped steps could miss, and the radians that any could.
_STEEP, _FAST = 1.0, 0.1
_SHOULDER = 4.0  # where tanh has all but levelled off


@dataclass(frozen=True)
class Timing:
    stops: list[Expr]  # the times of switches, in parameters
    searched: list[Expr]  # the switches whose times are not among those
    frozen: list[Expr]  # the roots, with each jump in time taken at the middle of the segment
    may_hide_pulses: bool  # time enters in a way that a long step could jump over
    curves: set[Expr]  # where a function of time alone bends, with no cap on the step


def analyse_timing(
    roots: Sequence[Expr], states: Iterable[str], peaks: Sequence[Expr] = ()
) -> Timing:
    """`peaks` are those of the roots whose largest value is wanted."""
    states = list(states)
    alone = _of_time_alone(roots, states)
    landmarks = [mark for f in alone for mark in _landmarks(f)]
    landmarks += [_quarter_turns(f) for f in _of_time_alone(peaks, states)]
    functions = _of_time_alone([*alone, *landmarks], states)
    lines, stops = _lines_and_stops(functions)
    searched = [f for f in functions if f.op in SWITCHES and not lines[f]]
    # These change only at stops, so within a segment they are constant.
    jumps = [f for f in alone if f.op in (*COMPARISONS, "floor")]
    held = dict(zip(jumps, replace(jumps, {TIME: MIDDLE}, simplify=False), strict=True))
    frozen = replace(roots, held, simplify=False)
    if searched:
        searched += [f.args[0] < 0 for f in functions if f.op == "log" or needs_positive_base(f)]
        frozen = _within_domains(frozen, states)

    order, continuous = walk(roots), _reading_time(roots, apart_from=set(jumps))
    marked = {f for f in alone if lines[f] or f.op in SWITCHES or _is_sigmoid(f)}
    may_hide_pulses = any(_may_make_pulse(f, continuous) for f in order if f not in marked)
    curves = {f for f in alone if f in continuous and _bends(f, continuous)}
    return Timing(stops, searched, frozen, may_hide_pulses, curves)


def _of_time_alone(roots: Sequence[Expr], states: list[str]) -> list[Expr]:
    of_time, of_states = depending_on(roots, ["t"]), depending_on(roots, states)
    return [f for f in walk(roots) if f in of_time and f not in of_states]


def _is_line(x: Expr) -> bool:
    """Between its switches."""
    return derivative(derivative(x, "t"), "t") is ZERO


def _is_sigmoid(f: Expr) -> bool:
    return f.op == "tanh" and _is_line(f.args[0])


def _landmarks(f: Expr) -> list[Expr]:
    """A switch that falls within any narrow, smooth pulse that `f` makes.

    A step that ends there sees the pulse, and error control does the rest.
    """
    if f.op not in ("exp", "tanh", "pow") or _is_square_or_cube(f):
        return []
    x, exponent = f.args[0], f.args[-1]
    if f.op == "pow" and derivative(exponent, "t") is ZERO:
        if _is_line(x):  # as in a Hill function: its middle and its shoulders
            return [x < 0, build("abs", x) < 1]
        return [exponent * derivative(x, "t") > _STEEP * x]
    if f.op == "pow":
        x = exponent * build("log", x)
    slope = derivative(x, "t")
    if not _is_line(x):
        return [slope > _STEEP]  # just before the top
    if f.op != "tanh":
        x = x * (build("abs", slope) > _STEEP) / 2  # as in a logistic function
    return [build("abs", x) < _SHOULDER]


def _quarter_turns(f: Expr) -> Expr:
    """Switches that keep a crest of a fast wave from sharing a step with a trough."""
    if f.op not in ("sin", "cos"):
        return ZERO
    angle = f.args[0]
    fast = build("abs", derivative(angle, "t")) > _FAST
    return build("floor", angle * fast * (2 / math.pi))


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


def _within_domains(roots: list[Expr], states: list[str]) -> list[Expr]:
    """A stop that was searched for is off by rounding, which must not spoil the root of a 0."""
    new: dict[Expr, Expr] = {}
    for f in filter(needs_positive_base, _of_time_alone(roots, states)):
        base, *rest = replace(f.args, new, simplify=False)
        (inside,) = replace([base >= 0], {TIME: MIDDLE}, simplify=False)
        new[f] = node(f.op, [where(inside & (base < 0), 0, base), *rest])
    return replace(roots, new, simplify=False) if new else roots


def _reading_time(roots: Sequence[Expr], apart_from: set[Expr]) -> set[Expr]:
    """The nodes that t reaches by some path that avoids `apart_from`."""
    found = {TIME}
    for f in walk(roots):
        if f not in apart_from and not found.isdisjoint(f.args):
            found.add(f)
    return found


def _is_square_or_cube(f: Expr) -> bool:
    return f.op == "pow" and f.args[1].op == "const" and f.args[1].value in (2, 3)


def _may_make_pulse(f: Expr, continuous: set[Expr]) -> bool:
    """Whether `f` could turn an argument that changes within a segment into a narrow pulse."""
    if f.op in _PULSE_FREE or _is_square_or_cube(f):
        return False
    if f.op == "div":
        return f.args[1] in continuous
    return not continuous.isdisjoint(f.args)


def _bends(f: Expr, continuous: set[Expr]) -> bool:
    return f.op in ("sin", "cos", "tanh", "pow") or (
        f.op == "mul" and continuous.issuperset(f.args)
    )

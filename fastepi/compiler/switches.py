"""Switches in time whose times have no formula, or are too many to list, as in a weekly window.

A kernel finds each from the one before. With every switch held on its present side, each has a
margin that is smooth in time, and changes side when that reaches 0. The margin over a bound on how
fast it shrinks is a time for which the switch surely holds.
"""

import math
from collections.abc import Sequence

import numpy as np

from fastepi_kernels.abi import Frame

from ..expressions.corners import CORNERS, compared
from ..expressions.derivatives import directional
from ..expressions.graph import ONE, TIME, Expr, build, const, depending_on, replace, walk, where
from ..expressions.intervals import bounds
from ..expressions.symbols import Generated
from .cache import load_kernel
from .lowering import lower

MIDDLE = Generated.MIDDLE.symbol()
SWITCHES = (*CORNERS, "floor")
_SPAN = Generated.V.symbol("t")
# Where a kernel's search keeps what `reaches` reads.
SEARCH_PLACES = {MIDDLE: ("mid", 0), TIME: ("t", 0), _SPAN: ("span", 0)}
_ROUNDING = 2.0**-50  # sides that are closer than this share of their size have not crossed


def reaches(switches: Sequence[Expr]) -> list[Expr]:
    """Times past t, within a span, for which `switches` surely stay as they are at `MIDDLE`.

    One is negative if a switch has already changed. The switches depend on time alone.
    """
    margins = _margins(switches)
    slopes = directional([margin for margin, _ in margins], {"t": ONE})
    found = []
    for (margin, size), (slope, _) in zip(
        margins, bounds(slopes, {TIME: (TIME, TIME + _SPAN)}), strict=True
    ):
        left = margin + _ROUNDING * size
        ahead = where(slope < 0, left / -slope, where(slope >= 0, math.inf, 0))
        # An undefined margin stays so until the edge of its domain, which is a switch too.
        found.append(where(left < 0, -1, where(left < math.inf, ahead, math.inf)))
    return found


def _margins(switches: Sequence[Expr]) -> list[tuple[Expr, Expr]]:
    """For these switches and those within them: each margin, and the size of its sides."""
    order, timed = walk(switches), depending_on(switches, ["t"])
    then = dict(zip(order, replace(order, {TIME: MIDDLE}, simplify=False), strict=True))
    held: dict[Expr, Expr] = {}
    margins = []
    for f in filter(timed.__contains__, order):
        args = [held.get(arg, arg) for arg in f.args]
        if f.op == "floor":
            held[f], size = then[f], build("abs", args[0])
            margins += [(args[0] - then[f], size), (then[f] + 1 - args[0], size)]
        elif f.op in CORNERS:
            left, right = (held.get(side, side) for side in compared(f))
            below = build("lt", *(then.get(side, side) for side in compared(f)))
            gap, size = left - right, build("abs", left) + build("abs", right)
            margins.append((where(below, -gap, gap), size))
            sides = {"min": (left, right), "max": (right, left), "abs": (-left, left)}
            held[f] = where(below, *sides[f.op]) if f.op in sides else then[f]
        else:
            held[f] = build(f.op, *args) if args else f
    moving = depending_on([margin for margin, _ in margins], ["t"])
    return [pair for pair in dict.fromkeys(margins) if pair[0] in moving]


def switch_times(switches: Sequence[Expr], end: float, most: int) -> list[Expr]:
    """The first `most` times before `end` at which `switches`, which hold no parameter, change."""
    from fastepi_kernels.ode.switches import emit_next_switch

    if not (ahead := reaches(switches)):
        return []
    kernel = load_kernel(emit_next_switch, lower(ahead, SEARCH_PLACES.get))
    span, times = np.array([0.0, end]), list[Expr]()
    while len(times) < most:
        kernel({Frame.ROWS: span, Frame.RESULTS: span})
        if span[0] >= end:
            break
        times.append(const(span[0]))
    return times

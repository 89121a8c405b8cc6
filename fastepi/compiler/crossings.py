"""Switches that depend on states. No stop marks them, so each step looks for them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..expressions.corners import INEQUALITIES, compared
from ..expressions.graph import COMPARISONS, Expr, build, depending_on, walk

_ROUNDING = 1e-10  # sides that are equal but for rounding must not keep the step short


@dataclass(frozen=True)
class Crossings:
    branches: list[Expr]  # each takes a new value when its switch is crossed
    edges: tuple[int, ...]  # for each, how many edges of a window that crossing may pass
    guards: list[Expr]  # each changes sign at a switch


def find_crossings(
    rates: Sequence[Expr], peaks: Sequence[Expr], states: Iterable[str]
) -> Crossings:
    roots = [*rates, *peaks]
    moving = depending_on(roots, states)
    switches = [f for f in walk(roots) if f in moving and f.op in (*INEQUALITIES, "floor")]
    # A floor within a switch can carry it through a whole window. And error control does not close
    # in on a switch in a peak. Either counts as both edges, so that the step is short.
    within, in_peaks = set(walk(arg for f in switches for arg in f.args)), set(walk(peaks))
    edges: dict[Expr, int] = {}
    guards: list[Expr] = []
    for f in switches:
        if f.op == "floor":
            edges[f] = 2 if f in within or f in in_peaks else 1
            guards += [f.args[0] - f, f + 1 - f.args[0]]
            continue
        left, right = compared(f)
        guards.append(left - right)
        if f.op in COMPARISONS:
            edges[f] = 2 if f in in_peaks else 1
            continue
        edges.setdefault(left < right, 0)
        if f in in_peaks:
            edges[left - right < _ROUNDING * build("abs", right)] = 2
    return Crossings(list(edges), tuple(edges.values()), list(dict.fromkeys(guards)))

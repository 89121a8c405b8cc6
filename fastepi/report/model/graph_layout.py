"""Placing a small directed graph in columns, from left to right (Sugiyama's method).

Graphviz would do this, but cannot be installed as a Python package.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

_SWEEPS = 12


@dataclass(eq=False)
class Stop:
    """A node, or a point through which an edge passes. Nodes are in the even columns."""

    column: int
    height: float
    y: float = 0.0
    before: list[Stop] = field(default_factory=list)
    after: list[Stop] = field(default_factory=list)


def columns_of(nodes: Sequence[str], edges: Sequence[tuple[str, str]]) -> dict[str, int]:
    """Each node's column: the longest path to it, once the edges that close cycles are left out."""
    targets = {a: [b for b in nodes if (a, b) in edges] for a in nodes}
    finished: list[str] = []
    seen: set[str] = set()

    def visit(node: str) -> None:
        if node not in seen:
            seen.add(node)
            for target in targets[node]:
                visit(target)
            finished.append(node)

    for node in nodes:
        visit(node)
    order = finished[::-1]
    column = dict.fromkeys(nodes, 0)
    for place, node in enumerate(order):
        for target in set(targets[node]) & set(order[place + 1 :]):
            column[target] = max(column[target], column[node] + 2)
    return column


def arrange(stops: Sequence[Stop]) -> None:
    """Set every `y`, for few crossings and straight edges."""
    columns = [[s for s in stops if s.column == c] for c in range(max(s.column for s in stops) + 1)]
    for column in columns:
        _stack(column, [0.0] * len(column))
    fewest, best = _crossings(columns), [list(column) for column in columns]
    for sweep in range(_SWEEPS):
        for column in columns[:: -1 if sweep % 2 else 1]:
            column.sort(key=lambda s: _middle(s, s.after if sweep % 2 else s.before))
            _stack(column, [0.0] * len(column))
        if (count := _crossings(columns)) < fewest:
            fewest, best = count, [list(column) for column in columns]
    for column in best:
        _stack(column, [0.0] * len(column))
    for column in (best + best[::-1]) * _SWEEPS:
        _stack(column, [_middle(s, s.before + s.after) for s in column])


def _middle(stop: Stop, neighbours: Sequence[Stop]) -> float:
    return sum(other.y for other in neighbours) / len(neighbours) if neighbours else stop.y


def _stack(column: Sequence[Stop], wanted: Sequence[float]) -> None:
    """As near to `wanted` as is possible in this order without overlap: isotonic regression."""
    ends = itertools.accumulate(stop.height for stop in column)
    offsets = [end - stop.height / 2 for end, stop in zip(ends, column, strict=True)]
    runs: list[tuple[float, int]] = []
    for y, offset in zip(wanted, offsets, strict=True):
        total, count = y - offset, 1
        while runs and runs[-1][0] / runs[-1][1] > total / count:
            earlier = runs.pop()
            total, count = total + earlier[0], count + earlier[1]
        runs.append((total, count))
    shifts = (total / count for total, count in runs for _ in range(count))
    for stop, shift, offset in zip(column, shifts, offsets, strict=True):
        stop.y = shift + offset


def _crossings(columns: Sequence[Sequence[Stop]]) -> int:
    count = 0
    for column in columns:
        links = [(stop.y, other.y) for stop in column for other in stop.after]
        count += sum((a - c) * (b - d) < 0 for (a, b), (c, d) in itertools.combinations(links, 2))
    return count

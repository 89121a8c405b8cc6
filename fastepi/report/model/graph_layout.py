"""Placing a small directed graph in columns, from left to right (Sugiyama's method).

Graphviz would do this, but cannot be installed as a Python package.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

_SWEEPS = 12


@dataclass(eq=False)
class Vertex:
    """A node, or a dummy vertex through which an edge passes. Nodes are in the even columns."""

    column: int
    height: float
    y: float = 0.0
    before: list[Vertex] = field(default_factory=list)
    after: list[Vertex] = field(default_factory=list)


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
    order = finished[::-1]  # topological, but for the edges that close cycles
    column = dict.fromkeys(nodes, 0)
    for place, node in enumerate(order):
        for target in set(targets[node]) & set(order[place + 1 :]):
            column[target] = max(column[target], column[node] + 2)
    return column


def arrange(vertices: Sequence[Vertex]) -> None:
    """Set every `y`, for few crossings (the barycentre heuristic) and then straight edges."""
    columns = [
        [v for v in vertices if v.column == c] for c in range(max(v.column for v in vertices) + 1)
    ]
    for column in columns:
        _stack(column, [0.0] * len(column))
    fewest, best = _crossings(columns), [list(column) for column in columns]
    for sweep in range(_SWEEPS):
        backwards = sweep % 2 == 1
        for column in reversed(columns) if backwards else columns:
            column.sort(key=lambda v: _barycentre(v, v.after if backwards else v.before))
            _stack(column, [0.0] * len(column))
        count = _crossings(columns)
        if count < fewest:
            fewest, best = count, [list(column) for column in columns]
    for column in best:
        _stack(column, [0.0] * len(column))
    for _ in range(_SWEEPS):
        for column in [*best, *reversed(best)]:
            _stack(column, [_barycentre(v, v.before + v.after) for v in column])


def _barycentre(vertex: Vertex, neighbours: Sequence[Vertex]) -> float:
    return sum(other.y for other in neighbours) / len(neighbours) if neighbours else vertex.y


def _stack(column: Sequence[Vertex], wanted: Sequence[float]) -> None:
    """As near to `wanted` as is possible in this order without overlap: isotonic regression."""
    ends = itertools.accumulate(vertex.height for vertex in column)
    offsets = [end - vertex.height / 2 for end, vertex in zip(ends, column, strict=True)]
    runs: list[tuple[float, int]] = []  # pool adjacent violators: each pool's sum and size
    for y, offset in zip(wanted, offsets, strict=True):
        total, count = y - offset, 1
        while runs and runs[-1][0] / runs[-1][1] > total / count:
            earlier = runs.pop()
            total, count = total + earlier[0], count + earlier[1]
        runs.append((total, count))
    shifts = (total / count for total, count in runs for _ in range(count))
    for vertex, shift, offset in zip(column, shifts, offsets, strict=True):
        vertex.y = shift + offset


def _crossings(columns: Sequence[Sequence[Vertex]]) -> int:
    count = 0
    for column in columns:
        links = [(vertex.y, other.y) for vertex in column for other in vertex.after]
        count += sum((a - c) * (b - d) < 0 for (a, b), (c, d) in itertools.combinations(links, 2))
    return count

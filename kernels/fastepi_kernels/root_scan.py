"""Every root of log g along a curve x(s) that is defined by F(x, s) = 0 for all s > 0.

The curve is walked in log s, with a node on each side of every corner. A root shows as a change
of sign, and a close pair of roots as a turn of log g, which is narrowed until it is known to reach
zero or to miss it.

The function that defines the curve reads x, s and parameters. It writes Newton's correction to
subtract from x; dx/ds; g after that correction and dg/ds; and likewise a value and a slope for each
guard, which changes sign at a corner.

Everything is in this one file because Numba's cache tracks no other.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .staging.entry import call_kernel
from .staging.jit import cached

_SHORT, _LONG = math.log(4.0), math.log(1000.0)
_LOOSE, _TIGHT = 3e-2, 1e-7  # on a Newton step; the error left is about its square
_BESIDE = 1e-6  # how far from a corner its nodes are
_MOST_NODES, _SPARE_NODES = 400, 8
# A node holds log s, then a value and a slope for log g and for each guard, and ends with x and its
# slope. Slopes are by log s.
_AT, _LEVEL, _SLOPE, _GUARDS = 0, 1, 2, 3


def node_shape(unknowns: int, guards: int) -> tuple[int, int]:
    return _MOST_NODES + _SPARE_NODES, _GUARDS + 2 * guards + 2 * unknowns


def _compiled(function: Callable[..., Any]) -> Any:
    return cached(function, error_model="numpy", _nrt=False, forceinline=True)  # no allocation


@_compiled
def _visit(work: Any, nodes: Any, source: int, target: int, at: float, tolerance: float) -> bool:
    """Fill in node `target` at log s = `at`, predicting from node `source`."""
    address, frame, point, results, signed = work
    n, s, ratio = len(signed), math.exp(at), math.exp(at - nodes[source, _AT])
    first = nodes.shape[1] - 2 * n
    for i in range(n):
        # A ratio of linear functions of s, as in saturation, which stays positive.
        x, slope = nodes[source, first + i], nodes[source, first + n + i]
        power = slope / x if x > 0.0 and not signed[i] else 0.0
        if power > 1.0:
            point[i] = x + slope * max(ratio - 1.0, -0.5 / power)
        elif power > 0.0:
            point[i] = x * ratio / (power + (1.0 - power) * ratio)
        else:
            point[i] = x / (1.0 + min(-power, 1.0) * (ratio - 1.0))
    point[n] = s
    for _ in range(40):
        call_kernel(address, frame)
        g, slope, largest = results[2 * n], results[2 * n + 1], 0.0
        if not abs(g) + abs(slope) < math.inf:
            return False
        for i in range(n):
            largest = max(largest, abs(point[i]))
        # Close to a root the sign of log g has to be certain.
        allowed, done = min(tolerance, max(_TIGHT, 0.1 * abs(g - 1.0))), g > 0.0
        for i in range(n):
            change, x = results[i], point[i]
            floor = (1e-3 if signed[i] else 1e-22) * largest
            done &= abs(change) <= allowed * (abs(x) + floor)
            point[i] = x - change if signed[i] or x > change else 0.05 * x
        if done:
            nodes[target, _AT], nodes[target, _LEVEL] = at, math.log(g)
            nodes[target, _SLOPE] = s * slope / g
            for i in range(_GUARDS, first, 2):
                nodes[target, i] = results[2 * n + i - 1]
                nodes[target, i + 1] = s * results[2 * n + i]
            for i in range(n):
                nodes[target, first + i], nodes[target, first + n + i] = (
                    point[i],
                    s * results[n + i],
                )
            return True
    return False


@_compiled
def _narrow(work: Any, nodes: Any, left: int, right: int, column: int) -> int:
    """The node between two others where `column` is zero, or -1 if the search fails.

    A search for a turn ends as soon as it crosses zero, or is seen to be unable to.
    """
    low, high = left, right
    latest = (
        right if column == _LEVEL and abs(nodes[right, column]) < abs(nodes[left, column]) else left
    )
    for attempt in range(80):
        a, b, here = nodes[low, _AT], nodes[high, _AT], nodes[latest, _AT]
        tolerance = _LOOSE
        if column == _SLOPE:
            # The tangents meet beyond the turn.
            rise = nodes[high, _LEVEL] - nodes[low, _LEVEL] - nodes[high, _SLOPE] * (b - a)
            at = a + rise / (nodes[low, _SLOPE] - nodes[high, _SLOPE])
            reach = (b - a) * max(abs(nodes[low, _SLOPE]), abs(nodes[high, _SLOPE]))
            if min(abs(nodes[low, _LEVEL]), abs(nodes[high, _LEVEL])) > reach or b - a < 1e-12:
                return latest
        else:
            value, close = nodes[latest, column], 1e-12 if column == _LEVEL else 0.1 * _BESIDE
            step = -value / nodes[latest, column + 1]
            if attempt and (abs(step) < close or (column == _LEVEL and abs(value) < 1e-15)):
                return latest
            if b - a < 0.1 * close:  # a jump across zero is no root
                return latest if column != _LEVEL or abs(value) < 1e-9 else -1
            at = here + (step if column == _LEVEL or step <= -1.0 else math.log1p(step))
            tolerance = _LOOSE if abs(step) > 1e-2 else 1e-4 if abs(step) > 1e-5 else _TIGHT
        if not a < at < b or attempt % 8 == 7:
            at = 0.5 * (a + b)
        spare = _MOST_NODES + (1 if column == _SLOPE else 4)
        while spare == low or spare == high:  # noqa: SIM109
            spare += 1
        # A guard is approached from the left, where its slope leads to the corner.
        near = low if at - a < b - at or column > _SLOPE else high
        if not _visit(work, nodes, near, spare, at, tolerance):
            return -1
        latest = spare
        if column == _SLOPE and (nodes[latest, _LEVEL] > 0.0) != (nodes[left, _LEVEL] > 0.0):
            return latest
        if (nodes[latest, column] > 0.0) == (nodes[low, column] > 0.0):
            low = latest
        else:
            high = latest
    return -1


@_compiled
def _walk(work: Any, nodes: Any, last: float) -> int:
    """Extend node 0 until past `last` with log g well below zero. The number of nodes, or -1."""
    new, states, longest = 1, nodes.shape[1] - 2 * len(work[4]), _LONG
    while new < _MOST_NODES - 2:
        old = new - 1
        at, level, slope = nodes[old, _AT], nodes[old, _LEVEL], nodes[old, _SLOPE]
        far = level < -2.0 and slope < -0.5
        if far and at > last:
            return new
        # While log g is flat its slope grows with s, so step to where that starts to tell.
        step = _LONG if far else min(_LONG, max(_SHORT, math.log(0.05 / (abs(slope) + 1e-99))))
        step = min(step, longest)
        while True:
            if _visit(work, nodes, old, new, at + step, _LOOSE):
                corner = math.inf
                for guard in range(_GUARDS, states, 2):
                    if (nodes[old, guard] > 0.0) != (nodes[new, guard] > 0.0):
                        found = _narrow(work, nodes, old, new, guard)
                        corner = min(corner, nodes[found, _AT]) if found >= 0 else -math.inf
                before = max(at, corner - _BESIDE)
                reached = corner == math.inf or (
                    corner > -math.inf and _visit(work, nodes, old, new, before, 1e-4)
                )
                taken = nodes[new, _AT] - at
                surprise = abs(nodes[new, _LEVEL] - level - slope * taken)
                surprise += abs(nodes[new, _SLOPE] - slope)
                allowed = 3.0 if far else 0.2 if taken > 1.01 * _SHORT else 0.7
                if reached and (taken < 0.3 or surprise < allowed):
                    break
            step *= 0.45
            if step < 0.01:
                return -1
        # Where the curve bends, do not try again a step that was just too long.
        longest = max(0.29, 0.9 * taken * allowed / surprise) if taken < 0.99 * _SHORT else _LONG
        new += 1
        if corner < math.inf:
            longest = 0.5 * _SHORT
            if not _visit(work, nodes, new - 1, new, corner + _BESIDE, 1e-9):
                return -1
            new += 1
    return -1


@_compiled
def scan(
    work: Any, nodes: Any, parameters: Any, starts: Any, spans: Any, roots: Any, counts: Any
) -> None:
    """For each member, write the x of each root to `roots` and their number, or -1, to `counts`.

    `work` holds the function's address; the address of a frame that makes it read `point` and
    write `results`; those two arrays; and which x may be negative. `nodes` is scratch of
    `node_shape`. A walk starts from `starts` at the first of `spans` in log s, and goes at least to
    the second.
    """
    point, n = work[2], starts.shape[1]
    states = nodes.shape[1] - 2 * n
    for member in range(len(starts)):
        for i in range(parameters.shape[1]):
            point[n + 1 + i] = parameters[member, i]
        for i in range(n):
            nodes[0, states + i], nodes[0, states + n + i] = starts[member, i], 0.0
        first, found = np.int64(0), 0
        nodes[0, _AT] = spans[member, 0]
        started = _visit(work, nodes, first, first, spans[member, 0], _LOOSE)
        count = _walk(work, nodes, spans[member, 1]) if started else -1
        failed = count < 0
        for left in range(count - 1):
            middle, right = left, left + 1
            above, rising = nodes[left, _LEVEL] > 0.0, nodes[left, _SLOPE] > 0.0
            turns = rising != (nodes[right, _SLOPE] > 0.0)
            if turns and above != rising and above == (nodes[right, _LEVEL] > 0.0):
                middle = _narrow(work, nodes, left, right, np.int64(_SLOPE))
                failed = failed or middle < 0
            for a, b in ((left, middle), (middle, right)):
                if not failed and (nodes[a, _LEVEL] > 0.0) != (nodes[b, _LEVEL] > 0.0):
                    root = _narrow(work, nodes, a, b, np.int64(_LEVEL))
                    failed = root < 0 or found == roots.shape[1]
                    if not failed:
                        for i in range(n):
                            roots[member, found, i] = nodes[root, states + i]
                        found += 1
        counts[member] = -1 if failed else found

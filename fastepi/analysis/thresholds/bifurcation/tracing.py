"""Pseudo-arclength continuation of one branch, through folds and around corners."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ....common.arrays import Array, Mask
from .family import Family, Lost, Node

_LONGEST_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.08, 1e-9, 6000
_LEAST_COSINE = 0.985


@dataclass
class TracedBranch:
    """A place where stability changes is listed twice, once for each side."""

    places: list[Array] = field(default_factory=list)
    stable: list[bool] = field(default_factory=list)
    events: list[tuple[str, Node, complex]] = field(default_factory=list)  # with its eigenvalue
    ending: str = "range"  # or "empty", "jump", "loop", "lost"

    def add(self, place: Array, growing: int) -> None:
        self.places.append(place)
        self.stable.append(growing == 0)


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """Brent's method, or the better end if rounding has put both on one side."""
    from scipy.optimize import brentq

    ends = function(low), function(high)
    if not ends[0] * ends[1] < 0:
        return low if abs(ends[0]) <= abs(ends[1]) else high
    return float(brentq(function, low, high, xtol=1e-13 * (high - low), rtol=1e-14, disp=False))


def distance(family: Family, place: Array, line: Array) -> float:
    """From a place to a line of places, in its own scale."""
    offsets = (line - place) / family.scale(place)
    starts, spans = offsets[:-1], np.diff(offsets, axis=0)
    shares = (-(starts * spans).sum(1) / (spans**2).sum(1).clip(1e-300)).clip(0, 1)
    return float(np.abs(starts + shares[:, None] * spans).max(1).min(initial=np.inf))


class _Step:
    """The stretch of a branch ahead of a node, by distance along its tangent."""

    def __init__(self, family: Family, start: Node, moving: Mask) -> None:
        self.family, self.start, self.moving = family, start, moving
        self.scale, self._nodes = family.scale(start.place), {0.0: start}

    def at(self, length: float) -> Node:
        if length not in self._nodes:
            start = self.start
            guess, normal = start.place + length * start.tangent, start.tangent / self.scale**2
            self._nodes[length] = self.family.correct(guess, normal, start.sides, self.moving)
        return self._nodes[length]

    def is_gentle(self, length: float) -> bool:
        old, new = self.start.tangent / self.scale, self.at(length).tangent / self.scale
        miss = (self.at(length).place - self.start.place) / self.scale - length * old
        turn = old @ new / np.sqrt((old @ old) * (new @ new))
        return bool(turn > _LEAST_COSINE and np.abs(miss).max() < 0.15 * length + 1e-8)

    def _zero(self, function: Callable[[Node], float], low: float, high: float) -> float:
        return root(lambda length: float(function(self.at(length))), low, high)

    def first_stop(self, length: float) -> tuple[float, str, int]:
        """How far the step can go, what stops it, and the index of that guard or state."""
        end, stops = self.at(length), [(length, "", 0)]
        negative = (end.place[:-1] < 0) & ~self.family.search.system.signed
        if negative.any():
            old, new = self.start.place[:-1], end.place[:-1]
            i = min(np.flatnonzero(negative).tolist(), key=lambda i: old[i] / (old[i] - new[i]))
            # Stop just short: at 0 another branch crosses, and the corrector is singular.
            small = min(1e-6 * self.family.typical[i], old[i] / 2)
            length = self._zero(lambda node: node.place[i] - small, 0.0, length)
            end, stops = self.at(length), [(length, "empty", i)]
        for i in np.flatnonzero((end.guards > 0) != (end.sides > 0)).tolist():
            if self.start.guards[i] * end.guards[i] >= 0 and length > 1e-6:
                raise Lost  # it left this very corner and came back, so look closer
            stops.append((self._zero(lambda node, i=i: node.guards[i], 0.0, length), "corner", i))  # type: ignore[misc]
        low, high = self.family.bounds
        if not low <= end.place[-1] <= high:
            edge = low if end.place[-1] < low else high
            stops.append((self._zero(lambda node: node.place[-1] - edge, 0.0, length), "range", 0))
        return min(stops, key=lambda stop: (stop[0], not stop[1]))

    def crossings(self, length: float) -> list[tuple[float, str, complex, int]]:
        """Where eigenvalues cross the imaginary axis, with the change in how many grow."""
        before, after = self.start.growing, self.at(length).growing
        found, rank = [], min(before, after)
        turns = self.start.tangent[-1] * self.at(length).tangent[-1] < 0
        while rank < max(before, after):
            where = self._zero(lambda node, k=rank: node.eigenvalues[k].real, 0.0, length)  # type: ignore[misc]
            values = self.at(where).eigenvalues
            pair = abs(values[rank].imag) > 1e-9 * np.abs(values).max()
            kind = "hopf" if pair else "fold" if turns else "transcritical"
            found.append((where, kind, values[rank], (1 + pair) * (1 if after > before else -1)))
            rank += 1 + pair
        if turns and before % 2 != after % 2 and abs(after - before) == 1 and length > 0.01:
            # A fold can hide a Hopf point that undoes its change, so pass it in short steps.
            raise Lost
        return sorted(found, key=lambda crossing: crossing[0])


def trace(family: Family, node: Node, moving: Mask) -> TracedBranch:
    """Follow the tangent of `node` until the branch ends."""
    path, length, first = TracedBranch(), _LONGEST_STEP / 4, node.place
    path.add(node.place, node.growing)
    for count in range(_MOST_STEPS):
        step = _Step(family, node, moving)
        try:
            if not step.is_gentle(length):
                raise Lost
            taken, stop, index = step.first_stop(length)
            crossings = step.crossings(taken)
        except Lost:
            length *= 0.43
            if length < _SHORTEST_STEP:
                break
            continue
        growing = node.growing
        for where, kind, value, change in crossings:
            path.events.append((kind, step.at(where), value))
            path.add(step.at(where).place, growing)
            path.add(step.at(where).place, growing := growing + change)
        previous, node = node, step.at(taken)
        path.add(node.place, node.growing)
        length = min(1.6 * length, _LONGEST_STEP)
        if stop == "empty":
            place = node.place - node.tangent * node.place[index] / node.tangent[index]
            place[:-1][np.abs(place[:-1]) < 1e-2 * np.abs(node.place[:-1])] = 0.0
            path.add(place, node.growing)
        elif stop == "corner":
            path.events.append(("border", node, 0j))
            beyond = _round_corner(family, node, index, moving)
            node, length, stop = beyond or node, _LONGEST_STEP / 20, "" if beyond else "jump"
            path.add(node.place, node.growing)
        elif count > 20 and len(path.places) > 20 and _passes(family, first, previous, node):
            path.add(first, node.growing)
            stop = "loop"
        if stop:
            path.ending = stop
            return path
        if np.abs(node.place[:-1]).max() > 1e12 * family.typical.max() > 0:
            break
    path.ending = "lost"
    return path


def _passes(family: Family, place: Array, a: Node, b: Node) -> bool:
    ahead = a.tangent / family.scale(place) ** 2
    between = (a.place - place) @ ahead < 0 <= (b.place - place) @ ahead
    return bool(between and distance(family, place, np.array([a.place, b.place])) < 3e-3)


def _round_corner(family: Family, node: Node, index: int, moving: Mask) -> Node | None:
    """The same place under the formulas beyond a switch; None if the rates jump there."""
    normal, scale = node.slopes[family.size + index], family.scale(node.place)
    normal = normal if node.sides[index] == 0 else -normal
    across = normal * scale**2 / np.abs(normal * scale).max()
    sides = family.sides(node.place + 1e-7 * across)
    try:
        beyond = family.correct(node.place, normal, sides, moving)
    except Lost:
        return None
    return beyond if np.abs((beyond.place - node.place) / scale).max() < 1e-6 else None

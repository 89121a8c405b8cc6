"""Pseudo-arclength continuation of one branch, through folds and around corners.

A step of length h predicts point + h * tangent, and corrects that within the plane normal to the
tangent. Lengths and distances are in units of `Family.scale`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import numpy as np

from ....common.arrays import Array, Mask
from ....steady.system import TINY
from .brackets import brackets
from .crossings import Crossing, Detection, crossings_within, root
from .family import Family, Node, Spectrum, StepRejected

_LONGEST_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.08, 1e-9, 6000
_FIRST_STEP, _STEP_AFTER_CORNER = _LONGEST_STEP / 4, _LONGEST_STEP / 20
_GROWTH, _SHRINKAGE = 1.6, 0.43
# A step is kept if the tangent turns by under 10 degrees, and the prediction misses by little.
_LEAST_COSINE, _MOST_MISS, _MISS_FLOOR = 0.985, 0.15, 1e-8
_TOUCHING = 1e-6  # points this close are one
_PAST_CORNER = 1e-7
_NEARLY_EMPTY = 1e-6  # of a state's typical size
_EMPTIED_TOO = 1e-2  # a state that falls to this share of itself as another empties is empty too
_SHORTEST_LOOP, _LOOP_GAP = 20, 3e-3  # in steps; and how near its start a loop must pass
_UNBOUNDED = 1e12  # times the largest typical size


class Stop(Enum):
    """What cuts a step short, or ends a branch."""

    RANGE = auto()  # an end of the parameter's range
    EMPTY = auto()  # a state reaches 0
    CORNER = auto()  # a switch changes sides; this ends a branch only if the rates jump there
    LOOP = auto()
    LOST = auto()


class _Reach(NamedTuple):
    length: float
    stop: Stop | None = None
    which: int = 0  # the index of the state that empties, or of the switch


@dataclass
class TracedBranch:
    """A point where stability changes is listed twice, once for each side."""

    points: list[Array] = field(default_factory=list)
    stable: list[bool] = field(default_factory=list)
    detections: list[Detection] = field(default_factory=list)
    ending: Stop = Stop.RANGE

    def add(self, point: Array, growing: int) -> None:
        self.points.append(point)
        self.stable.append(growing == 0)

    def cross(self, crossings: list[Crossing], growing: int) -> None:
        """`growing` counts the eigenvalues that grow before the first."""
        for _, detection, change in crossings:
            self.detections.append(detection)
            if change:
                self.add(detection.point, growing)
                growing += change
                self.add(detection.point, growing)


def distance(family: Family, point: Array, line: Array) -> float:
    """From a point to a line of points, in its own scale."""
    offsets = (line - point) / family.scale(point)
    starts, spans = offsets[:-1], np.diff(offsets, axis=0)
    shares = (-(starts * spans).sum(1) / (spans**2).sum(1).clip(TINY)).clip(0, 1)
    return float(np.abs(starts + shares[:, None] * spans).max(1).min(initial=np.inf))


class _Stretch:
    """The stretch of a branch ahead of a node, by distance along its tangent."""

    def __init__(self, family: Family, start: Node, moving: Mask) -> None:
        self.family, self.start, self.moving = family, start, moving
        self.scale, self._nodes = family.scale(start.point), {0.0: start}

    def at(self, length: float) -> Node:
        nodes, start = self._nodes, self.start
        if length not in nodes:
            guess = start.point + length * start.tangent
            if length < max(nodes):  # the chord keeps to this branch where another crosses it
                a, b = max(x for x in nodes if x < length), min(x for x in nodes if x > length)
                guess = nodes[a].point + (nodes[b].point - nodes[a].point) * (length - a) / (b - a)
            normal = start.tangent / self.scale**2
            nodes[length] = self.family.correct(guess, normal, start.sides, self.moving)
        return nodes[length]

    def is_gentle(self, length: float) -> bool:
        old, new = self.start.tangent / self.scale, self.at(length).tangent / self.scale
        miss = (self.at(length).point - self.start.point) / self.scale - length * old
        turn = old @ new / np.sqrt((old @ old) * (new @ new))
        return bool(turn > _LEAST_COSINE and np.abs(miss).max() < _MOST_MISS * length + _MISS_FLOOR)

    def _zero(self, function: Callable[[Node], float], length: float) -> float:
        return root(lambda along: float(function(self.at(along))), 0.0, length)

    def reach(self, length: float) -> _Reach:
        """How much of `length` the step can go, and what stops it."""
        end, reach = self.at(length), _Reach(length)
        negative = (end.point[:-1] < 0) & ~self.family.search.system.signed
        if negative.any():
            old, new = self.start.point[:-1], end.point[:-1]
            i = min(np.flatnonzero(negative).tolist(), key=lambda i: old[i] / (old[i] - new[i]))
            # Stop just short: at 0 another branch crosses, and the corrector is singular.
            small = min(_NEARLY_EMPTY * self.family.typical[i], old[i] / 2)
            length = self._zero(lambda node: node.point[i] - small, length)
            end, reach = self.at(length), _Reach(length, Stop.EMPTY, i)
        reaches = [reach]
        for i in np.flatnonzero(np.where(end.sides > 0, end.guards < 0, end.guards > 0)).tolist():
            if self.start.guards[i] * end.guards[i] >= 0 and length > _TOUCHING:
                raise StepRejected  # it left this very corner and came back, so look closer
            reaches.append(_Reach(self._zero(partial(_guard, i), length), Stop.CORNER, i))
        low, high = self.family.bounds
        if not low <= end.point[-1] <= high:
            edge = low if end.point[-1] < low else high
            to_edge = self._zero(lambda node: node.point[-1] - edge, length)
            reaches.append(_Reach(to_edge, Stop.RANGE))
        return min(reaches, key=lambda each: (each.length, each.stop is None))

    def crossings(self, length: float, previous: Node | None) -> list[Crossing]:
        """Where eigenvalues meet the imaginary axis. `previous` is the node before the start."""
        start, before = self.start, None
        if previous:
            ahead = start.tangent / self.scale
            before = float((previous.point - start.point) / self.scale @ ahead / (ahead @ ahead))

        def spectrum(along: float) -> Spectrum:
            return (previous if previous and along < 0 else self.at(along)).spectrum

        found = brackets(spectrum, 0.0, length, before if before and before < 0 else None)
        return [crossing for a, b in found for crossing in crossings_within(self.at, a, b)]


def _guard(index: int, node: Node) -> float:
    return float(node.guards[index])


def trace(family: Family, node: Node, moving: Mask) -> TracedBranch:
    """Follow the tangent of `node` until the branch ends."""
    branch, length, first = TracedBranch(), _FIRST_STEP, node.point
    branch.add(node.point, node.growing)
    previous = None
    for count in range(_MOST_STEPS):
        step = _Stretch(family, node, moving)
        try:
            if not step.is_gentle(length):
                raise StepRejected
            taken, stop, index = step.reach(length)
            crossings = step.crossings(taken, previous)
        except StepRejected:
            length *= _SHRINKAGE
            if length < _SHORTEST_STEP:
                break
            continue
        branch.cross(crossings, node.growing)
        previous, node = node, step.at(taken)
        branch.add(node.point, node.growing)
        length = min(_GROWTH * length, _LONGEST_STEP)
        may_loop = min(count, len(branch.points)) > _SHORTEST_LOOP
        if stop is Stop.EMPTY:
            point = node.point - node.tangent * node.point[index] / node.tangent[index]
            point[:-1][np.abs(point[:-1]) < _EMPTIED_TOO * np.abs(node.point[:-1])] = 0.0
            branch.add(point, node.growing)
        elif stop is Stop.CORNER:
            branch.detections.append(Detection("border", node.point))
            beyond = _round_corner(family, node, index, moving)
            if beyond:
                previous, node, length, stop = None, beyond, _STEP_AFTER_CORNER, None
            branch.add(node.point, node.growing)
        elif may_loop and _passes(family, first, previous, node):
            branch.add(first, node.growing)
            stop = Stop.LOOP
        if stop:
            branch.ending = stop
            return branch
        if np.abs(node.point[:-1]).max() > _UNBOUNDED * family.typical.max() > 0:
            break
    branch.ending = Stop.LOST
    return branch


def _passes(family: Family, point: Array, a: Node, b: Node) -> bool:
    """Whether the step from `a` to `b` goes through `point`."""
    ahead = a.tangent / family.scale(point) ** 2
    between = (a.point - point) @ ahead < 0 <= (b.point - point) @ ahead
    return bool(between and distance(family, point, np.array([a.point, b.point])) < _LOOP_GAP)


def _round_corner(family: Family, node: Node, index: int, moving: Mask) -> Node | None:
    """The same point under the formulas beyond a switch; None if the rates jump there."""
    normal, scale = node.slopes[family.size + index], family.scale(node.point)
    normal = normal if node.sides[index] == 0 else -normal
    across = normal * scale**2 / np.abs(normal * scale).max()
    sides = family.sides(node.point + _PAST_CORNER * across)
    try:
        beyond = family.correct(node.point, normal, sides, moving)
    except StepRejected:
        return None
    return beyond if np.abs((beyond.point - node.point) / scale).max() < _TOUCHING else None

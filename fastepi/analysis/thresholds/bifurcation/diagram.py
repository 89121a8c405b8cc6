"""Finding every branch: the disease-free one, those that leave it, and those that touch nothing."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ....common.arrays import Array
from ....steady.field import COMPILED_UNKNOWNS
from ....steady.search import EquilibriumSearch
from .crossings import Detection, PointKind
from .disease_free import DiseaseFree
from .family import Family, Node, StepRejected
from .normal_forms import Hopf, NormalForms, Transcritical
from .tracing import Stop, TracedBranch, distance, trace

_MOST_BRANCHES = 60
# How many values of the parameter the disease-free branch is solved at.
_GRID, _GRID_IF_LARGE = 161, 21
# How many values are searched for equilibria to trace from, and also how many starts each gets.
_SEEDS, _SEEDS_IF_LARGE = 24, 2
# Those values avoid round numbers, where special points tend to lie.
_OFFSET = 0.381966  # the share of a step by which each is shifted
_INSET, _INSET_FROM_ZERO = 1.3e-8, 1.3e-4  # shares of the range: two more lie inside its ends
_WIDE = 30  # a range whose ends are this factor apart gets even ratios too
_LEAST_SHARE = 1e-4  # of its high end, where those begin if the range reaches 0
_SAME_STATE = 1e-6  # relative
# In units of `Family.scale`.
_SAME_POINT, _SAME_ON_ONE_BRANCH, _ON_BRANCH, _DEPARTURE = 1e-4, 1e-6, 6e-3, 2e-3
_AT_END = 1e-12


@dataclass(frozen=True)
class SpecialPoint:
    kind: PointKind
    point: Array
    normal_form: Transcritical | Hopf | None
    frequency: float  # of a Hopf point, and else 0
    is_double: bool  # a fold with two eigenvalues at 0: a Bogdanov-Takens point


class Diagram:
    def __init__(self, search: EquilibriumSearch, bounds: tuple[float, float]) -> None:
        self.search, self.family = search, Family(search, bounds)
        self._forms, self._small = NormalForms(self.family), len(search.states) < COMPILED_UNKNOWNS
        self.branches: list[TracedBranch] = []
        self.special_points: list[SpecialPoint] = []
        self.unfinished: list[float] = []  # values at which a branch or a search was lost
        self._doubts: list[Array] = []  # where an eigenvalue meets the axis at no known point
        self._departures: list[tuple[Array, Transcritical]] = []
        seeds = self._seeds()
        grid = self._grid(_GRID if self._small else _GRID_IF_LARGE)
        for branch in DiseaseFree(self.family).branches(grid):
            self._record_all(branch)
            self.branches.append(branch)
        for point, crossing in self._departures:
            self._widen_typical(point, crossing)
        while (self._departures or seeds) and len(self.branches) < _MOST_BRANCHES:
            if self._departures:
                self._depart(*self._departures.pop(0))
            else:
                self._follow(seeds.pop(0))
        self.is_cut_short = bool(self._departures or seeds)
        self.special_points.sort(key=lambda special: special.point[-1])

    @property
    def unexplained(self) -> list[float]:
        """Values inside the range at which stability may change, with no special point there."""
        known = [*self.family.bounds, *(special.point[-1] for special in self.special_points)]
        return sorted(point[-1] for point in self._doubts if not self._is_at(point, known))

    def _grid(self, count: int, inside: bool = False) -> Array:
        """Even steps, and over a wide range even ratios too. `inside` avoids round numbers."""
        low, high = self.family.bounds
        shares = (np.arange(count) + _OFFSET) / count if inside else np.linspace(0, 1, count)
        grid = low + shares * (high - low)
        if inside:
            for end, inwards in ((low, high - low), (high, low - high)):
                grid = np.append(grid, end + inwards * (_INSET if end else _INSET_FROM_ZERO))
        least = low if low > 0 else _LEAST_SHARE * high
        if least > 0 and high > _WIDE * least:
            grid = np.append(grid, least * (high / least) ** shares[1:-1])
        return np.unique(grid)

    def _seeds(self) -> list[Array]:
        """Equilibria at values all along the range, those with most empty states first."""
        search, count = self.search, _SEEDS if self._small else _SEEDS_IF_LARGE
        rows = self._grid(count, inside=True)[:, None]
        found = search(rows, starts=count)
        self.unfinished += rows[~found.complete & found.exists.any(1), 0].tolist()
        self.family.typical = np.abs(found.points[found.exists]).max(0, initial=0.0)
        healthy, _ = search.disease_free(rows)
        is_main = np.isclose(found.points, healthy[:, None], rtol=_SAME_STATE, atol=0).all(2)
        member, index = np.nonzero(found.exists & ~is_main)
        seeds = np.hstack([found.points[member, index], rows[member]])
        return sorted(seeds, key=np.count_nonzero)

    def _record_all(self, branch: TracedBranch) -> None:
        earlier = len(self.special_points)
        for detection in branch.detections:
            self._record(detection, earlier)

    def _record(self, detection: Detection, earlier: int) -> None:
        """The first `earlier` points are from other branches, which locate them less alike."""
        kind, point, eigenvalue, is_double = detection
        low, high = self.family.bounds
        if kind is None:
            self._doubts.append(point)
            return
        if kind == "fold" and not low <= point[-1] <= high:  # a step may turn just outside
            return
        margin = min(point[-1] - low, high - point[-1])
        if kind == "border" and margin < _AT_END * self.family.scale(point)[-1]:
            return  # a tie at an end of the range divides nothing within it
        frequency = abs(eigenvalue.imag) if kind == "hopf" else 0.0
        for i, known in enumerate(self.special_points):
            is_alike = known.kind == kind and math.isclose(known.frequency, frequency, rel_tol=1e-3)
            same = _SAME_POINT if i < earlier else _SAME_ON_ONE_BRANCH
            if is_alike and self._gap(known.point, point) < same:
                return
        normal_form: Transcritical | Hopf | None = None
        if kind == "hopf":
            normal_form = self._forms.hopf(point, frequency)
        elif kind == "transcritical":
            normal_form = self._forms.transcritical(point)
            if normal_form:
                self._departures.append((point, normal_form))
        self.special_points.append(SpecialPoint(kind, point, normal_form, frequency, is_double))

    def _is_at(self, point: Array, values: Iterable[float]) -> bool:
        margin = min(abs(point[-1] - value) for value in values)
        return bool(margin < _SAME_POINT * self.family.scale(point)[-1])

    def _gap(self, a: Array, b: Array) -> float:
        return float(np.abs((a - b) / self.family.scale(a)).max())

    def _is_traced(self, point: Array) -> bool:
        for branch in self.branches:
            line = np.array(branch.points)
            same_face = ((line != 0).any(0) == (point != 0))[:-1] | self.search.system.signed
            if same_face.all() and distance(self.family, point, line) < _ON_BRANCH:
                return True
        return False

    def _widen_typical(self, point: Array, crossing: Transcritical) -> None:
        """Give a size to states that no seed holds: theirs when the others have changed wholly."""
        held, typical = point[:-1] != 0, self.family.typical
        pace = np.abs(crossing.w[held] / point[:-1][held]).max(initial=0.0)
        if pace > 0:
            self.family.typical = np.where(typical > 0, typical, np.abs(crossing.w) / pace)

    def _depart(self, point: Array, crossing: Transcritical) -> None:
        """Switch to the branch that leaves a transcritical point.

        On the centre manifold, dz/dt = a z**2 / 2 + b z dp, so that branch has dp = -a z / (2 b).
        """
        family = self.family
        self._widen_typical(point, crossing)
        scale, w = family.scale(point), np.append(crossing.w, 0.0)
        normal = np.where(point == 0, w / scale**2, 0.0)
        w[-1] = -crossing.a / (2 * crossing.b) if crossing.b else 0.0
        guess = point + _DEPARTURE * w / np.abs(w / scale).max()
        try:
            moving = family.moving(guess)
            node = family.correct(guess, normal, family.sides(guess), moving)
        except StepRejected:
            self.unfinished.append(point[-1])
            return
        low, high = family.bounds
        if low <= node.point[-1] <= high and not self._is_traced(node.point):
            branch = trace(family, node, moving)
            self._inspect(branch)
            branch.points.insert(0, point)
            branch.stable.insert(0, branch.stable[0])
            self.branches.append(branch)

    def _follow(self, seed: Array) -> None:
        """Both ways from a seed, unless it lies on a known branch."""
        if self._is_traced(seed):
            return
        family = self.family
        moving, sides, forwards = family.moving(seed), family.sides(seed), np.eye(len(seed))[-1]
        try:
            ways: list[Node] = [family.correct(seed, s * forwards, sides, moving) for s in (1, -1)]
        except StepRejected:
            self.unfinished.append(seed[-1])
            return
        branch = trace(family, ways[0], moving)
        self._inspect(branch)
        if branch.ending is not Stop.LOOP:
            back = trace(family, ways[1], moving)
            self._inspect(back)
            # Both ways begin with the seed, which is kept once.
            branch.points = [*reversed(back.points[1:]), *branch.points]
            branch.stable = [*reversed(back.stable[1:]), *branch.stable]
        self.branches.append(branch)

    def _inspect(self, branch: TracedBranch) -> None:
        """Record the special points along a branch, and how it ended."""
        family, end = self.family, branch.points[-1]
        self._record_all(branch)
        if self._is_at(end, family.bounds):
            return
        if branch.ending is Stop.LOST:
            self.unfinished.append(end[-1])
        elif (
            branch.ending is Stop.EMPTY
            and not family.moving(end).all()
            and self._forms.transcritical(end)
        ):
            self._record(Detection("transcritical", end), len(self.special_points))

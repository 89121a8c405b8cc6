"""Finding every branch: the disease-free one, those that leave it, and those that touch nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ....common.arrays import Array
from ....steady.field import COMPILED_UNKNOWNS
from ....steady.search import Search, signs
from .family import Family, Lost, Node
from .normal_forms import Crossing, NormalForms
from .tracing import TracedBranch, distance, root, trace

_MOST_BRANCHES = 60


@dataclass
class SpecialPoint:
    kind: str
    place: Array
    details: dict[str, float | str] = field(default_factory=dict)


class Diagram:
    def __init__(self, search: Search, bounds: tuple[float, float]) -> None:
        self.search, self.family = search, Family(search, bounds)
        self._forms, self._small = NormalForms(self.family), len(search.states) < COMPILED_UNKNOWNS
        self.paths: list[TracedBranch] = []
        self.events: list[SpecialPoint] = []
        self.unfinished: list[float] = []  # values at which a branch or a search was lost
        self._departures: list[tuple[Array, Crossing]] = []
        seeds = self._seeds()
        self._disease_free()
        for place, crossing in self._departures:
            self._widen_typical(place, crossing)
        while (self._departures or seeds) and len(self.paths) < _MOST_BRANCHES:
            if self._departures:
                self._depart(*self._departures.pop(0))
            elif not self._is_traced(seed := seeds.pop(0)):
                self._follow(seed)
        self.is_cut_short = bool(self._departures or seeds)
        self.events.sort(key=lambda event: event.place[-1])

    def _grid(self, count: int, inside: bool = False) -> Array:
        """Even steps, and over a wide range even ratios too. `inside` avoids round numbers."""
        low, high = self.family.bounds
        shares = (np.arange(count) + 0.381966) / count if inside else np.linspace(0, 1, count)
        grid = low + shares * (high - low)
        if inside:
            grid = np.append(grid, [low + 1.3e-4 * (high - low), high - 1.3e-4 * (high - low)])
        if (least := low if low > 0 else 1e-4 * high) > 0 and high > 30 * least:
            grid = np.append(grid, least * (high / least) ** shares[1:-1])
        return np.unique(grid)

    def _seeds(self) -> list[Array]:
        """Equilibria at values all along the range, those with most empty states first."""
        search, rows = self.search, self._grid(24 if self._small else 2, inside=True)[:, None]
        found = search(rows, starts=24 if self._small else 2)
        self.unfinished += rows[~found.complete & found.exists.any(1), 0].tolist()
        self.family.typical = np.abs(found.points[found.exists]).max(0, initial=0.0)
        healthy, _ = search.disease_free(rows)
        is_main = np.isclose(found.points, healthy[:, None], rtol=1e-6, atol=0).all(2)
        member, index = np.nonzero(found.exists & ~is_main)
        seeds = np.hstack([found.points[member, index], rows[member]])
        return sorted(seeds, key=np.count_nonzero)

    def _at_rest(self, values: Array) -> tuple[Array, Array]:
        """Disease-free places and their Jacobians; NaN where there is none."""
        rows = values[:, None]
        points, exists = self.search.disease_free(rows)
        points[~exists] = np.nan
        return np.hstack([points, rows]), self.search.system.field(points, rows)[1]

    def _disease_free(self) -> None:
        """Solved at each value, since it may be one of a continuum, which has no tangent."""
        search, system = self.search, self.search.system
        grid = self._grid(161 if self._small else 21)
        places, slopes = self._at_rest(grid)
        exists = np.asarray(np.isfinite(slopes).all((1, 2)) & np.isfinite(places).all(1))
        healthy = [k for k, i in enumerate(system.free) if not search.infected[i]]

        def leading(jacobian: Array, block: list[int] | None) -> complex:
            """Of one strain, or of the uninfected states."""
            whole = jacobian if block else system.reduced(jacobian)
            part = whole[np.ix_(block or healthy, block or healthy)]
            if not part.size or not np.isfinite(part).all():
                return complex(math.nan)
            values = np.linalg.eigvals(part).astype(complex)
            values = values if block else values[signs(np.abs(values) + 0j) != 0]
            return complex(values[values.real.argmax()]) if values.size else complex(-1)

        blocks = [*search.strains, None]
        rates = np.array([[leading(s, block).real for block in blocks] for s in slopes])
        rates[~exists] = np.nan
        path = TracedBranch()
        for i, place in enumerate(places):
            if exists[i]:
                path.add(place, int((rates[i] > 0).sum()))
            if i + 1 == len(grid) or not exists[i] or not exists[i + 1]:
                self.paths += [path] if len(path.places) > 1 else []
                path = TracedBranch()
                continue
            found = []
            for k in np.flatnonzero((rates[i] > 0) != (rates[i + 1] > 0)).tolist():

                def lead(x: float, k: int = k) -> complex:
                    return leading(self._at_rest(np.array([x]))[1][0], blocks[k])

                value = root(lambda x: lead(x).real, grid[i], grid[i + 1])
                found.append((value, lead(value), rates[i : i + 2, k]))
            growing = int((rates[i] > 0).sum())
            for value, eigenvalue, ends in sorted(found, key=lambda entry: entry[0]):
                (place,), (jacobian,) = self._at_rest(np.array([value]))
                path.add(place, growing)
                path.add(place, growing := growing + (1 if ends[1] > 0 else -1))
                jumps = not abs(eigenvalue.real) <= 1e-7 * np.abs(ends).max()
                kind = "border" if jumps else "hopf" if eigenvalue.imag else "transcritical"
                self._record(kind, place, jacobian, eigenvalue)

    def _record(self, kind: str, place: Array, jacobian: Array | None, eigenvalue: complex) -> None:
        if any(e.kind == kind and self._gap(e.place, place) < 1e-4 for e in self.events):
            return
        event = SpecialPoint(kind, place)
        if kind == "hopf" and jacobian is not None:
            frequency = abs(eigenvalue.imag)
            lyapunov, criticality = self._forms.hopf(place, jacobian, frequency)
            event.details = {"criticality": criticality, "period": 2 * math.pi / frequency}
            event.details["lyapunov"] = lyapunov
        elif kind == "transcritical" and (crossing := self._forms.crossing(place)):
            event.details = {"direction": crossing.direction, "a": crossing.a, "b": crossing.b}
            self._departures.append((place, crossing))
        self.events.append(event)

    def _gap(self, a: Array, b: Array) -> float:
        return float(np.abs((a - b) / self.family.scale(a)).max())

    def _is_traced(self, place: Array) -> bool:
        for path in self.paths:
            line = np.array(path.places)
            same_face = ((line != 0).any(0) == (place != 0))[:-1] | self.search.system.signed
            if same_face.all() and distance(self.family, place, line) < 6e-3:
                return True
        return False

    def _widen_typical(self, place: Array, crossing: Crossing) -> None:
        """Give a size to states that no seed holds: theirs when the others have changed wholly."""
        held, typical = place[:-1] != 0, self.family.typical
        pace = np.abs(crossing.w[held] / place[:-1][held]).max(initial=0.0)
        if pace > 0:
            self.family.typical = np.where(typical > 0, typical, np.abs(crossing.w) / pace)

    def _depart(self, place: Array, crossing: Crossing) -> None:
        """Switch to the branch that leaves a transcritical point."""
        family = self.family
        self._widen_typical(place, crossing)
        scale, w = family.scale(place), np.append(crossing.w, 0.0)
        normal = np.where(place == 0, w / scale**2, 0.0)
        w[-1] = -crossing.a / (2 * crossing.b) if crossing.b else 0.0
        guess = place + 2e-3 * w / np.abs(w / scale).max()
        try:
            moving = family.moving(guess)
            node = family.correct(guess, normal, family.sides(guess), moving)
        except Lost:
            self.unfinished.append(place[-1])
            return
        low, high = family.bounds
        if low <= node.place[-1] <= high and not self._is_traced(node.place):
            path = trace(family, node, moving)
            self._keep(path)
            path.places.insert(0, place)
            path.stable.insert(0, path.stable[0])
            self.paths.append(path)

    def _follow(self, seed: Array) -> None:
        """Both ways from a seed."""
        family = self.family
        moving, sides, forwards = family.moving(seed), family.sides(seed), np.eye(len(seed))[-1]
        try:
            ways: list[Node] = [family.correct(seed, s * forwards, sides, moving) for s in (1, -1)]
        except Lost:
            self.unfinished.append(seed[-1])
            return
        path = trace(family, ways[0], moving)
        self._keep(path)
        if path.ending != "loop":
            back = trace(family, ways[1], moving)
            self._keep(back)
            path.places[:0], path.stable[:0] = back.places[:0:-1], back.stable[:0:-1]
        self.paths.append(path)

    def _keep(self, path: TracedBranch) -> None:
        family, end = self.family, path.places[-1]
        for kind, node, eigenvalue in path.events:
            self._record(kind, node.place, node.slopes[: family.size, :-1], eigenvalue)
        margin = min(abs(end[-1] - edge) for edge in family.bounds) / family.scale(end)[-1]
        if margin < 1e-4:
            return
        if path.ending == "lost":
            self.unfinished.append(end[-1])
        elif path.ending == "empty" and not family.moving(end).all() and self._forms.crossing(end):
            self._record("transcritical", end, None, 0j)

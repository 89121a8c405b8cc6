"""The disease-free branch. It is solved at each value, since a continuum has no tangent."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ....common.arrays import Array
from ....steady.field import eigenvalues
from ....steady.search import are_zero, real_signs
from .brackets import brackets
from .crossings import Crossing, Detection, PointKind, root
from .family import Family, Spectrum
from .tracing import TracedBranch

_JUMP = 1e-7  # an eigenvalue that keeps this share of its size at its root has jumped across 0


class _Rest(NamedTuple):
    point: Array
    spectrum: Spectrum  # each strain's leading eigenvalue, then those of the uninfected states

    @property
    def growing(self) -> int:
        return int((self.spectrum.real > 0).sum())


class DiseaseFree:
    def __init__(self, family: Family) -> None:
        self._family, self._search = family, family.search

    def branches(self, grid: Array) -> Iterator[TracedBranch]:
        """One for each run of values at which the state exists."""
        rests = self._solve(grid)
        for exists, group in groupby(rests, lambda rest: bool(np.isfinite(rest.point).all())):
            if exists and len(run := list(group)) > 1:
                branch = TracedBranch()
                branch.add(run[0].point, run[0].growing)
                for previous, start, end in zip([None, *run], run, run[1:], strict=False):
                    branch.cross(self._crossings(previous, start, end), start.growing)
                    branch.add(end.point, end.growing)
                yield branch

    def _solve(self, values: Array) -> list[_Rest]:
        search, system, rows = self._search, self._search.system, values[:, None]
        states, exists = search.disease_free(rows)
        states[~exists] = np.nan
        jacobians = system.field(states, rows)[1]
        exists &= np.isfinite(jacobians).all((1, 2))
        healthy = np.flatnonzero(~search.infected[system.free]).tolist()
        others = _block(system.reduced(jacobians), healthy)
        others[are_zero(others)] = -1.0  # these run along a continuum, and never grow
        leading = [_falling(_block(jacobians, strain))[:, :1] for strain in search.strains]
        spectra = np.hstack([*leading, _falling(others)])
        states[~exists] = spectra[~exists] = np.nan
        return list(map(_Rest, np.hstack([states, rows]), spectra))

    def _crossings(self, previous: _Rest | None, start: _Rest, end: _Rest) -> list[Crossing]:
        origin, unit = start.point[-1], self._family.scale(end.point)[-1]
        length = (end.point[-1] - origin) / unit
        known, before = {0.0: start, length: end}, None
        if previous:
            before = (previous.point[-1] - origin) / unit
            known[before] = previous

        def at(along: float) -> _Rest:
            if along not in known:
                (known[along],) = self._solve(np.array([origin + along * unit]))
            return known[along]

        def real_part(k: int, along: float) -> float:
            return float(at(along).spectrum[k].real)

        sizes, found = np.abs([rest.spectrum.real for rest in known.values()]).max(0), []
        for a, b in brackets(lambda along: at(along).spectrum, 0.0, length, before):
            old, new = at(a).spectrum.real, at(b).spectrum.real
            changed = np.flatnonzero((old > 0) != (new > 0)).tolist()
            if (real_signs(at(a).spectrum) == real_signs(at(b).spectrum)).all() and not changed:
                found.append(Crossing(b, Detection(None, at(b).point), 0))
            for k in changed:
                point, spectrum = at(along := root(partial(real_part, k), a, b))
                kind: PointKind = "hopf" if spectrum[k].imag else "transcritical"
                if not abs(spectrum[k].real) <= _JUMP * sizes[k]:
                    kind = "border"
                detection = Detection(kind, point, spectrum[k])
                found.append(Crossing(along, detection, 1 if new[k] > 0 else -1))
        return sorted(found, key=lambda crossing: crossing.length)


def _block(matrices: Array, states: list[int]) -> Spectrum:
    return eigenvalues(matrices[:, states][:, :, states])


def _falling(spectra: Spectrum) -> Spectrum:
    """Each row by falling real part."""
    return -np.sort(-spectra)

"""All admissible equilibria of each member, with their stability."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array, Mask
from ..compiler.function import CompiledFunction
from ..errors import InputError
from ..expressions.derivatives import jacobian
from ..expressions.graph import ZERO, Expr, substitute, symbols, total
from ..expressions.ties import held_at
from ..model.infection import Infection
from .closed_form import cycles
from .field import COMPILED_UNKNOWNS, Inputs, eigenvalues
from .force_scan import ForceScan
from .newton import newton, settle
from .next_generation import NextGeneration
from .reproduction_number import ReproductionNumber
from .routh import growing_modes
from .system import SteadySystem, initial_state, without_counters

# A real part below this share of the largest eigenvalue is zero, as far as rounding can tell.
_NEUTRAL = 1e-13
_SAME = 1e-6  # two points are one if no state differs by more, relatively
_NEGLIGIBLE = 1e-14  # of a point's largest state
_DOUBLES_AT_ONCE = 4_000_000
# Starts of Newton's method for a member. One whose search seems incomplete gets more.
_STARTS, _STARTS_IF_LARGE, _MORE_STARTS = 24, 6, 8
_POLISHING_STEPS = 8
# The ranges that starts are drawn from, as powers of ten; see `_factors`.
_OWN_POWERS, _LADDER_POWERS, _RUNG_POWERS, _WIDE_POWERS = (-1.5, 0.3), (-7, 0), (-1, 0), (-4, 3)
_SHARE_WITHOUT_STRAIN = 0.35  # of the starts


@dataclass(frozen=True)
class EquilibriumBatch:
    """Members x equilibria, by rising infection and padded with NaN."""

    points: Array
    growing: Array  # how many eigenvalues have a positive real part
    neutral: Mask  # whether any has none
    prevalence: Array  # the sum of the infected states; 0 in a model with none
    complete: Mask  # for each member: nothing shows that an equilibrium was missed

    @property
    def exists(self) -> Mask:
        return np.isfinite(self.prevalence)

    @property
    def endemic(self) -> Mask:
        return self.prevalence > 0

    @property
    def stable(self) -> Mask:
        return (self.growing == 0) & ~self.neutral


def real_signs(values: NDArray[np.complex128]) -> Array:
    """The signs of the real parts of each row of eigenvalues, with 0 for those lost in rounding."""
    noise = _NEUTRAL * np.abs(values).max(-1, keepdims=True, initial=0.0)
    return np.where(np.abs(values.real) <= noise, 0.0, np.sign(values.real))


def are_zero(values: NDArray[np.complex128]) -> Mask:
    """Which eigenvalues in each row are 0 but for rounding."""
    sizes = np.abs(values)
    return np.asarray(sizes <= _NEUTRAL * sizes.max(-1, keepdims=True, initial=0.0))


class EquilibriumSearch:
    """By a scan over the force of infection where that applies, and else from many starts."""

    def __init__(self, inputs: Inputs, time: Expr = ZERO) -> None:
        model = inputs.model
        if not model.states:
            raise InputError("equilibria need a model with [states]")
        self.inputs, self.time, infection = inputs, time, Infection(model)
        self.ngm: NextGeneration | None = None
        self.why_no_ngm = ""
        try:
            self.ngm = NextGeneration(inputs, time, infection=infection)
        except InputError as error:
            self.why_no_ngm = error.cause
        infected = self.ngm.infected if self.ngm else []
        frozen = held_at(model.derivatives.values(), time)
        rates = dict(zip(model.derivatives, frozen, strict=True))
        kept = without_counters(rates, infected)
        self.counters = [state for state in rates if state not in kept]
        if not kept:
            raise InputError("no rate depends on any state, so there is no equilibrium to find")
        start: Mapping[str, Expr] = initial_state(inputs)
        if self.ngm:
            start = infection.before_infection(start)
        self.system = SteadySystem(
            {s: rates[s] for s in kept}, start, inputs, infected, compiled=True
        )
        self.states, self.infected = kept, np.isin(kept, infected)
        self._arrivals = substitute([rates[s] for s in infected], dict.fromkeys(infected, ZERO))

    @cached_property
    def r0(self) -> ReproductionNumber | None:
        return ReproductionNumber(self.ngm, compiled=False) if self.ngm else None

    @cached_property
    def strains(self) -> list[list[int]]:
        """The sets of infected states that can each keep an infection going alone."""
        indices = np.flatnonzero(self.infected)
        reads = [set(symbols(self.system.rates[i])) for i in indices]
        links = np.array([[self.states[j] in read for j in indices] for read in reads], bool)
        if self.ngm and len(self.states) <= COMPILED_UNKNOWNS:
            links = self.ngm.links([self.states[i] for i in indices])
        return [indices[group].tolist() for group in cycles(links)] if len(indices) else []

    @cached_property
    def _scan(self) -> ForceScan | None:
        small = len(self.states) < COMPILED_UNKNOWNS
        if self.ngm and small and len(self.strains) == 1:
            scan = ForceScan(self.system, self.ngm)
            return scan if scan.usable else None
        return None

    def disease_free(self, rows: Array) -> tuple[Array, Mask]:
        """Where the uninfected states come to rest, and whether that is an equilibrium."""
        points = np.full((len(rows), len(self.states)), np.nan)
        if not self.ngm or not self.r0:
            return points, np.zeros(len(rows), bool)
        order = [self.ngm.states.index(state) for state in self.states]
        points = self.r0.state(rows)[:, order]
        state = dict(zip(self.states, points.T, strict=True))
        arrivals = self.inputs.evaluate(self._arrivals, rows, state)
        return points, np.isfinite(points).all(1) & (arrivals == 0).all(1)

    def __call__(self, rows: Array, starts: int = 0) -> EquilibriumBatch:
        """With `starts`, Newton's method also runs from that many points for every member."""
        healthy, is_equilibrium = self.disease_free(rows)
        candidates = [np.where(is_equilibrium[:, None], healthy, np.nan)[:, None]]
        scanned = np.zeros(len(rows), bool)
        if self._scan:
            roots, failed = self._scan(healthy, rows)
            candidates.append(roots)
            scanned = ~failed
        points = np.concatenate(candidates, axis=1)
        pending = np.arange(len(rows)) if starts else np.flatnonzero(~scanned)
        found = self._classified(points, rows, scanned)
        starts = starts or (_STARTS if len(self.states) <= COMPILED_UNKNOWNS else _STARTS_IF_LARGE)
        for count in (starts, _MORE_STARTS * starts):
            if not pending.size:
                break
            more = self._from_many_starts(healthy[pending], rows[pending], count)
            wider = np.full((len(rows), *more.shape[1:]), np.nan)
            wider[pending] = more
            points = _distinct(np.concatenate([points, wider], axis=1))
            found = self._classified(points, rows, scanned)
            pending = pending[~found.complete[pending]]
        return found

    def _from_many_starts(self, healthy: Array, rows: Array, count: int) -> Array:
        system, size = self.system, len(self.states)
        initial = self.inputs.evaluate([initial_state(self.inputs)[s] for s in self.states], rows)
        base = np.where(np.isfinite(healthy), healthy, initial)
        largest = np.maximum(np.abs(base), np.abs(initial)).max(1)[:, None, None]
        largest = np.where(largest > 0, largest, 1.0)
        own, shared = self._factors(count)
        step, parts = max(1, _DOUBLES_AT_ONCE // (count * size * size)), []
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            held = np.abs(base[part, None])
            guesses = np.where((held > 0) & ~self.infected, held * own, largest[part] * shared)
            repeated = np.repeat(rows[part], count, axis=0)
            roots = newton(system, guesses.reshape(-1, size), repeated).reshape(-1, count, size)
            settled = settle(system, initial[part], rows[part])
            settled = newton(system, settled, rows[part], _POLISHING_STEPS)
            distinct = _distinct(np.hstack([roots, settled[:, None]]))
            parts.append(self._isolated(distinct, rows[part]))
        width = max(points.shape[1] for points in parts)
        return np.vstack([_padded(points, width) for points in parts])

    def _factors(self, count: int) -> tuple[Array, Array]:
        """Starts, as multiples of each state's own size and of the largest state's.

        Uninfected states start at 0.03 to 2 times their own size. The others climb a ladder, from
        1e-8 of the largest state up to it. Every fourth start has both anywhere from 1e-4 to 1e3.
        """
        rng, size = np.random.default_rng(0), len(self.states)
        own = 10 ** rng.uniform(*_OWN_POWERS, (count, size))
        ladder = rng.permutation(np.linspace(*_LADDER_POWERS, count))[:, None]
        shared = 10 ** (ladder + rng.uniform(*_RUNG_POWERS, (count, size)))
        wide = _every(4, count)
        own[wide], shared[wide] = 10 ** rng.uniform(*_WIDE_POWERS, (2, wide.sum(), size))
        present = np.where(self.system.signed, rng.choice([-1.0, 1.0], (count, size)), 1.0)
        # To reach equilibria on the boundary, about a third of the starts lack each strain, every
        # sixth lacks half of the states, and every twelfth has no infection.
        if len(self.strains) > 1:
            for strain in self.strains:
                lacking = np.flatnonzero(rng.random(count) < _SHARE_WITHOUT_STRAIN)
                present[np.ix_(lacking, np.array(strain))] = 0.0
        present[_every(6, count)[:, None] & (rng.random((count, size)) < 0.5)] = 0.0
        present[np.ix_(_every(12, count), self.infected)] = 0.0
        return own * present, shared * present

    def _isolated(self, points: Array, rows: Array) -> Array:
        """Drop the members of a continuum, which a search would otherwise list by the hundred."""
        found = self._classified(points, rows, np.ones(len(rows), bool))
        singular = found.neutral.copy()
        member, index = np.nonzero(singular)
        spectra = self.eigenvalues(found.points[member, index], rows[member])
        singular[member, index] = are_zero(spectra).any(1)
        repeated = singular & (singular.cumsum(1) > 1)
        if self.ngm:  # the disease-free state is listed already
            repeated |= singular & (found.prevalence == 0)
        return np.where(repeated[..., None], np.nan, found.points)

    def _classified(self, points: Array, rows: Array, scanned: Mask) -> EquilibriumBatch:
        """Sorted, with their stability. A member that was `scanned` is known to have them all."""
        prevalence = np.where(np.isfinite(points).all(2), points[..., self.infected].sum(2), np.nan)
        order = np.argsort(prevalence, axis=1, kind="stable")
        tied = (np.diff(np.take_along_axis(prevalence, order, 1)) == 0).any(1)
        if tied.any():
            order[tied] = np.lexsort((np.abs(points[tied]).sum(2), prevalence[tied]), axis=1)
        order = order[:, : max(1, np.isfinite(prevalence).sum(1).max(initial=0))]
        points = points[np.arange(len(points))[:, None], order]
        prevalence = np.take_along_axis(prevalence, order, 1)
        member, index = np.nonzero(np.isfinite(prevalence))
        growing, neutral = np.full(prevalence.shape, np.nan), np.zeros(prevalence.shape, bool)
        stability = self._stability(points[member, index], rows[member])
        growing[member, index], neutral[member, index] = stability
        defined = (np.isfinite(growing) | np.isnan(prevalence)).all(1)
        complete = scanned & defined
        for i in np.flatnonzero(~scanned & defined & np.isfinite(prevalence).any(1)):
            complete[i] = neutral[i].any() or self._indices_add_up(
                points[i], growing[i], rows[i : i + 1]
            )
        return EquilibriumBatch(points, growing, neutral, prevalence, complete)

    def eigenvalues(self, points: Array, rows: Array) -> NDArray[np.complex128]:
        return eigenvalues(self.system.reduced(self.system.field(points, rows)[1]))

    @cached_property
    def _routh(self) -> tuple[CompiledFunction, list[str]] | None:
        system = self.system
        if len(self.states) > COMPILED_UNKNOWNS:
            return None
        rates = self.inputs.inside([system.rates[i] for i in system.free])
        jacobians = jacobian(rates, self.states)
        reduced = [
            [total(a * float(b) for a, b in zip(row, way, strict=True)) for way in system.basis.T]
            for row in jacobians
        ]
        count = growing_modes(reduced)
        if count is None:
            return None
        parameters = [name for name in symbols(count) if name not in self.states]
        return CompiledFunction([count], [*self.states, *parameters]), parameters

    def _stability(self, points: Array, rows: Array) -> tuple[Array, Mask]:
        growing, neutral = np.full(len(points), np.nan), np.zeros(len(points), bool)
        if self.inputs.varied and self._routh:
            function, parameters = self._routh
            growing = function(np.hstack([points, self.inputs.table(parameters, rows)]))[:, 0]
        doubtful = np.flatnonzero(np.isnan(growing))
        if doubtful.size:
            real = real_signs(self.eigenvalues(points[doubtful], rows[doubtful]))
            growing[doubtful], neutral[doubtful] = real.clip(0).sum(1), (real == 0).any(1)
        return growing, neutral

    def _indices_add_up(self, points: Array, growing: Array, row: Array) -> bool:
        """In a bounded flow, the indices of the equilibria that nothing can invade sum to 1.

        This is the Poincare-Hopf theorem. An index is (-1)**(eigenvalues that grow).
        """
        if not self.ngm:
            return True
        exists = np.isfinite(growing)
        _, jacobians = self.system.field(points[exists], np.repeat(row, exists.sum(), axis=0))
        index_sum = 0
        for point, matrix, count in zip(points[exists], jacobians, growing[exists], strict=True):
            absent = (point == 0) & np.isin(np.arange(len(point)), self.system.free)
            if not (np.linalg.eigvals(matrix[np.ix_(absent, absent)]).real > 0).any():
                index_sum += (-1) ** int(count)
        return index_sum == 1


def _every(nth: int, count: int) -> Mask:
    """True for the last of every `nth` places."""
    return np.asarray(np.arange(count) % nth == nth - 1)


def _padded(points: Array, width: int) -> Array:
    return np.pad(points, ((0, 0), (0, width - points.shape[1]), (0, 0)), constant_values=np.nan)


def _distinct(points: Array) -> Array:
    """Each member's different points, the first of each kept."""
    left, kept, members = points.copy(), [], np.arange(len(points))
    remaining = np.asarray(np.isfinite(left).all(2))
    while remaining.any():
        first = left[members, remaining.argmax(1)][:, None]
        first[~remaining.any(1)] = np.nan
        size = np.abs(first) + _NEGLIGIBLE * np.abs(first).max(2, keepdims=True)
        left[(np.abs(left - first) <= _SAME * size).all(2)] = np.nan
        kept.append(first)
        remaining = np.asarray(np.isfinite(left).all(2))
    return np.concatenate(kept, axis=1) if kept else np.full_like(points[:, :1], np.nan)

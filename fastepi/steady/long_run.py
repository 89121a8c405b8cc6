"""What becomes of an epidemic in the end, found by integrating until the answer is plain.

Between waves, infection can fall below anything that a double holds. So the infected states are
integrated as shares of a scale, and that scale as its logarithm. With x = exp(L) y and dx/dt = f,

    dL/dt = sum(f) / sum(x)        dy/dt = f / exp(L) - y dL/dt

which keeps the sum of y at 1.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..common.arrays import Array, Integers, Mask
from ..compiler.integrator import Integrator
from ..compiler.reducers import Reducers
from ..compiler.solver import Solver
from ..errors import InputError
from ..expressions.graph import COMPARISONS, TIME, ZERO, Expr, build, substitute, sym, total, walk
from ..expressions.symbols import Generated
from .long_run_codes import LongRunOutcome
from .next_generation import spectral_radius
from .search import EquilibriumBatch, EquilibriumSearch
from .system import TINY, initial_state

# Days. Each window starts where the last ended; a run that outlasts them all is undecided.
_WINDOWS = [200.0 * 2**k for k in range(16)]
_LOOSEST_RTOL = 1e-8
_SEED = 1e-8  # of the population, in each infected state of the start with a few cases
_NUDGES = (0.99, 1.01)  # of the infection at an endemic equilibrium, for the starts beside it
_ARRIVED = 1e-4  # the relative distance from a stable equilibrium
_NEGLIGIBLE = 1e-12  # of the population
_AT_REST = 1e-9  # of the population, moved in a whole window
_LEAST_SWING = 1e-3  # of the logarithm of infection, in a cycle
_REPEATS = 1e-3  # how closely a cycle's extremes recur, as a share of its swing or of 1
_UNDECIDED = 0
_LEVEL = Generated.LEVEL.named()  # the logarithm of the scale, less _OFFSET
_OFFSET = 30.0  # keeps it away from 0, where relative error control would be needlessly strict
_LINEAR = -140.0  # below this logarithm, rates per case no longer change


class LongRun:
    """From the stated start, or else from several: see `_starts`."""

    def __init__(
        self, search: EquilibriumSearch, start: Mapping[str, Expr], solver: Solver
    ) -> None:
        if search.ngm is None:
            raise InputError(f"long_run(): {search.why_no_ngm}")
        rates = search.inputs.model.derivatives.values()
        if TIME in walk(rates, stop=lambda f: f.op in COMPARISONS):
            raise InputError(
                "long_run() needs rates that do not drift or cycle with t; "
                "for a forced model, compare outputs such as peak() and final()"
            )
        self._search, self._ngm, self._stated = search, search.ngm, bool(start)
        initial = initial_state(search.inputs) | dict(start)
        self._initial = [initial[state] for state in search.states]
        self._parameters = [n for n in search.inputs.names if n not in search.inputs.model.states]
        rtol = min(solver.rtol, _LOOSEST_RTOL)
        self._solver = solver.model_copy(update={"rtol": rtol, "atol": 0.0})

    @cached_property
    def _runs(self) -> tuple[list[Integrator], list[str]]:
        """One for each window, and the results' names: the end point, then the extremes."""
        search, model = self._search, self._search.inputs.model
        infected, level = self._ngm.infected, sym(_LEVEL) + _OFFSET
        scale = build("exp", build("max", level, _LINEAR))
        scaled = substitute(search.system.rates, {s: sym(s) * scale for s in infected})
        rates = dict(zip(search.states, scaled, strict=True))
        shares = total(map(sym, infected))
        # The floor matters only to a start with nobody infected, whose shares sum to 0.
        growth = total(rates[s] for s in infected) / scale / build("max", shares, 0.5)
        rates |= {s: rates[s] / scale - growth * sym(s) for s in infected} | {_LEVEL: growth}
        declared = dict(model.structure.states)
        declared[_LEVEL] = dataclasses.replace(declared[infected[0]], signed=True)
        still = model.with_structure(
            parameters={n: p for n, p in model.structure.parameters.items() if n in model.inputs},
            states={s: dataclasses.replace(declared[s], expr=ZERO) for s in rates},
            equations=rates,
            lets={}, flows={}, events={},
        )  # fmt: skip
        reducers = Reducers()
        log_prevalence = level + build("log", build("max", shares, TINY))
        kept = [reducers.final(sym(state)) for state in rates]
        kept += [reducers.peak(log_prevalence)[0], reducers.peak(-log_prevalence)[0]]
        varied = [*self._parameters, *rates]
        runs = [Integrator(still, reducers, d, self._solver, varied, points=2) for d in _WINDOWS]
        return runs, [symbol.value for symbol in kept]

    def _starts(self, found: EquilibriumBatch, rows: Array) -> Array:
        """The model's own, a few cases among the uninfected, and beside each endemic state."""
        search = self._search
        own = search.inputs.evaluate(self._initial, rows)
        if self._stated:
            return own[:, None]
        seeded, _ = search.disease_free(rows)
        seeded[:, search.infected] = _SEED * np.abs(seeded).sum(1, keepdims=True)
        endemic = np.where(found.endemic[..., None], found.points, np.nan)
        nudged = [endemic * np.where(search.infected, factor, 1.0) for factor in _NUDGES]
        starts = np.hstack([seeded[:, None], *nudged])
        # Back onto the totals that the model conserves.
        system = search.system
        totals = search.inputs.evaluate(system.start, rows) @ system.laws.T
        starts[..., system.pivots] -= starts @ system.laws.T - totals[:, None]
        starts[((starts < 0) & ~system.signed).any(2)] = np.nan
        own[own[:, search.infected].sum(1) == 0] = np.nan
        return np.hstack([own[:, None], starts])

    def __call__(self, found: EquilibriumBatch, rows: Array) -> Array:
        search, (runs, names) = self._search, self._runs
        starts = self._starts(found, rows)
        members, start = np.nonzero(np.isfinite(starts).all(2) & found.complete[:, None])
        points = self._scaled(starts[members, start])
        outcomes = np.full(len(members), _UNDECIDED)
        values = rows[:, [search.inputs.names.index(name) for name in self._parameters]]
        active = np.arange(len(members))
        past_extremes = np.full((len(members), 2, 2), np.nan)  # starts x windows x (high, low)
        subcritical = search.r0(rows) < 1 if search.r0 else np.zeros(len(rows), bool)
        for run in runs:
            if not active.size:
                break
            owner, before = members[active], points[active]
            solution = run.run(np.hstack([values[owner], before]))
            results = np.stack([solution.results[name] for name in names], axis=1)
            points[active], extremes = results[:, :-2], results[:, -2:] * [1, -1]
            before, after = self._unscaled(before), self._unscaled(points[active])
            cycles = _repeats(extremes, past_extremes[active])
            outcome = np.where(cycles, LongRunOutcome.OSCILLATES, _UNDECIDED)
            outcome[_arrived(after, found, owner)] = LongRunOutcome.SETTLES
            extinct = self._extinct(before, after, rows[owner], subcritical[owner])
            outcome[extinct] = LongRunOutcome.DIES_OUT
            past_extremes[active] = np.stack([extremes, past_extremes[active, 0]], axis=1)
            outcomes[active] = outcome
            active = active[(outcome == _UNDECIDED) & (solution.status == 0)]
        codes = np.full(len(rows), _UNDECIDED)
        np.bitwise_or.at(codes, members, outcomes)
        codes[members[outcomes == _UNDECIDED]] = _UNDECIDED
        return np.where(codes == _UNDECIDED, np.nan, codes)

    def _scaled(self, points: Array) -> Array:
        infected = self._search.infected
        scale = np.abs(points[:, infected]).sum(1, keepdims=True)
        scale[scale == 0] = 1.0
        return np.hstack([np.where(infected, points / scale, points), np.log(scale) - _OFFSET])

    def _unscaled(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            scale = np.exp(points[:, -1:] + _OFFSET)
            return points[:, :-1] * np.where(self._search.infected, scale, 1.0)

    def _extinct(self, before: Array, after: Array, rows: Array, subcritical: Mask) -> Mask:
        """Next to no infection, and no return of it as the susceptible are replenished."""
        search, ngm = self._search, self._ngm
        population = np.abs(after).sum(1)
        few = after[:, search.infected].sum(1) <= _NEGLIGIBLE * population
        still = np.abs(after - before).sum(1) <= _AT_REST * population
        chosen = np.flatnonzero(few & (subcritical | still))
        points = np.zeros((len(chosen), len(ngm.states)))
        points[:, [ngm.states.index(state) for state in search.states]] = after[chosen]
        extinct = np.zeros(len(rows), bool)
        extinct[chosen] = spectral_radius(*ngm.matrices(points, rows[chosen])[:2]) < 1
        return extinct


def _arrived(points: Array, found: EquilibriumBatch, owner: Integers) -> Mask:
    targets = found.points[owner]
    size = np.abs(targets) + _NEGLIGIBLE * np.abs(targets).max(2, keepdims=True)
    close = (np.abs(points[:, None] - targets) <= _ARRIVED * size).all(2)
    return np.asarray((close & (found.stable & found.endemic)[owner]).any(1))


def _repeats(extremes: Array, earlier: Array) -> Mask:
    """Three windows in a row with the same highest and lowest log infection, well apart."""
    with np.errstate(all="ignore"):
        swing = extremes[:, 0] - extremes[:, 1]
        drift = np.abs(earlier - extremes[:, None]).max((1, 2))
        return np.asarray((swing > _LEAST_SWING) & (drift < _REPEATS * np.minimum(swing, 1.0)))

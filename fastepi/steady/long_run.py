"""What becomes of an epidemic in the end, found by integrating until the answer is plain.

Between waves, infection can fall below anything that a double holds. So the infected states are
integrated as shares of a scale, and that scale as its logarithm.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..common.arrays import Array
from ..compiler.integrator import Integrator
from ..compiler.reducers import Reducers
from ..compiler.solver import Solver
from ..errors import InputError
from ..expressions.graph import COMPARISONS, TIME, ZERO, Expr, build, substitute, sym, total, walk
from .long_run_codes import LongRunOutcome
from .next_generation import radius
from .search import Found, Search
from .system import initial_state

# Days. Each window starts where the last ended; a run that outlasts them all is undecided.
_WINDOWS = [200.0 * 2**k for k in range(16)]
_ARRIVED = 1e-4
_EXTINCT = 1e-12  # of the population
_REPEATS = 1e-3
_LEVEL = "#level"  # the logarithm of the scale, less _OFFSET
_OFFSET = 30.0  # keeps it away from 0, where relative error control would be needlessly strict
_LINEAR = -140.0  # below this logarithm, rates per case no longer change


class LongRun:
    """From the stated start, or else from several: see `_starts`."""

    def __init__(self, search: Search, start: Mapping[str, Expr], solver: Solver) -> None:
        if search.generation is None:
            raise InputError(f"long_run(): {search.no_threshold}")
        rates = search.inputs.model.derivatives.values()
        if TIME in walk(rates, stop=lambda f: f.op in COMPARISONS):
            raise InputError(
                "long_run() needs rates that do not drift or cycle with t; "
                "for a forced model, compare outputs such as peak() and final()"
            )
        self._search, self._generation, self._stated = search, search.generation, bool(start)
        initial = initial_state(search.inputs) | dict(start)
        self._initial = [initial[state] for state in search.states]
        self._parameters = [n for n in search.inputs.names if n not in search.inputs.model.states]
        self._solver = solver.model_copy(update={"rtol": min(solver.rtol, 1e-8), "atol": 0.0})

    @cached_property
    def _runs(self) -> tuple[list[Integrator], list[str]]:
        search, model = self._search, self._search.inputs.model
        infected, level = self._generation.infected, sym(_LEVEL) + _OFFSET
        scale = build("exp", build("max", level, _LINEAR))
        scaled = substitute(search.system.rates, {s: sym(s) * scale for s in infected})
        rates = dict(zip(search.states, scaled, strict=True))
        shares = total(map(sym, infected))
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
        reducers, burden = Reducers(), level + build("log", build("max", shares, 1e-300))
        kept = [reducers.final(sym(state)) for state in rates]
        kept += [reducers.peak(burden)[0], reducers.peak(-burden)[0]]
        varied = [*self._parameters, *rates]
        runs = [Integrator(still, reducers, d, self._solver, varied, points=2) for d in _WINDOWS]
        return runs, [symbol.value for symbol in kept]

    def _starts(self, found: Found, rows: Array) -> Array:
        """The model's own, a few cases among the uninfected, and beside each endemic state."""
        search = self._search
        own = search.inputs.evaluate(self._initial, rows)
        if self._stated:
            return own[:, None]
        seeded, _ = search.disease_free(rows)
        seeded[:, search.infected] = 1e-8 * np.abs(seeded).sum(1, keepdims=True)
        endemic = np.where(found.burden[..., None] > 0, found.points, np.nan)
        nudged = [endemic * np.where(search.infected, factor, 1.0) for factor in (0.99, 1.01)]
        starts = np.hstack([seeded[:, None], *nudged])
        # Back onto the totals that the model conserves.
        system = search.system
        totals = search.inputs.evaluate(system.start, rows) @ system.laws.T
        starts[..., system.pivots] -= starts @ system.laws.T - totals[:, None]
        starts[((starts < 0) & ~system.signed).any(2)] = np.nan
        own[own[:, search.infected].sum(1) == 0] = np.nan
        return np.hstack([own[:, None], starts])

    def __call__(self, found: Found, rows: Array) -> Array:
        search, (runs, names) = self._search, self._runs
        starts = self._starts(found, rows)
        members, place = np.nonzero(np.isfinite(starts).all(2) & found.complete[:, None])
        points, fates = self._scaled(starts[members, place]), np.zeros(len(members), int)
        values = rows[:, [search.inputs.names.index(name) for name in self._parameters]]
        active, swings = np.arange(len(members)), np.full((len(members), 2, 2), np.nan)
        below = search.number(rows) < 1 if search.number else np.zeros(len(rows), bool)
        for run in runs:
            if not active.size:
                break
            owner, before = members[active], points[active]
            solution = run.run(np.hstack([values[owner], before]))
            results = np.stack([solution.results[name] for name in names], axis=1)
            points[active], swing = results[:, :-2], results[:, -2:] * [1, -1]
            before, after = self._plain(before), self._plain(points[active])
            fate = np.where(_repeats(swing, swings[active]), LongRunOutcome.OSCILLATES, 0)
            fate[_arrived(after, found, owner)] = LongRunOutcome.SETTLES
            fate[self._extinct(before, after, rows[owner], below[owner])] = LongRunOutcome.DIES_OUT
            swings[active] = np.stack([swing, swings[active, 0]], axis=1)
            fates[active] = fate
            active = active[(fate == 0) & (solution.status == 0)]
        codes = np.zeros(len(rows), int)
        np.bitwise_or.at(codes, members, fates)
        codes[members[fates == 0]] = 0
        return np.where(codes > 0, codes, np.nan)

    def _scaled(self, points: Array) -> Array:
        infected = self._search.infected
        scale = np.abs(points[:, infected]).sum(1, keepdims=True)
        scale[scale == 0] = 1.0
        return np.hstack([np.where(infected, points / scale, points), np.log(scale) - _OFFSET])

    def _plain(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            scale = np.exp(points[:, -1:] + _OFFSET)
            return points[:, :-1] * np.where(self._search.infected, scale, 1.0)

    def _extinct(self, before: Array, after: Array, rows: Array, below: np.ndarray) -> np.ndarray:
        """Next to no infection, and no return of it as the susceptible are replenished."""
        search, generation = self._search, self._generation
        population = np.abs(after).sum(1)
        few = after[:, search.infected].sum(1) <= _EXTINCT * population
        still = np.abs(after - before).sum(1) <= 1e-9 * population
        chosen = np.flatnonzero(few & (below | still))
        points = np.zeros((len(chosen), len(generation.states)))
        points[:, [generation.states.index(state) for state in search.states]] = after[chosen]
        extinct = np.zeros(len(rows), bool)
        extinct[chosen] = radius(*generation.matrices(points, rows[chosen])[:2]) < 1
        return extinct


def _arrived(points: Array, found: Found, owner: np.ndarray) -> np.ndarray:
    targets = found.points[owner]
    size = np.abs(targets) + 1e-12 * np.abs(targets).max(2, keepdims=True)
    close = (np.abs(points[:, None] - targets) <= _ARRIVED * size).all(2)
    return np.asarray((close & (found.stable & (found.burden > 0))[owner]).any(1))


def _repeats(swing: Array, earlier: Array) -> np.ndarray:
    """Three windows in a row with the same highest and lowest log infection, well apart."""
    with np.errstate(all="ignore"):
        width = swing[:, 0] - swing[:, 1]
        drift = np.abs(earlier - swing[:, None]).max((1, 2))
        return np.asarray((width > 1e-3) & (drift < _REPEATS * np.minimum(width, 1.0)))

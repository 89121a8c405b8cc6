"""A model with time held still: the equations that its equilibria satisfy."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from ..common.arrays import Array
from ..compiler.reducers import initial_input
from ..expressions.graph import Expr, const, substitute, sym, symbols, total
from ..model.infection import STAND_IN_FOR_ZERO
from .field import Inputs, VectorField

TINY = 1e-300  # stands in for 0 in a divisor or under a logarithm

# For finding conserved totals.
_DECADES = 7  # over which the sampled states range
_ZERO_RATE = 1e-15  # of the largest sampled state
_ZERO_SINGULAR_VALUE = 1e-12  # of the largest
_LEAST_PIVOT, _ZERO_WEIGHT = 1e-8, 1e-11
_WHOLE = 1e-7  # a weight this near a whole number, relatively, is that number


def initial_state(inputs: Inputs) -> dict[str, Expr]:
    """Each state's initial value, in the symbols of `inputs`."""
    initial = inputs.model.initial
    renamed = substitute(initial.values(), {state: initial_input(state) for state in initial})
    return dict(zip(initial, renamed, strict=True))


def without_counters(rates: Mapping[str, Expr], kept: Collection[str] = ()) -> list[str]:
    """The states, less those that no rate reads: a running total never comes to rest."""
    states = list(rates)
    while True:
        read = {*symbols(*(rates[state] for state in states)), *kept}
        if read.issuperset(states):
            return states
        states = [state for state in states if state in read]


class SteadySystem:
    """`residuals` are `rates`, but for each conserved total one of them states that total.

    Totals are those of `start`. No state in `last` gives up its rate if another can.
    """

    def __init__(
        self,
        rates: Mapping[str, Expr],
        start: Mapping[str, Expr],
        inputs: Inputs,
        last: Collection[str] = (),
        compiled: bool = False,
    ) -> None:
        self.states, self.rates, self.inputs = list(rates), list(rates.values()), inputs
        self.start, self._compiled = [start[state] for state in rates], compiled
        declared = inputs.model.structure.states
        self.signed = np.array([declared[state].signed for state in rates], bool)
        self.laws, self.pivots = self._conservation_laws(last)
        self.free = [i for i in range(len(rates)) if i not in self.pivots]
        self.residuals = self.constrained(self.rates)
        # Columns span the changes of state that keep every total.
        self.basis = np.eye(len(rates))[:, self.free]
        self.basis[self.pivots] = -self.laws[:, self.free]

    def constrained(self, rates: list[Expr]) -> list[Expr]:
        """`rates`, with each law's total in place of its pivot's rate."""
        residuals = list(rates)
        for pivot, law in zip(self.pivots, self.laws, strict=True):
            residuals[pivot] = total(
                const(law[i]) * (self.start[i] - sym(self.states[i])) for i in np.flatnonzero(law)
            )
        return residuals

    @cached_property
    def field(self) -> VectorField:
        return VectorField(self.residuals, self.states, self.inputs, compiled=self._compiled)

    def reduced(self, jacobians: Array) -> Array:
        """Jacobians on the surface where the totals hold, and so without their zero eigenvalues."""
        return jacobians[..., self.free, :] @ self.basis if self.pivots else jacobians

    def _conservation_laws(self, last: Collection[str]) -> tuple[Array, list[int]]:
        """Weights c with c . f(x) = 0 at every x, and the state that each law is solved for.

        They span the null space of sampled rates. The stoichiometry would not do, since births
        that balance deaths conserve a total as well.
        """
        size, inputs = len(self.states), self.inputs
        rng = np.random.default_rng(0)
        count = 3 * size + 12  # well over the `size` samples that full rank needs
        rows = np.where(inputs.own_row == 0, STAND_IN_FOR_ZERO, inputs.own_row)
        rows = rows * rng.uniform(0.5, 1.0, (count, rows.shape[1]))
        largest = max(map(abs, inputs.model.states.values()), default=0.0) or 1.0
        powers = rng.uniform(-2, 0, (size, count)) - rng.integers(0, _DECADES, count)
        points = largest * 10**powers
        rates = inputs.evaluate(self.rates, rows, dict(zip(self.states, points, strict=True)))
        rates = rates[np.isfinite(rates).all(1)]
        if not size or len(rates) < size:
            return np.zeros((0, size)), []
        # A rate that is zero but for rounding, as in mu * N - mu * S with N = S, is zero.
        sizes = np.abs(rates).max(0)
        rates[:, sizes < _ZERO_RATE * points.max()] = 0.0
        rates /= np.abs(rates).max(1, keepdims=True).clip(TINY)
        scales = np.where(rates.any(0), np.abs(rates).max(0), 1.0)
        _, singular_values, directions = np.linalg.svd(rates / scales, full_matrices=False)
        null = directions[singular_values <= _ZERO_SINGULAR_VALUE * singular_values[0]]
        order = sorted(range(size), key=lambda i: self.states[i] in last)
        laws, pivots = _echelon(null, order)
        laws = laws / scales * scales[pivots, None]
        whole = np.abs(laws - laws.round()) < _WHOLE * np.abs(laws)
        return np.where(whole, laws.round(), laws), pivots


def _echelon(rows: Array, order: list[int]) -> tuple[Array, list[int]]:
    """The reduced row echelon form and its pivots, with the columns taken in `order`."""
    rows, pivots = rows.copy(), list[int]()
    for column in order:
        done = len(pivots)
        if done == len(rows):
            break
        best = done + int(np.abs(rows[done:, column]).argmax())
        if abs(rows[best, column]) > _LEAST_PIVOT:
            rows[[done, best]] = rows[[best, done]]
            lead = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], lead)
            rows[done] = lead
            pivots.append(column)
    return np.where(np.abs(rows) < _ZERO_WEIGHT, 0.0, rows)[: len(pivots)], pivots

"""The next-generation matrix of van den Driessche and Watmough, for any size of model.

The infected states x change at the rate new(x) - removal(x). F and V are the Jacobians of those two
with nobody infected, the next-generation matrix (NGM) is F V^-1, and R0 is its spectral radius.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np

from ..common.arrays import Array, Mask
from ..errors import InputError, shorten, unknown
from ..expressions.derivatives import jacobian
from ..expressions.graph import ZERO, Expr, substitute, symbols, walk
from ..expressions.text import to_text
from ..expressions.ties import held_at
from ..model.infection import Infection
from .field import Inputs, VectorField, eigenvalues, solve
from .newton import settle
from .system import SteadySystem, initial_state, without_counters

_STATE_IT = "or state where to evaluate it, as in --at S=1000 (in an output, r0(S=1000))"
_DOUBLES_AT_ONCE = 2_000_000
_MOST_NAMED = 12  # states in a message
_ROUNDING = 1e-12  # of a matrix's largest entry: an entry less negative than this counts as 0


class NextGeneration:
    """R0 at the disease-free state or, with `at`, where those states are given and others empty.

    `time` and `at` are in input parameters. With `flows`, only those infections count.
    """

    def __init__(
        self,
        inputs: Inputs,
        time: Expr = ZERO,
        at: Mapping[str, Expr] | None = None,
        flows: Collection[str] | None = None,
        infection: Infection | None = None,
    ) -> None:
        self.inputs, self.time = inputs, time
        self.infection = infection = infection or Infection(inputs.model)
        self.infected = infection.infected
        self.states = [*self.infected, *(s for s in infection.states if s not in self.infected)]
        self.at = dict(at or {})
        for state, value in self.at.items():
            self._require_uninfected(state, value)
        self.new = self.frozen([infection.new(state, flows) for state in self.infected])
        self.removal = self.frozen([infection.removal(state) for state in self.infected])
        self._field = VectorField(
            [*self.new, *self.removal], self.states, inputs, len(self.infected)
        )

    def _require_uninfected(self, state: str, value: Expr) -> None:
        if state not in self.infection.states:
            raise InputError(unknown("state", state, self.infection.states))
        if state in self.infected and value is not ZERO:
            raise InputError(
                f"{state!r} is infected, and R0 is taken with nobody infected; "
                "for a state within an epidemic, use the effective number"
            )

    def frozen(self, exprs: list[Expr]) -> list[Expr]:
        """`exprs` with time held still."""
        return held_at(exprs, self.time)

    @cached_property
    def healthy(self) -> SteadySystem:
        """What is left of the model with no infection in it."""
        infection, inputs = self.infection, self.inputs
        start = infection.before_infection(initial_state(inputs))
        values = inputs.evaluate(list(start.values()), inputs.own_row)[0]
        seeds = [
            state
            for state, value in zip(start, values, strict=True)
            if value != 0 or not set(inputs.varied).isdisjoint(symbols(start[state]))
        ]
        held = infection.fed(seeds, inputs.names)
        empty = {state: ZERO for state in self.states if state not in held}
        exprs = substitute(self.frozen([infection.rest[state] for state in held]), empty)
        rates = dict(zip(held, exprs, strict=True))
        kept = without_counters(rates, symbols(*self.new, *self.removal))
        return SteadySystem({state: rates[state] for state in kept}, start, inputs)

    def state(self, rows: Array) -> Array:
        """Members x `states`: where the matrix is taken."""
        if self.at:
            return self.inputs.evaluate([self.at.get(s, ZERO) for s in self.states], rows)
        healthy, points = self.healthy, np.zeros((len(rows), len(self.states)))
        rest = settle(healthy, self.inputs.evaluate(healthy.start, rows), rows)
        points[:, [self.states.index(state) for state in healthy.states]] = rest
        return points

    def matrices(self, points: Array, rows: Array) -> tuple[Array, Array, Array]:
        """F, V, and the rate at which infection arrives in each infected state even so."""
        size = len(self.infected)
        values, slopes = self._field(points, rows)
        return (
            slopes[:, :size],
            slopes[:, size:],
            np.abs(values[:, :size]) + np.abs(values[:, size:]),
        )

    def links(self, order: list[str]) -> Mask:
        """Which infected states add to which while infection is rare, whatever the values."""
        net = [a - b for a, b in zip(self.new, self.removal, strict=True)]
        slopes = jacobian(self.inputs.inside(net), order)
        empty = dict.fromkeys(self.infected, ZERO)
        rows = (substitute(slopes[self.infected.index(state)], empty) for state in order)
        return np.array([[slope is not ZERO for slope in row] for row in rows])

    def __call__(self, rows: Array) -> Array:
        """R0 for each row; NaN where it is undefined."""
        numbers = np.empty(len(rows))
        step = max(1, _DOUBLES_AT_ONCE // len(self.states) ** 2)
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            points = self.state(part)
            new, removal, arrivals = self.matrices(points, part)
            valid = np.isfinite(points).all(1) & (bool(self.at) | ~(arrivals > 0).any(1))
            numbers[first : first + step] = np.where(valid, spectral_radius(new, removal), np.nan)
        return numbers

    def _why_no_slope(self, point: Array) -> str:
        divisors = [f.args[1] for f in walk([*self.new, *self.removal]) if f.op == "div"]
        state = dict(zip(self.states, point.T, strict=True))
        sizes = self.inputs.evaluate(divisors, self.inputs.own_row, state)[0]
        if sizes.all():
            return "a rate has no finite slope at this state"
        return (
            f"a rate divides by {shorten(to_text(divisors[int((sizes == 0).argmax())]))}, which is "
            "0 at this state; if that group may be empty, guard the term as in "
            "where(N > 0, I / N, 0)"
        )

    def require_defined(self) -> None:
        """Say why there is no R0 at the model's own values, if there is none."""
        row = self.inputs.own_row
        point = self.state(row)
        if not np.isfinite(point).all():
            raise InputError(
                "the model has no disease-free state: without infection it never comes to rest; "
                f"balance its births and deaths, {_STATE_IT}"
            )
        new, removal, arrivals = self.matrices(point, row)
        if not self.at and (arrivals > 0).any():
            state = self.infected[int((arrivals[0] > 0).argmax())]
            raise InputError(
                f"the model has no disease-free state, because {state} gains "
                f"{np.nanmax(arrivals):g} a day with nobody infected; set that inflow to 0 for R0, "
                "or find the equilibria instead"
            )
        if not (np.isfinite(new).all() and np.isfinite(removal).all()):
            if not self.at and not point.any():
                raise InputError(
                    f"without infection the population dies out; add births, {_STATE_IT}"
                )
            raise InputError(f"R0 is undefined, because {self._why_no_slope(point)}")
        if not _nonnegative(new)[0]:
            raise InputError("R0 is undefined, because a rate of infection is negative")
        if np.isnan(spectral_radius(new, removal)[0]):
            named = ", ".join(self.infected[:_MOST_NAMED])
            raise InputError(
                f"R0 is undefined, because {named} would not empty even "
                "with no new infections; check that each has a way out, that no rate is negative, "
                "and that every flow that makes new infections is marked"
            )


def spectral_radius(new: Array, removal: Array) -> Array:
    """Of each F V^-1; NaN unless F and V^-1 are nonnegative."""
    with np.errstate(all="ignore"):
        inverse = solve(removal, np.broadcast_to(np.eye(removal.shape[1]), removal.shape))
        # Only the states that new infections enter matter, which makes the matrix small.
        entered = np.flatnonzero((new != 0).any((0, 2)))
        matrix = new[:, entered] @ inverse[:, :, entered]
        numbers = np.abs(eigenvalues(matrix)).max(1, initial=0.0)
    return np.where(_nonnegative(new) & _nonnegative(inverse), numbers, np.nan)


def reached_from(seeded: Mask, new: Array, removal: Array) -> Mask:
    """For each F and V, the infected states that cases in `seeded` lead to; all, if none is."""
    feeds = (new != 0) | (removal != 0)
    reached = seeded | ~seeded.any(1, keepdims=True)
    while (more := (feeds & reached[:, None]).any(2) & ~reached).any():
        reached = reached | more
    return np.asarray(reached)


def _nonnegative(matrices: Array) -> Mask:
    return np.asarray(matrices.min((1, 2)) >= -_ROUNDING * matrices.max((1, 2)))

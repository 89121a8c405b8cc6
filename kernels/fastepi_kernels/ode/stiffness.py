"""Noticing that an explicit method is held back by a fast rate that the solution does not show."""

from __future__ import annotations

import math

from ..staging.lanes import Lanes, Mask
from .rhs import Dynamics

FIRST_CHECK = 48.0  # steps
_STEPS_WORTH_CHECKING = 600.0
_POWER_ITERATIONS = 4
_PERTURBATION = 1e-7


class StiffnessWatch:
    def __init__(self, dynamics: Dynamics, ratio: Lanes) -> None:
        self._dynamics, self._ratio = dynamics, ratio
        self._next_check = dynamics.e.lanes_variable(math.inf)
        self._suspected = dynamics.e.mask_variable(False)

    def begin(self, fresh: Mask) -> None:
        self._next_check.set_where(fresh, self._ratio.is_finite().select(FIRST_CHECK, math.inf))
        self._suspected.set(self._suspected.get() & ~fresh)

    def due(self, steps: Lanes, remaining: Lanes, h: Lanes) -> Mask:
        return (steps >= self._next_check.get()) & (remaining > h * _STEPS_WORTH_CHECKING)

    def check(self, due: Mask, steps: Lanes, t: Lanes, remaining: Lanes, floor: Lanes) -> Mask:
        """The lanes that have looked stiff twice running."""
        fastest, shown = self._rates(t, floor)
        stiff = (fastest > shown * self._ratio) & (fastest * remaining > self._ratio * 30.0)
        before = self._suspected.get()
        self._suspected.set((due & stiff) | (~due & before))
        self._next_check.set_where(due, stiff.select(steps + 16.0, steps.fma(1.5, 16.0)))
        return due & stiff & before

    def _rates(self, t: Lanes, floor: Lanes) -> tuple[Lanes, Lanes]:
        """The Jacobian's spectral radius by power iteration, and the fastest relative change."""
        dynamics = self._dynamics
        e, states, y = dynamics.e, dynamics.system.states, dynamics.y
        size, direction, moved = e.memory(states), e.memory(states), e.memory(states)
        shown, length = e.lanes_variable(0.0), e.lanes_variable(1.0)
        for i in e.count(0, states):
            size[i] = abs(y[i]) + floor
            shown.set((abs(dynamics.slope[i]) / size[i]).at_least(shown.get()))
            scattered = e.unit.splat(e.to_double(i + 1)) * 0.6180339887
            direction[i] = scattered - scattered.floor()
        for _ in e.count(0, _POWER_ITERATIONS):
            nudge = _PERTURBATION / length.get()
            for i in e.count(0, states):
                moved[i] = (direction[i] * size[i]).fma(nudge, y[i])
            rates = dynamics.call_rates(t, moved)
            length.set(e.unit.lanes(1e-300))
            for i in e.count(0, states):
                direction[i] = (rates[i] - dynamics.slope[i]) / (size[i] * _PERTURBATION)
                length.set(abs(direction[i]).at_least(length.get()))
        return length.get(), shown.get()

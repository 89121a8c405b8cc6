"""Stiffness detection, which hands a member over from an explicit method to the implicit one.

A member looks stiff when its Jacobian's spectral radius exceeds `ratio` times its fastest relative
rate of change, max |y_i' / y_i|. The test and its constants are our own empirical choices.
"""

from __future__ import annotations

import math

from ..staging.lanes import Lanes, Mask
from .rhs import RightHandSide

# In steps. Checks grow rarer while a member does not look stiff.
_FIRST_CHECK, _CHECK_GAP, _CHECK_BACKOFF = 48.0, 16.0, 1.5
_STEPS_WORTH_CHECKING = 600.0  # still to go, at the present step size
_LEAST_REMAINING = 30.0  # radius times the time to go, in units of `ratio`, for a change to pay
_POWER_ITERATIONS = 4
_PERTURBATION = 1e-7  # relative, for the finite difference that gives the Jacobian times a vector
_GOLDEN = 0.6180339887  # the fractional parts of its multiples make an irregular first vector
_TINY = 1e-300  # avoids a division by zero


class StiffnessDetector:
    def __init__(self, rhs: RightHandSide, ratio: Lanes) -> None:
        self._rhs, self._ratio = rhs, ratio
        self._next_check = rhs.e.lanes_variable(math.inf)
        self._suspected = rhs.e.mask_variable(False)

    def begin(self, fresh: Mask) -> None:
        self._next_check.set_where(fresh, self._ratio.is_finite().select(_FIRST_CHECK, math.inf))
        self._suspected.set(self._suspected.get() & ~fresh)

    def due(self, steps: Lanes, remaining: Lanes, h: Lanes) -> Mask:
        return (steps >= self._next_check.get()) & (remaining > h * _STEPS_WORTH_CHECKING)

    def check(self, due: Mask, steps: Lanes, t: Lanes, remaining: Lanes, floor: Lanes) -> Mask:
        """The lanes that have looked stiff twice running."""
        radius, relative_rate = self._radius_and_rate(t, floor)
        fast = radius > relative_rate * self._ratio
        stiff = fast & (radius * remaining > self._ratio * _LEAST_REMAINING)
        before = self._suspected.get()
        self._suspected.set((due & stiff) | (~due & before))
        next_check = stiff.select(steps + _CHECK_GAP, steps.fma(_CHECK_BACKOFF, _CHECK_GAP))
        self._next_check.set_where(due, next_check)
        return due & stiff & before

    def _radius_and_rate(self, t: Lanes, floor: Lanes) -> tuple[Lanes, Lanes]:
        """The Jacobian's spectral radius by power iteration, and the fastest relative change."""
        rhs = self._rhs
        e, states, y = rhs.e, rhs.system.states, rhs.y
        size, direction, perturbed = e.memory(states), e.memory(states), e.memory(states)
        relative_rate, length = e.lanes_variable(0.0), e.lanes_variable(1.0)
        for i in e.count(0, states):
            size[i] = abs(y[i]) + floor
            relative_rate.set((abs(rhs.slope[i]) / size[i]).at_least(relative_rate.get()))
            multiple = e.unit.splat(e.to_double(i + 1)) * _GOLDEN
            direction[i] = multiple - multiple.floor()
        for _ in e.count(0, _POWER_ITERATIONS):
            distance = _PERTURBATION / length.get()
            for i in e.count(0, states):
                perturbed[i] = (direction[i] * size[i]).fma(distance, y[i])
            rates = rhs.call_rates(t, perturbed)
            length.set(e.unit.lanes(_TINY))
            for i in e.count(0, states):
                direction[i] = (rates[i] - rhs.slope[i]) / (size[i] * _PERTURBATION)
                length.set(abs(direction[i]).at_least(length.get()))
        return length.get(), relative_rate.get()

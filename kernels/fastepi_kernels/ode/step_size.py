"""Error weights and the choice of the next step.

Errors are relative to each state's own size, so an infection at 1e-12 of the population is
followed as closely as the population is, whatever the unit of counting.
"""

from __future__ import annotations

import math

from ..abi import Setting
from ..staging.emitter import Block, Memory, Scalars
from ..staging.lanes import Lanes, Mask
from ..staging.vector_math import rough_exp2, rough_log2, rough_reciprocal
from .rhs import Dynamics
from .step import Step

# Sizes below these shares of a member's initial states count as zero.
_NEGLIGIBLE = 1e-100
_NEGLIGIBLE_AT_START = 1e-6  # of the smallest: a state leaving 0 has no size of its own yet
_NEGLIGIBLE_AT_A_CORNER = 1e-7  # where relative control has forced the step below _CORNER_STEP
_CORNER_STEP = 1e-9  # as a share of the time so far
# Error estimates assume smooth rates, and across a corner fall short by up to about this much.
_UNDERESTIMATE_AT_A_CORNER = 100.0
_TOO_LONG = 1e4  # a squared error that about halves the step
_ROUNDING = 2.0**-47  # of a rate's terms, as an error estimate magnifies it

_LOG2_SAFETY = math.log2(0.9)
_LOG2_SHRINK, _LOG2_GROW = math.log2(0.1), math.log2(6.0)


class StepControl:
    def __init__(self, dynamics: Dynamics, settings: Scalars, order: int, damped: bool) -> None:
        self._dynamics, self._order, self._damped = dynamics, order, damped
        e = dynamics.e
        self.rtol = settings.splat(Setting.RTOL)
        self.atol = settings.splat(Setting.ATOL)
        self.max_step = settings.splat(Setting.MAX_STEP)
        self._corner_step = settings.splat(Setting.CORNER_STEP)
        self._per_term = _ROUNDING / self.rtol
        self._absolute = self.atol / self.rtol
        # A plain mean would let one active state among hundreds err unnoticed.
        self._per_error = 1.0 / (self.rtol * self.rtol * float(min(dynamics.system.components, 8)))
        self._first_step = rough_exp2(rough_log2(self.rtol) * (1 / order)).at_most(self.max_step)
        self.h = e.lanes_variable(1.0)
        self.scale = e.lanes_variable(1.0)
        self._smallest = e.lanes_variable(1.0)
        self._previous = e.lanes_variable(0.0)
        self._growth = e.lanes_variable(0.0)

    def begin(self, fresh: Mask) -> None:
        e, y = self._dynamics.e, self._dynamics.y
        largest, smallest = e.lanes_variable(0.0), e.lanes_variable(math.inf)
        for i in e.each(0, self._dynamics.system.states):
            size = abs(y[i])
            largest.set(size.at_least(largest.get()))
            smallest.set_where(size > 0.0, size.at_most(smallest.get()))
        empty = largest.get().equals(0.0)
        self.scale.set_where(fresh, empty.select(1.0, largest.get()))
        self._smallest.set_where(fresh, empty.select(1.0, smallest.get()))
        self.h.set_where(fresh, self._first_step)
        self._previous.set_where(fresh, -4.0)
        self._growth.set_where(fresh, _LOG2_GROW)

    def negligible(self) -> Lanes:
        return self.scale.get().fma(_NEGLIGIBLE, self._absolute).at_least(1e-290)

    def error(self, step: Step, t: Lanes, h: Lanes, totals: Memory) -> Lanes:
        """The squared error of `step` in units of the tolerance: at most 1 is acceptable."""
        dynamics, system = self._dynamics, self._dynamics.system
        at_corner = self.scale.get() * (1e-14 / self.rtol).at_least(_NEGLIGIBLE_AT_A_CORNER)
        tiny_step = h < t * _CORNER_STEP
        floor = tiny_step.select(at_corner, 0.0)
        floor = t.equals(0.0).select(self._smallest.get() * _NEGLIGIBLE_AT_START, floor)
        floor = floor + self.negligible()
        weights: Block = dynamics.e.block(system.components)
        for i in dynamics.e.each(0, system.states):
            weights[i] = rough_reciprocal(abs(step.y[i]).at_least(abs(dynamics.y[i])) + floor)
        for i, terms in zip(
            system.noisy, dynamics.play(system.opposed, t + h, step.y), strict=True
        ):
            size = abs(step.y[i]).at_least(abs(dynamics.y[i])) + floor
            # A term that is infinite or undefined must not switch error control off.
            noise = terms.is_finite().select(terms * h * self._per_term, 0.0)
            weights[i] = rough_reciprocal(size + noise)
        magnitudes = dynamics.play(system.magnitudes, t + h, step.y)
        for i, magnitude in enumerate(magnitudes, system.states):
            size = abs(step.y[i]) + abs(dynamics.slope[i]) + abs(step.slope[i]) + magnitude
            if i not in system.dailies:
                size = size + abs(totals[system.totals.index(i)])
            weights[i] = rough_reciprocal(size + self.negligible())
        crosses = dynamics.e.unit.mask(False)
        before = dynamics.play(system.branches, t, dynamics.y)
        for old, new in zip(before, dynamics.play(system.branches, t + h, step.y), strict=True):
            crosses = crosses | ~old.equals(new)
        distrust = (crosses & ~tiny_step).select(_UNDERESTIMATE_AT_A_CORNER**2, 1.0)
        error = step.error(weights) * (self._per_error * distrust)
        if not system.branches.outputs:
            return error
        # A long step can go in at one side of a window and out at the other with no stage inside.
        return error + (crosses & (h > self._corner_step)).select(_TOO_LONG, 0.0)

    def adapt(self, error: Lanes, h: Lanes, accepted: Mask, cut_short: Mask) -> None:
        """A proportional-integral controller, in logarithms of the squared error."""
        level = rough_log2(error).at_least(-60.0)
        # The integral term keeps an explicit step from bouncing off its stability limit.
        memory = 0.1 / self._order if self._damped else 0.0
        gain = 0.5 / self._order - 0.75 * memory
        history = accepted.select(self._previous.get().fma(memory, _LOG2_SAFETY), _LOG2_SAFETY)
        change = level.fma(-gain, history).at_least(_LOG2_SHRINK).at_most(self._growth.get())
        proposed = (h * rough_exp2(change)).at_most(self.max_step)
        self.h.set((accepted & cut_short).select(self.h.get().at_least(proposed), proposed))
        self._previous.set_where(accepted, level.at_least(-26.0))
        self._growth.set(accepted.select(_LOG2_GROW, 0.0))

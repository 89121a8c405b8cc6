"""Step-size control: the norm of a step's error, and the controller that chooses the next step.

The norm is the usual weighted one (Hairer, Norsett and Wanner, Solving Ordinary Differential
Equations I, section II.4). For the local error estimate e of a step from y0 to y1, in n components,

    err^2 = sum (e_i / (rtol size_i))^2 / min(n, 8),   size_i = max(|y0_i|, |y1_i|) + atol / rtol

and the step is accepted if err <= 1. By default atol is 0, so an infection at 1e-12 of the
population is followed as closely as the population is, whatever the unit of counting. The cap on n
and the special cases, each in a method of `StepSizeControl`, are our own, with empirical constants.

The controller is the proportional-integral (PI) one of Hairer and Wanner's code DOPRI5 (Solving
Ordinary Differential Equations II, section IV.2). For a method of order p,

    h_new = h safety err^-alpha err_previous^beta,   alpha = 1 / p - 0.75 beta

where err_previous is that of the last accepted step, and is left out after a rejection.
"""

from __future__ import annotations

import math

from ..abi import SolverSetting
from ..staging.emitter import Block, Memory, Scalars
from ..staging.lanes import Index, Lanes, Mask
from ..staging.vector_math import rough_exp2, rough_log2, rough_reciprocal
from .rhs import RightHandSide
from .step import Step

# The norm.
_MOST_AVERAGED = 8  # a mean over all components would let one among hundreds err unnoticed
_NEGLIGIBLE = 1e-100  # of the largest initial state
_LEAST_SIZE = 1e-290  # keeps a weight, which is 1 / size, finite
_FLOOR_AT_START = 1e-6  # of the smallest nonzero initial state
_TINY_STEP = 1e-9  # of the time so far
_FLOOR_IN_TINY_STEP = 1e-7  # of the largest initial state
_LEAST_ERROR_IN_TINY_STEP = 1e-14  # of that state; raises the floor where rtol is very small
_ROUNDING = 2.0**-47  # of a rate's terms, as an error estimate magnifies it
_UNDERESTIMATE_AT_A_CORNER = 100.0
_SHORTEST_WINDOW = 2.0**-20  # of the longest step across a corner
_REJECTING_ERROR = 1e4  # a squared error that about halves the step

# The controller, which works on log2(err^2). These follow DOPRI5:
_LOG2_SAFETY = math.log2(0.9)
_BETA_TIMES_ORDER = 0.2  # its beta is 0.04, at order 5; scaling that with the order is our choice
_BETA_IN_ALPHA = 0.75
_LOG2_LEAST_PREVIOUS = -26.0  # its least err_previous is 1e-4, which is about 2^-13
# These are our own choices:
_LOG2_FIRST_PREVIOUS = -4.0  # err_previous is 1/4 before the first step
_LOG2_LEAST_ERROR = -60.0  # an err below 2^-30, or 0, asks for no more growth than that does
_LOG2_LEAST_FACTOR, _LOG2_GREATEST_FACTOR = math.log2(0.1), math.log2(6.0)  # h_new / h


class StepSizeControl:
    """`h` is each lane's next step, and `scale` the size of its largest initial state."""

    def __init__(self, rhs: RightHandSide, settings: Scalars, order: int, explicit: bool) -> None:
        self._rhs, self._order = rhs, order
        # Beta keeps an explicit method's step from oscillating about its stability limit.
        self._beta = _BETA_TIMES_ORDER / order if explicit else 0.0
        e, averaged = rhs.e, min(rhs.system.components, _MOST_AVERAGED)
        self.rtol = settings.splat(SolverSetting.RTOL)
        self.atol = settings.splat(SolverSetting.ATOL)
        self._max_step = settings.splat(SolverSetting.MAX_STEP)
        self._corner_step = settings.splat(SolverSetting.CORNER_STEP)
        self._rounding_per_rtol = _ROUNDING / self.rtol
        self._atol_per_rtol = self.atol / self.rtol
        self._norm_factor = 1.0 / (self.rtol * self.rtol * float(averaged))
        # rtol^(1/p), which suits rates of about 1.
        self._first_step = rough_exp2(rough_log2(self.rtol) * (1 / order)).at_most(self._max_step)
        self.h = e.lanes_variable(1.0)
        self.scale = e.lanes_variable(1.0)
        self._smallest = e.lanes_variable(1.0)
        self._log2_previous = e.lanes_variable(0.0)
        self._log2_greatest_factor = e.lanes_variable(0.0)

    def begin(self, fresh: Mask) -> None:
        """Start the `fresh` lanes from their initial states. If all are 0, the scale is 1."""
        e, y = self._rhs.e, self._rhs.y
        largest, smallest = e.lanes_variable(0.0), e.lanes_variable(math.inf)
        for i in e.each(0, self._rhs.system.states):
            size = abs(y[i])
            largest.set(size.at_least(largest.get()))
            smallest.set_where(size > 0.0, size.at_most(smallest.get()))
        empty = largest.get().equals(0.0)
        self.scale.set_where(fresh, empty.select(1.0, largest.get()))
        self._smallest.set_where(fresh, empty.select(1.0, smallest.get()))
        self.h.set_where(fresh, self._first_step)
        self._log2_previous.set_where(fresh, _LOG2_FIRST_PREVIOUS)
        self._log2_greatest_factor.set_where(fresh, _LOG2_GREATEST_FACTOR)

    def negligible(self) -> Lanes:
        """The size below which error control is absolute: atol / rtol, but never 0."""
        return self.scale.get().fma(_NEGLIGIBLE, self._atol_per_rtol).at_least(_LEAST_SIZE)

    def squared_error(self, step: Step, t: Lanes, h: Lanes, totals: Memory) -> Lanes:
        """err^2 of `step`. Each component's weight is roughly 1 / size."""
        e, system = self._rhs.e, self._rhs.system
        floor, tiny_step = self._floor(t, h)
        weights = e.block(system.components)
        for i in e.each(0, system.states):
            weights[i] = rough_reciprocal(self._size(step, i) + floor)
        self._weigh_noisy_states(weights, step, t, h, floor)
        self._weigh_integrals(weights, step, t, h, totals)
        crosses, edges = self._crossings(step, t, h)
        # Error estimates assume smooth rates, and fall short across a corner.
        penalty = (crosses & ~tiny_step).select(_UNDERESTIMATE_AT_A_CORNER**2, 1.0)
        error = step.error(weights) * (self._norm_factor * penalty)
        if not system.branches.outputs:
            return error
        # A long step could pass over a whole window of other rates with no stage inside it.
        too_long = crosses & (h > self._corner_step)
        hides_window = self._may_cross_and_return(step, t, h)
        if sum(system.edges) > 1:
            hides_window = hides_window | (edges > 1.0)
        divisible = ~tiny_step & (h > self._corner_step * _SHORTEST_WINDOW)
        return error + (too_long | (hides_window & divisible)).select(_REJECTING_ERROR, 0.0)

    def _size(self, step: Step, i: Index) -> Lanes:
        return abs(step.y[i]).at_least(abs(self._rhs.y[i]))

    def _floor(self, t: Lanes, h: Lanes) -> tuple[Lanes, Mask]:
        """What is added to every state's size, and the lanes whose step is tiny.

        A state that is leaving 0 has no size of its own, so no step is short enough for it. That
        happens at the start, and at a corner, where it shows as a tiny step. Both raise the floor.
        """
        scale = self.scale.get()
        share = (_LEAST_ERROR_IN_TINY_STEP / self.rtol).at_least(_FLOOR_IN_TINY_STEP)
        raised = scale * share
        tiny_step = h < t * _TINY_STEP
        floor = tiny_step.select(raised, 0.0)
        floor = t.equals(0.0).select(self._smallest.get() * _FLOOR_AT_START, floor)
        return floor + self.negligible(), tiny_step

    def _weigh_noisy_states(
        self, weights: Block, step: Step, t: Lanes, h: Lanes, floor: Lanes
    ) -> None:
        """A state whose rate is a - b is followed no more closely than the rounding of a and b."""
        system = self._rhs.system
        term_sizes = self._rhs.evaluate(system.opposed, t + h, step.y)
        for i, terms in zip(system.noisy, term_sizes, strict=True):
            size = self._size(step, i) + floor
            # A term that is infinite or undefined must not switch error control off.
            noise = terms.is_finite().select(terms * h * self._rounding_per_rtol, 0.0)
            weights[i] = rough_reciprocal(size + noise)

    def _weigh_integrals(
        self, weights: Block, step: Step, t: Lanes, h: Lanes, totals: Memory
    ) -> None:
        """An integral restarts from 0 at each step, so its size also counts its integrand at both
        ends, the terms that cancel in it and, unless daily values are wanted, its total so far."""
        rhs, system = self._rhs, self._rhs.system
        magnitudes = rhs.evaluate(system.magnitudes, t + h, step.y)
        for i, magnitude in enumerate(magnitudes, system.states):
            size = abs(step.y[i]) + abs(rhs.slope[i]) + abs(step.slope[i]) + magnitude
            if i not in system.dailies:
                size = size + abs(totals[system.totals.index(i)])
            weights[i] = rough_reciprocal(size + self.negligible())

    def _crossings(self, step: Step, t: Lanes, h: Lanes) -> tuple[Mask, Lanes]:
        """The lanes whose step ends on another branch than it starts on, and the edges passed."""
        rhs = self._rhs
        before = rhs.evaluate(rhs.system.branches, t, rhs.y)
        after = rhs.evaluate(rhs.system.branches, t + h, step.y)
        crosses, edges = rhs.e.unit.mask(False), rhs.e.unit.lanes(0.0)
        for old, new, count in zip(before, after, rhs.system.edges, strict=True):
            crosses = crosses | ~old.equals(new)
            if count:
                edges = edges + ((old < new) | (old > new)).select(float(count), 0.0)
        return crosses, edges

    def _may_cross_and_return(self, step: Step, t: Lanes, h: Lanes) -> Mask:
        """The lanes in which a guard turns within the step, and its tangents meet beyond 0."""
        rhs, tape = self._rhs, self._rhs.system.guards
        start = rhs.evaluate(tape, t, rhs.y, v=lambda i: step.end_slopes(i)[0])
        end = rhs.evaluate(tape, t + h, step.y, v=lambda i: step.end_slopes(i)[1])
        found = rhs.e.unit.mask(False)
        for i in range(0, len(start), 2):
            (first, slope_in), (last, slope_out) = start[i : i + 2], end[i : i + 2]
            # -first / slope_in and last / slope_out are the times that the tangents take to 0.
            product = slope_in * slope_out
            turns = (first * slope_in < 0.0) & (last * slope_out > 0.0) & (product < 0.0)
            found = found | (turns & (last * slope_in - first * slope_out > h * product))
        return found

    def adapt(self, squared_error: Lanes, h: Lanes, accepted: Mask, cut_short: Mask) -> None:
        """Choose the step after one of length `h`, which a stop may have `cut_short`.

        log2(h_new / h) = log2 safety + beta/2 log2 err_previous^2 - alpha/2 log2 err^2
        """
        alpha = 1 / self._order - _BETA_IN_ALPHA * self._beta
        log2_error = rough_log2(squared_error).at_least(_LOG2_LEAST_ERROR)
        with_previous = self._log2_previous.get().fma(self._beta / 2, _LOG2_SAFETY)
        log2_factor = log2_error.fma(-alpha / 2, accepted.select(with_previous, _LOG2_SAFETY))
        log2_factor = log2_factor.at_least(_LOG2_LEAST_FACTOR)
        log2_factor = log2_factor.at_most(self._log2_greatest_factor.get())
        proposed = (h * rough_exp2(log2_factor)).at_most(self._max_step)
        # A step that was shortened to land on a stop is no reason to shorten the next.
        self.h.set((accepted & cut_short).select(self.h.get().at_least(proposed), proposed))
        self._log2_previous.set_where(accepted, log2_error.at_least(_LOG2_LEAST_PREVIOUS))
        # The step that follows a rejected one may not propose a longer one.
        self._log2_greatest_factor.set(accepted.select(_LOG2_GREATEST_FACTOR, 0.0))

"""The largest value of an expression in continuous time, and when it is first reached."""

from __future__ import annotations

import math

from ..staging.emitter import Block
from ..staging.lanes import Lanes, Mask
from .rhs import RightHandSide
from .step import Step, interpolate, interpolate_slope

# Bisection on the slope's sign finds a corner as well as a smooth maximum. One secant step then
# refines the latter.
_BISECTIONS = 22


class PeakFinder:
    def __init__(self, rhs: RightHandSide) -> None:
        self._rhs, self._e, self._tape = rhs, rhs.e, rhs.system.peaks
        self._count = len(self._tape.outputs) // 2
        self.results = self._e.memory(2 * self._count)  # value, time, value, time ...
        self.wanted = sorted(self._tape.reads("y") | self._tape.reads("v"))
        self._brackets: list[Mask] = []

    def begin(self, fresh: Mask) -> None:
        for peak in range(self._count):
            self.results.set_where(2 * peak, fresh, -math.inf)
            self.results.set_where(2 * peak + 1, fresh, math.nan)

    def _keep_if_higher(self, peak: int, valid: Mask, value: Lanes, time: Lanes) -> None:
        higher = valid & (value > self.results[2 * peak])
        self.results.set_where(2 * peak, higher, value)
        self.results.set_where(2 * peak + 1, higher, time)

    def scan(self, step: Step, accepted: Mask, t: Lanes, h: Lanes, t_new: Lanes) -> Mask:
        """Try the step's ends, and return the lanes that may have a higher value between them."""
        rhs = self._rhs
        start = rhs.evaluate(self._tape, t, rhs.y, v=lambda i: step.end_slopes(i)[0])
        end = rhs.evaluate(self._tape, t_new, step.y, v=lambda i: step.end_slopes(i)[1])
        needed = self._e.unit.mask(False)
        for peak in range(self._count):
            first, slope_low = start[2 * peak : 2 * peak + 2]
            last, slope_high = end[2 * peak : 2 * peak + 2]
            self._keep_if_higher(peak, accepted, first, t)
            self._keep_if_higher(peak, accepted, last, t_new)
            # A generous estimate of the most that the value can reach within the step.
            bound = (slope_low - slope_high).fma(h * 2.0, first.at_least(last))
            turns = (slope_low >= 0.0) & (slope_high <= 0.0) & (bound > self.results[2 * peak])
            self._brackets.append(accepted & turns)
            needed = needed | self._brackets[-1]
        return needed

    def finish(self, done: Mask, t: Lanes) -> None:
        """Try the values after a jump at the very end, from which no step starts."""
        rhs = self._rhs
        last = rhs.evaluate(self._tape, t, rhs.y, v=rhs.slope.__getitem__)
        for peak in range(self._count):
            self._keep_if_higher(peak, done, last[2 * peak], t)

    def refine(self, terms: list[Block], t: Lanes, h: Lanes) -> None:
        """Locate, on the dense output, each maximum that `scan` bracketed."""
        for peak, bracketed in enumerate(self._brackets):
            with self._e.when(bracketed.any(), likely=False):
                self._locate(peak, bracketed, terms, t, h)

    def _locate(self, peak: int, bracketed: Mask, terms: list[Block], t: Lanes, h: Lanes) -> None:
        rhs, e = self._rhs, self._e
        per_h = 1.0 / h
        low, high = e.lanes_variable(0.0), e.lanes_variable(1.0)
        slope_low, slope_high = e.lanes_variable(1.0), e.lanes_variable(-1.0)
        value, time = e.lanes_variable(0.0), e.lanes_variable(0.0)
        for iteration in e.count(0, _BISECTIONS + 1):
            secant = e.unit.splat(e.to_double(iteration)) >= float(_BISECTIONS)
            share = e.lanes_variable(0.5)
            with e.when(secant.any()):
                zero_at = slope_low.get() / (slope_low.get() - slope_high.get())
                share.set(zero_at.at_least(0.0).at_most(1.0))
            theta = (high.get() - low.get()).fma(share.get(), low.get())
            y, v = e.block(rhs.system.components), e.block(rhs.system.components)
            for i in rhs.each_of(self.wanted):
                own_terms = [term[i] for term in terms]
                y[i] = interpolate(rhs.y[i], own_terms, theta)
                v[i] = interpolate_slope(own_terms, theta) * per_h
            time.set(theta.fma(h, t))
            outputs = rhs.evaluate(self._tape, time.get(), y, v=v.__getitem__)
            height, slope = outputs[2 * peak : 2 * peak + 2]
            value.set(height)
            rising = slope > 0.0
            # The trial replaces the end of the bracket whose slope has its sign.
            for variable, mask, new in (
                (low, rising, theta), (slope_low, rising, slope),
                (high, ~rising, theta), (slope_high, ~rising, slope),
            ):  # fmt: skip
                variable.set_where(mask, new)
        self._keep_if_higher(peak, bracketed, value.get(), time.get())

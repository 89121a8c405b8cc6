"""The largest value of an expression in continuous time, and when it is first reached."""

from __future__ import annotations

import math

from ..staging.emitter import Block
from ..staging.lanes import Lanes, Mask
from .rhs import Dynamics
from .step import Step, interpolate, interpolate_slope

# Bisections bracket a corner as well as a smooth top; a secant then polishes the latter.
_BISECTIONS = 22


class Peaks:
    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._e, self._tape = dynamics, dynamics.e, dynamics.system.peaks
        self._count = len(self._tape.outputs) // 2
        self.results = self._e.memory(2 * self._count)  # value, time, value, time ...
        self.wanted = sorted(self._tape.reads("y") | self._tape.reads("v"))
        self._inside: list[Mask] = []

    def begin(self, fresh: Mask) -> None:
        for peak in range(self._count):
            self.results.set_where(2 * peak, fresh, -math.inf)
            self.results.set_where(2 * peak + 1, fresh, math.nan)

    def _offer(self, peak: int, valid: Mask, value: Lanes, time: Lanes) -> None:
        higher = valid & (value > self.results[2 * peak])
        self.results.set_where(2 * peak, higher, value)
        self.results.set_where(2 * peak + 1, higher, time)

    def scan(self, step: Step, accepted: Mask, t: Lanes, h: Lanes, t_new: Lanes) -> Mask:
        """Offer the step's ends, and return the lanes with a possible record between them."""
        dynamics = self._dynamics
        start = dynamics.play(self._tape, t, dynamics.y, v=lambda i: step.end_slopes(i)[0])
        end = dynamics.play(self._tape, t_new, step.y, v=lambda i: step.end_slopes(i)[1])
        needed = self._e.unit.mask(False)
        for peak in range(self._count):
            (first, rise), (last, fall) = (side[2 * peak : 2 * peak + 2] for side in (start, end))
            self._offer(peak, accepted, first, t)
            self._offer(peak, accepted, last, t_new)
            ceiling = (rise - fall).fma(h * 2.0, first.at_least(last))
            turns = (rise >= 0.0) & (fall <= 0.0) & (ceiling > self.results[2 * peak])
            self._inside.append(accepted & turns)
            needed = needed | self._inside[-1]
        return needed

    def finish(self, done: Mask, t: Lanes) -> None:
        """Offer the values after a jump at the very end, from which no step starts."""
        dynamics = self._dynamics
        last = dynamics.play(self._tape, t, dynamics.y, v=dynamics.slope.__getitem__)
        for peak in range(self._count):
            self._offer(peak, done, last[2 * peak], t)

    def refine(self, terms: list[Block], t: Lanes, h: Lanes) -> None:
        for peak, inside in enumerate(self._inside):
            with self._e.when(inside.any(), likely=False):
                self._locate(peak, inside, terms, t, h)

    def _locate(self, peak: int, inside: Mask, terms: list[Block], t: Lanes, h: Lanes) -> None:
        dynamics, e = self._dynamics, self._e
        per_h = 1.0 / h
        low, high = e.lanes_variable(0.0), e.lanes_variable(1.0)
        rise, fall = e.lanes_variable(1.0), e.lanes_variable(-1.0)
        value, time = e.lanes_variable(0.0), e.lanes_variable(0.0)
        for iteration in e.count(0, _BISECTIONS + 1):
            polish = e.unit.splat(e.to_double(iteration)) >= float(_BISECTIONS)
            share = e.lanes_variable(0.5)
            with e.when(polish.any()):
                share.set((rise.get() / (rise.get() - fall.get())).at_least(0.0).at_most(1.0))
            theta = (high.get() - low.get()).fma(share.get(), low.get())
            y, v = e.block(dynamics.system.components), e.block(dynamics.system.components)
            for i in dynamics.each_of(self.wanted):
                own = [term[i] for term in terms]
                y[i] = interpolate(dynamics.y[i], own, theta)
                v[i] = interpolate_slope(own, theta) * per_h
            time.set(theta.fma(h, t))
            outputs = dynamics.play(self._tape, time.get(), y, v=v.__getitem__)
            height, slope = outputs[2 * peak : 2 * peak + 2]
            value.set(height)
            rising = slope > 0.0
            for variable, mask, new in (
                (low, rising, theta), (rise, rising, slope),
                (high, ~rising, theta), (fall, ~rising, slope),
            ):  # fmt: skip
                variable.set_where(mask, new)
        self._offer(peak, inside, value.get(), time.get())

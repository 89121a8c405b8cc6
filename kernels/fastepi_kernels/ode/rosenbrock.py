"""One step of a linearly implicit (Rosenbrock) method, with the exact Jacobian."""

from __future__ import annotations

from collections.abc import Sequence

from ..staging.emitter import Block, Readable
from ..staging.lanes import Index, Lanes
from .linear import DenseFactors, SparseFactors
from .rhs import RightHandSide, combine
from .step import interpolate, interpolate_slope
from .tableaux import RosenbrockMethod

# Where in a step the dense output is checked; off the middle, where odd errors vanish.
_DEFECT_THETA = 0.3


class RosenbrockStep:
    def __init__(
        self, method: RosenbrockMethod, rhs: RightHandSide, t: Lanes, h: Lanes, interpolated: bool
    ) -> None:
        self._method, self._rhs = method, rhs
        e, system = rhs.e, rhs.system
        size = system.components
        self._per_h = 1.0 / h
        factorise = DenseFactors if system.pattern is None else SparseFactors
        factors = factorise(rhs, t, self._per_h * (1 / method.gamma))
        df_dt = rhs.store(rhs.evaluate(system.drift, t, rhs.y))
        self._k: list[Readable] = []
        for node, a, c, d in zip(method.nodes, method.a, method.c, method.d, strict=True):
            rates: Block = rhs.slope
            if a:
                y = e.block(size)
                for i in rhs.each_read():
                    y[i] = combine((1.0, *a), [rhs.y, *self._k], i)
                rates = rhs.rates(h.fma(node, t), y)
            right = e.block(size)
            for i in e.each(0, size):
                value = combine(c, self._k, i).fma(self._per_h, rates[i]) if c else rates[i]
                right[i] = df_dt[i].fma(h * d, value) if d and system.drift.outputs else value
            factors.solve(right)
            self._k.append(rhs.spill(right))
        weights = (*method.a[-1], 1.0)
        self.y, self._change = e.block(size), e.block(size)
        for i in e.each(0, size):
            self._change[i] = combine(weights, self._k, i)
            self.y[i] = combine((1.0, *weights), [rhs.y, *self._k], i)
        self.slope = rhs.rates(t + h, self.y)
        self._errors = [self._k[-1]]
        if interpolated:
            defect = self._defect(t, h)
            factors.solve(defect)
            self._errors.append(defect)

    def _defect(self, t: Lanes, h: Lanes) -> Block:
        """By how much the dense output misses the equation inside the step.

        A very stiff component is accurate at the ends of a step however long it is, so the usual
        estimate says nothing of its error in between.
        """
        rhs = self._rhs
        e, size = rhs.e, rhs.system.components
        theta = e.unit.lanes(_DEFECT_THETA)
        y, defect = e.block(size), e.block(size)
        for i in e.each(0, size):
            terms = [self._change[i], *self._terms(i)]
            y[i] = interpolate(rhs.y[i], terms, theta)
            defect[i] = interpolate_slope(terms, theta) * self._per_h
        rates = rhs.rates(h.fma(_DEFECT_THETA, t), y)
        for i in e.each(0, size):
            defect[i] = defect[i] - rates[i]
        return defect

    def error(self, weights: Block) -> Lanes:
        e = self._rhs.e
        total = e.lanes_variable(0.0)
        for i in e.each(0, self._rhs.system.components):
            # The zero carries a NaN in the new slope into the error, which rejects the step.
            total.set(self.slope[i].fma(0.0, total.get()))
            for estimate in self._errors:
                scaled = estimate[i] * weights[i]
                total.set(scaled.fma(scaled, total.get()))
        return total.get()

    def _terms(self, i: Index) -> tuple[Lanes, Lanes, Lanes]:
        """F1, F2 and F3 of the dense output."""
        first, second, third = (combine(row, self._k, i) for row in self._method.dense)
        return first, second + third, -third

    def end_slopes(self, i: Index) -> tuple[Lanes, Lanes]:
        # Not the right-hand side, which multiplies a stiff component's error by its rate.
        change, (first, second, _) = self._change[i], self._terms(i)
        return (change + first) * self._per_h, (change - first - second) * self._per_h

    def dense(self, wanted: Sequence[int]) -> list[Block]:
        rhs = self._rhs
        terms = [rhs.e.block(rhs.system.components) for _ in range(3)]
        for i in rhs.each_of(wanted):
            for term, value in zip(terms, self._terms(i), strict=True):
                term[i] = value
        return [self._change, *terms]

"""One step of an embedded explicit Runge-Kutta pair.

    k_s = f(t + c_s h, y + h sum a_sj k_j),   y_new = y + h sum b_j k_j,   error = h sum e_j k_j

The weights b are a row of a, so the last stage is the slope at y_new (first same as last, FSAL).
"""

from __future__ import annotations

from collections.abc import Sequence

from ..staging.emitter import Block, Readable
from ..staging.lanes import Index, Lanes
from .rhs import RightHandSide, combine
from .tableaux import ExplicitPair

# Roughly how much of the dense output's last term reaches the middle of a step.
_LAST_DENSE_TERM = 1 / 256
_THIRD_ORDER_WEIGHT = 0.01  # as in Hairer's DOP853
_TINY = 1e-300  # avoids 0 / 0


class ExplicitStep:
    def __init__(
        self, pair: ExplicitPair, rhs: RightHandSide, t: Lanes, h: Lanes, interpolated: bool
    ) -> None:
        self._pair, self._rhs, self._t, self._h = pair, rhs, t, h
        e, system = rhs.e, rhs.system
        self._k: list[Readable] = [rhs.spill(rhs.slope)]
        for stage in range(1, pair.stages - 1):
            self._add_stage(stage)
        self.y, self._change = e.block(system.components), e.block(system.components)
        for i in e.each(0, system.components):
            mean_slope = combine(pair.a[pair.stages - 1], self._k, i)
            self._change[i] = mean_slope * h
            self.y[i] = mean_slope.fma(h, rhs.y[i])
        self.slope = rhs.rates(t + h, self.y)
        self._k.append(self.slope)
        if interpolated:
            for stage in range(pair.stages, len(pair.a)):
                self._add_stage(stage)

    def _add_stage(self, stage: int) -> None:
        rhs, h = self._rhs, self._h
        e, states = rhs.e, rhs.system.states
        terms = [(h * a, k) for a, k in zip(self._pair.a[stage], self._k, strict=False) if a]
        y = e.block(states)
        for i in rhs.each_read():
            total = rhs.y[i]
            for weight, k in terms:
                total = k[i].fma(weight, total)
            y[i] = total
        self._k.append(rhs.spill(rhs.rates(h.fma(self._pair.nodes[stage], self._t), y)))

    def error(self, weights: Block) -> Lanes:
        e, pair = self._rhs.e, self._pair
        checks_dense = len(self._k) > pair.stages
        rows = list(pair.errors)
        if checks_dense:
            rows.append(pair.dense[-1])
        sums = [e.lanes_variable(0.0) for _ in rows]
        for i in e.each(0, self._rhs.system.components):
            for row, total in zip(rows, sums, strict=True):
                scaled = combine(row, self._k, i) * weights[i]
                total.set(scaled.fma(scaled, total.get()))
        squares = sums[0].get()
        if len(pair.errors) == 2:
            # DOP853 joins its fifth- and third-order estimates into one that behaves as eighth:
            # err^2 = err5^4 / (err5^2 + 0.01 err3^2).
            squares = squares * (squares / sums[1].get().fma(_THIRD_ORDER_WEIGHT, squares + _TINY))
        if checks_dense:
            # Near its stability limit, DOP853 errs 10,000 times more inside a step than at its end.
            squares = sums[-1].get().fma(_LAST_DENSE_TERM**2, squares)
        return squares * (self._h * self._h)

    def end_slopes(self, i: Index) -> tuple[Lanes, Lanes]:
        return self._k[0][i], self.slope[i]

    def dense(self, wanted: Sequence[int]) -> list[Block]:
        pair, rhs, h = self._pair, self._rhs, self._h
        terms = [rhs.e.block(rhs.system.components) for _ in range(2 + len(pair.dense))]
        for i in rhs.each_of(wanted):
            change = self._change[i]
            # Hermite's cubic: F1 = h y'(t) - F0 and F2 = F0 - F1 - h y'(t + h).
            f1 = self._k[0][i].fma(h, -change)
            terms[0][i] = f1
            terms[1][i] = self.slope[i].fma(-h, change - f1)
            for row, term in zip(pair.dense, terms[2:], strict=True):
                term[i] = combine(row, self._k, i) * h
        return [self._change, *terms]

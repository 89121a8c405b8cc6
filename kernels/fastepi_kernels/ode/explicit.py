"""One step of an embedded Runge-Kutta pair."""

from __future__ import annotations

from collections.abc import Sequence

from ..staging.emitter import Block, Readable
from ..staging.lanes import Index, Lanes
from .rhs import Dynamics, combine
from .tableaux import ExplicitPair

# Roughly how much of the dense output's last term reaches the middle of a step.
_LAST_DENSE_TERM = 1 / 256


class ExplicitStep:
    def __init__(
        self, pair: ExplicitPair, dynamics: Dynamics, t: Lanes, h: Lanes, interpolated: bool
    ) -> None:
        self._pair, self._dynamics, self._t, self._h = pair, dynamics, t, h
        e, system = dynamics.e, dynamics.system
        self._k: list[Readable] = [dynamics.park(dynamics.slope)]
        for stage in range(1, pair.stages - 1):
            self._add_stage(stage)
        self.y, self._change = e.block(system.components), e.block(system.components)
        for i in e.each(0, system.components):
            mean_slope = combine(pair.a[pair.stages - 1], self._k, i)
            self._change[i] = mean_slope * h
            self.y[i] = mean_slope.fma(h, dynamics.y[i])
        self.slope = dynamics.rates(t + h, self.y)
        self._k.append(self.slope)
        for stage in range(pair.stages, len(pair.a) if interpolated else 0):
            self._add_stage(stage)

    def _add_stage(self, stage: int) -> None:
        dynamics, h = self._dynamics, self._h
        e, states = dynamics.e, dynamics.system.states
        terms = [(h * a, k) for a, k in zip(self._pair.a[stage], self._k, strict=False) if a]
        y = e.block(states)
        for i in dynamics.each_read():
            total = dynamics.y[i]
            for weight, k in terms:
                total = k[i].fma(weight, total)
            y[i] = total
        self._k.append(dynamics.park(dynamics.rates(h.fma(self._pair.nodes[stage], self._t), y)))

    def error(self, weights: Block) -> Lanes:
        e, pair = self._dynamics.e, self._pair
        checks_dense = len(self._k) > pair.stages
        rows = [*pair.errors, *([pair.dense[-1]] if checks_dense else [])]
        sums = [e.lanes_variable(0.0) for _ in rows]
        for i in e.each(0, self._dynamics.system.components):
            for row, total in zip(rows, sums, strict=True):
                scaled = combine(row, self._k, i) * weights[i]
                total.set(scaled.fma(scaled, total.get()))
        squares = sums[0].get()
        if len(pair.errors) == 2:
            # DOP853 scales its fifth-order estimate by a third-order one, to behave as eighth.
            squares = squares * (squares / sums[1].get().fma(0.01, squares + 1e-300))
        if checks_dense:
            # Near its stability limit, DOP853 errs 10,000 times more inside a step than at its end.
            squares = sums[-1].get().fma(_LAST_DENSE_TERM**2, squares)
        return squares * (self._h * self._h)

    def end_slopes(self, i: Index) -> tuple[Lanes, Lanes]:
        return self._k[0][i], self.slope[i]

    def dense(self, wanted: Sequence[int]) -> list[Block]:
        pair, dynamics, h = self._pair, self._dynamics, self._h
        terms = [dynamics.e.block(dynamics.system.components) for _ in range(2 + len(pair.dense))]
        for i in dynamics.each_of(wanted):
            change = self._change[i]
            bend = self._k[0][i].fma(h, -change)
            terms[0][i] = bend
            terms[1][i] = self.slope[i].fma(-h, change - bend)
            for row, term in zip(pair.dense, terms[2:], strict=True):
                term[i] = combine(row, self._k, i) * h
        return [self._change, *terms]

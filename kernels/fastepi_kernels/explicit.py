"""One step of an embedded Runge-Kutta pair."""

from __future__ import annotations

from collections.abc import Sequence

from .dynamics import Dynamics, combine
from .emitter import Block
from .lanes import Index, Lanes
from .tableaux import ExplicitPair


class ExplicitStep:
    def __init__(self, pair: ExplicitPair, dynamics: Dynamics, t: Lanes, h: Lanes) -> None:
        self._pair, self._dynamics, self._t, self._h = pair, dynamics, t, h
        e, system = dynamics.e, dynamics.system
        self._k: list[Block] = [dynamics.slope]
        for stage in range(1, pair.stages - 1):
            self._k.append(self._stage(stage, self._k))
        self.y, self._change = e.block(system.components), e.block(system.components)
        for i in e.each(0, system.components):
            mean_slope = combine(pair.a[pair.stages - 1], self._k, i)
            self._change[i] = mean_slope * h
            self.y[i] = mean_slope.fma(h, dynamics.y[i])
        self.slope = dynamics.rates(t + h, self.y)
        self._k.append(self.slope)

    def _stage(self, stage: int, k: Sequence[Block]) -> Block:
        dynamics, h = self._dynamics, self._h
        e, states = dynamics.e, dynamics.system.states
        *earlier, newest = self._pair.a[stage]
        newest_weight = h * newest
        y = e.block(states)
        # Only one operation waits for the stage before.
        for i in e.each(0, states):
            base = combine(earlier, k, i).fma(h, dynamics.y[i]) if earlier else dynamics.y[i]
            y[i] = k[len(earlier)][i].fma(newest_weight, base)
        return dynamics.rates(h.fma(self._pair.nodes[stage], self._t), y)

    def error(self, weights: Block) -> Lanes:
        e = self._dynamics.e
        sums = [e.lanes_variable(0.0) for _ in self._pair.errors]
        for i in e.each(0, self._dynamics.system.components):
            for row, total in zip(self._pair.errors, sums, strict=True):
                scaled = combine(row, self._k, i) * weights[i]
                total.set(scaled.fma(scaled, total.get()))
        squares = sums[0].get()
        if len(sums) == 2:
            # DOP853 scales its fifth-order estimate by a third-order one, to behave as eighth.
            squares = squares * (squares / sums[1].get().fma(0.01, squares + 1e-300))
        return squares * (self._h * self._h)

    def end_slopes(self, i: Index) -> tuple[Lanes, Lanes]:
        return self._k[0][i], self.slope[i]

    def dense(self, wanted: Sequence[int]) -> list[Block]:
        pair, dynamics, h = self._pair, self._dynamics, self._h
        k = list(self._k)
        for stage in range(pair.stages, len(pair.a)):
            k.append(self._stage(stage, k))
        terms = [dynamics.e.block(dynamics.system.components) for _ in range(2 + len(pair.dense))]
        for i in dynamics.each_of(wanted):
            change = self._change[i]
            bend = k[0][i].fma(h, -change)
            terms[0][i] = bend
            terms[1][i] = self.slope[i].fma(-h, change - bend)
            for row, term in zip(pair.dense, terms[2:], strict=True):
                term[i] = combine(row, k, i) * h
        return [self._change, *terms]

"""A system's right-hand side and current state, as the parts of an integrator share them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from llvmlite import ir

from ..abi import System, Tape
from ..staging.emitter import Block, Emitter, Memory, Parked, Readable, Scalars
from ..staging.lanes import Index, Lanes
from ..staging.tape import Player, Reader

# Past either size, rolled loops compile far sooner and run about as fast, or faster.
_UNROLLED_COMPONENTS, _UNROLLED_INSTRUCTIONS = 16, 4000


class Dynamics:
    def __init__(
        self, e: Emitter, system: System, matrices: Scalars, stages: int, rolled: bool
    ) -> None:
        self.e, self.system = e, system
        step_size = stages * (system.rates.size() + system.components * (stages + 3) // 2)
        small = system.components <= _UNROLLED_COMPONENTS and step_size <= _UNROLLED_INSTRUCTIONS
        e.unrolled = small and not rolled
        self.player = Player(e, matrices)
        self._constants_at = e.space.reserve(len(system.constants.outputs))
        self.constants = e.memory_at(self._constants_at)
        self.y = e.memory(system.components)  # an integral's entry stays 0: steps add from there
        self.slope = e.memory(system.components)
        self._routine = self._write_routine(matrices)
        for i in e.each(0, system.components):
            self.y[i] = 0.0
            self.slope[i] = 0.0

    def _write_routine(self, matrices: Scalars) -> Emitter:
        vector = self.e.unit.vector()
        pointer = ir.PointerType(vector)
        self._time = self.e.memory(1)
        e = self.e.subroutine("rates", [matrices.pointer.type, pointer, pointer, pointer])
        shared, time, y, out = e.function.args[1:]
        out.add_attribute("noalias")
        groups = {
            "c": e.memory_at(self._constants_at).__getitem__,
            "t": Memory(e.unit, time).__getitem__,
            "y": Memory(e.unit, y).__getitem__,
        }
        rates = Player(e, Scalars(e.unit, shared)).play(self.system.rates, groups)
        target = Memory(e.unit, out)
        for i, rate in enumerate(rates):
            target[i] = rate
        e.finish()
        return e

    def play(self, tape: Tape, t: Lanes, y: Block, **groups: Reader) -> list[Lanes]:
        constants = Parked(self.constants)
        readers = {"c": constants.__getitem__, "t": lambda _: t, "y": y.__getitem__}
        return self.player.play(tape, readers | groups)

    def store(self, values: Sequence[Lanes], first: int = 0) -> Block:
        """Put a tape's outputs where `each` can index them."""
        block = self.e.block(first + len(values))
        for i, value in enumerate(values):
            block[first + i] = value
        return block

    def rates(self, t: Lanes, y: Block) -> Block:
        """The derivative at a stage: inlined where the step is unrolled."""
        if self.e.unrolled:
            return self.store(self.play(self.system.rates, t, y))
        assert isinstance(y, Memory)
        return self.call_rates(t, y)

    def call_rates(self, t: Lanes, y: Memory) -> Memory:
        out = self.e.memory(self.system.components)
        self._time[0] = t
        shared = self.player.matrices.pointer
        self.e.call(self._routine, shared, self._time.pointer, y.pointer, out.pointer)
        return out

    def park(self, block: Block) -> Readable:
        if not self.e.unrolled:
            return block
        if isinstance(block, Memory):
            return Parked(block)
        size = self.system.components
        return Parked(self.e.memory(size), [block[i] for i in range(size)])

    def each_read(self) -> Iterator[Index]:
        """Loop over the states that the rates read. The others need no stages."""
        read = self.system.rates.reads("y")
        return self.e.each(min(read, default=0), max(read, default=-1) + 1)

    def each_of(self, wanted: Sequence[int]) -> Iterator[Index]:
        """Loop over these components, or over all where the loop is rolled."""
        return iter(wanted) if self.e.unrolled else self.e.each(0, self.system.components)


def combine(weights: Sequence[float], blocks: Sequence[Readable], i: Index) -> Lanes:
    """The weighted sum of component i. The newest stage comes last, as it is ready last."""
    (weight, block), *rest = [(w, b) for w, b in zip(weights, blocks, strict=False) if w]
    total = block[i] if weight == 1 else block[i] * weight
    for weight, block in rest:
        total = total + block[i] if weight == 1 else block[i].fma(weight, total)
    return total

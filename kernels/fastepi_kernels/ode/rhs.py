"""The right-hand side f of y' = f(t, y), and the state that an integrator's parts share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from llvmlite import ir

from ..abi import OdeSystem, Tape
from ..staging.emitter import Block, Emitter, Memory, Readable, Scalars, Spilled
from ..staging.lanes import Index, Lanes
from ..staging.tape import Reader, TapeEvaluator

# Past either size, rolled loops compile far sooner and run about as fast, or faster.
_UNROLLED_COMPONENTS, _UNROLLED_INSTRUCTIONS = 16, 4000


class RightHandSide:
    """`y` is the state at the start of the step, and `slope` is f there."""

    def __init__(
        self, e: Emitter, system: OdeSystem, matrices: Scalars, stages: int, rolled: bool
    ) -> None:
        self.e, self.system = e, system
        # Roughly the instructions in an unrolled step.
        cost = stages * (system.rates.size() + system.components * (stages + 3) // 2)
        small = system.components <= _UNROLLED_COMPONENTS and cost <= _UNROLLED_INSTRUCTIONS
        e.unrolled = small and not rolled
        self.tapes = TapeEvaluator(e, matrices)
        self._constants_at = e.space.reserve(len(system.constants.outputs))
        self.constants = e.memory_at(self._constants_at)
        self.y = e.memory(system.components)  # an integral's entry stays 0: steps add from there
        self.slope = e.memory(system.components)
        self._routine = self._write_routine(matrices)
        for i in e.each(0, system.components):
            self.y[i] = 0.0
            self.slope[i] = 0.0

    def _write_routine(self, matrices: Scalars) -> Emitter:
        """f as a function of its own, for the calls that are not inlined."""
        vector = self.e.unit.vector()
        pointer = ir.PointerType(vector)
        self._time = self.e.memory(1)
        e = self.e.subroutine("rates", [matrices.pointer.type, pointer, pointer, pointer])
        weights, time, y, out = e.function.args[1:]
        out.add_attribute("noalias")
        groups = {
            "c": e.memory_at(self._constants_at).__getitem__,
            "t": Memory(e.unit, time).__getitem__,
            "y": Memory(e.unit, y).__getitem__,
        }
        rates = TapeEvaluator(e, Scalars(e.unit, weights)).evaluate(self.system.rates, groups)
        target = Memory(e.unit, out)
        for i, rate in enumerate(rates):
            target[i] = rate
        e.finish()
        return e

    def evaluate(self, tape: Tape, t: Lanes, y: Block, **groups: Reader) -> list[Lanes]:
        """Any of the system's tapes at (t, y), with readers for its other groups."""
        constants = Spilled(self.constants)
        readers = {"c": constants.__getitem__, "t": lambda _: t, "y": y.__getitem__}
        return self.tapes.evaluate(tape, readers | groups)

    def store(self, values: Sequence[Lanes]) -> Block:
        """Put a tape's outputs where `each` can index them."""
        block = self.e.block(len(values))
        for i, value in enumerate(values):
            block[i] = value
        return block

    def rates(self, t: Lanes, y: Block) -> Block:
        """The derivative at a stage: inlined where the step is unrolled."""
        if self.e.unrolled:
            return self.store(self.evaluate(self.system.rates, t, y))
        assert isinstance(y, Memory)
        return self.call_rates(t, y)

    def call_rates(self, t: Lanes, y: Memory) -> Memory:
        out = self.e.memory(self.system.components)
        self._time[0] = t
        weights = self.tapes.matrices.pointer
        self.e.call(self._routine, weights, self._time.pointer, y.pointer, out.pointer)
        return out

    def spill(self, block: Block) -> Readable:
        """Keep a stage in memory and not in registers; see `Spilled`."""
        if not self.e.unrolled:
            return block
        if isinstance(block, Memory):
            return Spilled(block)
        size = self.system.components
        return Spilled(self.e.memory(size), [block[i] for i in range(size)])

    def each_read(self) -> Iterator[Index]:
        """Loop over the states that the rates read. The others need no stages."""
        read = self.system.rates.reads("y")
        return self.e.each(min(read, default=0), max(read, default=-1) + 1)

    def each_of(self, wanted: Sequence[int]) -> Iterator[Index]:
        """Loop over these components, or over all where the loop is rolled."""
        return iter(wanted) if self.e.unrolled else self.e.each(0, self.system.components)


def combine(weights: Sequence[float], blocks: Sequence[Readable], i: Index) -> Lanes:
    """sum weights[j] blocks[j][i]. The newest stage is added last, as it is ready last."""
    (weight, block), *rest = [(w, b) for w, b in zip(weights, blocks, strict=False) if w]
    total = block[i] if weight == 1 else block[i] * weight
    for weight, block in rest:
        total = total + block[i] if weight == 1 else block[i].fma(weight, total)
    return total

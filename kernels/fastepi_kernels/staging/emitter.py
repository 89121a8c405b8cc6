"""Control flow and memory for staged kernels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

from llvmlite import ir

from .lanes import F64, I64, Index, Int, Lanes, Mask, Unit, raw

BYTES = ir.PointerType(ir.IntType(8))
Staged = TypeVar("Staged", Lanes, Mask, Int)


class Variable(Generic[Staged]):
    """A staged value that can change inside a branch or a loop."""

    def __init__(self, emitter: Emitter, initial: Staged) -> None:
        self._builder = emitter.builder
        self._example: Staged = initial
        with self._builder.goto_entry_block():
            self._slot = self._builder.alloca(initial.value.type)
        self.set(initial)

    def get(self) -> Staged:
        value = self._builder.load(self._slot)
        if isinstance(self._example, Int):
            return Int(self._builder, value)
        return type(self._example)(self._example.unit, value)

    def set(self, value: Staged) -> None:
        self._builder.store(value.value, self._slot)

    def set_where(self: Variable[Lanes], mask: Mask, value: Lanes | float) -> None:
        self.set(mask.select(value, self.get()))


class Scalars:
    """An array of doubles or 64-bit integers."""

    def __init__(self, unit: Unit, pointer: Any, element: ir.Type = F64) -> None:
        self._unit = unit
        self.pointer = unit.builder.bitcast(pointer, ir.PointerType(element))

    def address(self, index: Index) -> Any:
        return self._unit.builder.gep(self.pointer, [raw(index)], inbounds=True)

    def __getitem__(self, index: Index) -> Any:
        return self._unit.builder.load(self.address(index))

    def __setitem__(self, index: Index, value: Any) -> None:
        self._unit.builder.store(value, self.address(index))

    def integer(self, index: Index) -> Int:
        return Int(self._unit.builder, self[index])

    def splat(self, index: Index) -> Lanes:
        return self._unit.splat(self[index])


class Memory:
    """An array of `Lanes` in the workspace."""

    def __init__(self, unit: Unit, pointer: Any) -> None:
        self._unit = unit
        self.pointer = unit.builder.bitcast(pointer, ir.PointerType(unit.vector()))

    def address(self, index: Index) -> Any:
        return self._unit.builder.gep(self.pointer, [raw(index)], inbounds=True)

    def __getitem__(self, index: Index) -> Lanes:
        return Lanes(self._unit, self._unit.builder.load(self.address(index), align=8))

    def __setitem__(self, index: Index, value: Lanes | float) -> None:
        self._unit.builder.store(self._unit.lanes(value).value, self.address(index), align=8)

    def set_where(self, index: Index, mask: Mask, value: Lanes | float) -> None:
        self[index] = mask.select(value, self[index])

    def scalars(self, index: Index = 0) -> Scalars:
        """The same memory from element `index` on, one lane at a time."""
        return Scalars(self._unit, self.address(index))


class Registers:
    """An array of `Lanes` that exists only at compile time, for unrolled code."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._values: dict[Index, Lanes] = {}

    def __getitem__(self, index: Index) -> Lanes:
        return self._values[index]

    def __setitem__(self, index: Index, value: Lanes | float) -> None:
        self._values[index] = self._unit.lanes(value)


class Spilled:
    """Values that are read from memory at each use, rather than kept in registers.

    A step has more stage values than a CPU has registers. Left to itself, LLVM loads each once and
    then spills it again; as the operands of multiply-adds, the loads cost next to nothing.
    """

    def __init__(self, memory: Memory, fresh: Sequence[Lanes] = ()) -> None:
        """`fresh` values are stored now; the first read of each still comes from its register."""
        self._memory = memory
        self._fresh: dict[Index, Lanes] = dict(enumerate(fresh))
        for index, value in self._fresh.items():
            memory[index] = value

    def __getitem__(self, index: Index) -> Lanes:
        if index in self._fresh:
            return self._fresh.pop(index)
        loaded = self._memory[index]
        loaded.value.__class__ = _VolatileLoad
        return loaded


class _VolatileLoad(ir.LoadInstr):  # type: ignore[misc]
    """A load that LLVM may not merge with another. llvmlite has no flag for volatile."""

    def descr(self, buf: list[str]) -> None:
        plain: list[str] = []
        super().descr(plain)
        buf.append("".join(plain).replace("load ", "load volatile ", 1))


Block = Memory | Registers
Readable = Block | Spilled


class Workspace:
    """Hands out vectors of one scratch buffer. The caller allocates `used` of them."""

    def __init__(self) -> None:
        self.used = 0

    def reserve(self, count: int) -> int:
        self.used += count
        return self.used - count


class Emitter:
    """Writes one function, whose first argument is the workspace."""

    def __init__(
        self, module: ir.Module, name: str, extra: Sequence[ir.Type], width: int, space: Workspace
    ) -> None:
        signature = ir.FunctionType(ir.VoidType(), [BYTES, *extra])
        self.function = ir.Function(module, signature, module.get_unique_name(name))
        self.function.linkage = "internal"
        self.function.attributes.add("noinline")
        self.function.attributes.add("nounwind")
        self.builder = ir.IRBuilder(self.function.append_basic_block("entry"))
        body = self.function.append_basic_block("body")
        self.builder.branch(body)
        self.builder.position_at_end(body)
        self.unit = Unit(self.builder, width)
        self.space = space
        self.unrolled = True

    def subroutine(self, name: str, extra: Sequence[ir.Type]) -> Emitter:
        return Emitter(self.builder.module, name, extra, self.unit.width, self.space)

    def call(self, routine: Emitter, *arguments: Any) -> None:
        self.builder.call(routine.function, [self.function.args[0], *arguments])

    def finish(self) -> None:
        self.builder.ret_void()

    def memory_at(self, offset: int) -> Memory:
        return Memory(self.unit, Memory(self.unit, self.function.args[0]).address(offset))

    def memory(self, count: int) -> Memory:
        return self.memory_at(self.space.reserve(count))

    def block(self, count: int) -> Block:
        """Storage for `count` values that `each` will index."""
        return Registers(self.unit) if self.unrolled else self.memory(count)

    def lanes_variable(self, initial: Lanes | float) -> Variable[Lanes]:
        return Variable(self, self.unit.lanes(initial))

    def mask_variable(self, initial: Mask | bool) -> Variable[Mask]:
        return Variable(self, initial if isinstance(initial, Mask) else self.unit.mask(initial))

    def int_variable(self, initial: Index) -> Variable[Int]:
        return Variable(self, Int(self.builder, raw(initial)))

    def scalars_at(self, address: Int, element: ir.Type = F64) -> Scalars:
        return Scalars(self.unit, self.builder.inttoptr(address.value, BYTES), element)

    def to_integer(self, scalar: Any) -> Int:
        return Int(self.builder, self.builder.fptosi(scalar, I64))

    def to_double(self, integer: Int) -> Any:
        return self.builder.sitofp(integer.value, F64)

    @contextmanager
    def when(self, condition: Any, likely: bool | None = None) -> Iterator[None]:
        """A run-time branch, taken by all lanes or by none."""
        with self.builder.if_then(condition, likely=likely):
            yield

    @contextmanager
    def loop(self) -> Iterator[Callable[[Any], None]]:
        """Repeat the body until a condition given to the yielded `require` is false."""
        builder = self.builder
        head, after = builder.append_basic_block("loop"), builder.append_basic_block("after")

        def require(condition: Any) -> None:
            rest = builder.append_basic_block("continue")
            builder.cbranch(condition, rest, after)
            builder.position_at_end(rest)

        builder.branch(head)
        builder.position_at_end(head)
        yield require
        latch = builder.branch(head)
        latch.set_metadata("llvm.loop", self._leave_rolled())
        builder.position_at_end(after)

    def _leave_rolled(self) -> Any:
        # The emitter does its own unrolling and vectorising; LLVM's would only add compile time.
        module = self.builder.module
        hints = [
            module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")]),
            module.add_metadata([ir.MetaDataString(module, "llvm.loop.isvectorized"), I64(1)]),
        ]
        marker = module.add_metadata([ir.MetaDataString(module, module.get_unique_name("loop"))])
        node = module.add_metadata([marker, *hints])
        node.operands = (node, *hints)
        node.__class__ = _LoopNode
        return node

    def count(self, start: Index, stop: Index) -> Iterator[Int]:
        """A run-time loop: the body of the `for` is written once."""
        position = self.int_variable(start)
        with self.loop() as require:
            index = position.get()
            require(index < stop)
            yield index
            position.set(index + 1)

    def each(self, start: int, stop: int) -> Iterator[Index]:
        """A loop over components: unrolled for a small model, rolled for a large one."""
        if self.unrolled or stop <= start:
            return iter(range(start, stop))
        return self.count(start, stop)

    def batches(self, count: Int) -> Iterator[tuple[Int, Int]]:
        """A run-time loop over `count` items, a vector at a time: the first, and how many."""
        width, position = self.unit.width, self.int_variable(0)
        with self.loop() as require:
            first = position.get()
            require(first < count)
            left = count - first
            filled = self.builder.select(left < width, left.value, raw(width))
            yield first, Int(self.builder, filled)
            position.set(first + width)

    def each_lane(self, mask: Mask) -> Iterator[Int]:
        """A run-time loop over the lanes in which `mask` holds."""
        remaining = self.int_variable(mask.packed())
        with self.loop() as require:
            bits = remaining.get()
            require(bits > 0)
            yield bits.lowest_bit()
            remaining.set(bits & (bits - 1))


class _LoopNode(ir.MDValue):  # type: ignore[misc]
    """Loop metadata refers to itself, which llvmlite's hash by value cannot follow."""

    __hash__ = object.__hash__
    __eq__ = object.__eq__

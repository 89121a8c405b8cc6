"""Staged SIMD values: arithmetic on them writes LLVM vector instructions.

Kernels read as plain Python, but run once, at compile time, inside a Numba intrinsic. That skips
type inference, which would otherwise take seconds on a stepper unrolled for a model. No fast-math
flag is set and every fused multiply-add is explicit, so the lane count cannot change a result.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from llvmlite import ir

F64 = ir.DoubleType()
I1, I32, I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)


@dataclass(frozen=True)
class Unit:
    """An instruction builder and the number of lanes in its vectors."""

    builder: ir.IRBuilder
    width: int

    def vector(self, element: ir.Type = F64) -> ir.VectorType:
        return ir.VectorType(element, self.width)

    def lanes(self, x: Lanes | float) -> Lanes:
        return x if isinstance(x, Lanes) else Lanes(self, ir.Constant(self.vector(), float(x)))

    def mask(self, truth: bool) -> Mask:
        return Mask(self, ir.Constant(self.vector(I1), int(truth)))

    def splat(self, scalar: ir.Value) -> Lanes:
        """The same double in every lane."""
        empty = ir.Constant(self.vector(), ir.Undefined)
        first = self.builder.insert_element(empty, scalar, I32(0))
        zeros = ir.Constant(self.vector(I32), None)
        return Lanes(self, self.builder.shuffle_vector(first, empty, zeros))

    def intrinsic(self, name: str, *arguments: Lanes | float) -> Lanes:
        full = f"llvm.{name}.v{self.width}f64"
        module = self.builder.module
        signature = ir.FunctionType(self.vector(), [self.vector()] * len(arguments))
        function = module.globals.get(full) or ir.Function(module, signature, full)
        return Lanes(self, self.builder.call(function, [self.lanes(a).value for a in arguments]))


@dataclass(frozen=True, eq=False)
class Lanes:
    """One double in each lane."""

    unit: Unit
    value: Any

    def _apply(self, instruction: str, left: Lanes | float, right: Lanes | float) -> Lanes:
        unit = self.unit
        emit = getattr(unit.builder, instruction)
        return Lanes(unit, emit(unit.lanes(left).value, unit.lanes(right).value))

    def _compare(self, relation: str, other: Lanes | float) -> Mask:
        unit = self.unit
        return Mask(unit, unit.builder.fcmp_ordered(relation, self.value, unit.lanes(other).value))

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._apply("fadd", self, other)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self._apply("fsub", self, other)

    def __rsub__(self, other: float) -> Lanes:
        return self._apply("fsub", other, self)

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self._apply("fmul", self, other)

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self._apply("fdiv", self, other)

    def __rtruediv__(self, other: float) -> Lanes:
        return self._apply("fdiv", other, self)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Lanes:
        return Lanes(self.unit, self.unit.builder.fneg(self.value))

    def __abs__(self) -> Lanes:
        return self.unit.intrinsic("fabs", self)

    def __lt__(self, other: Lanes | float) -> Mask:
        return self._compare("<", other)

    def __le__(self, other: Lanes | float) -> Mask:
        return self._compare("<=", other)

    def __gt__(self, other: Lanes | float) -> Mask:
        return self._compare(">", other)

    def __ge__(self, other: Lanes | float) -> Mask:
        return self._compare(">=", other)

    def equals(self, other: Lanes | float) -> Mask:
        return self._compare("==", other)

    def is_nan(self) -> Mask:
        return Mask(self.unit, self.unit.builder.fcmp_unordered("uno", self.value, self.value))

    def is_finite(self) -> Mask:
        return abs(self) < float("inf")

    def fma(self, factor: Lanes | float, addend: Lanes | float) -> Lanes:
        """self * factor + addend."""
        return self.unit.intrinsic("fmuladd", self, factor, addend)

    def at_most(self, other: Lanes | float) -> Lanes:
        """The smaller of the two in one instruction; `other` if either is NaN."""
        return (self < other).select(self, other)

    def at_least(self, other: Lanes | float) -> Lanes:
        """The larger of the two in one instruction; `other` if either is NaN."""
        return (self > other).select(self, other)

    def sqrt(self) -> Lanes:
        return self.unit.intrinsic("sqrt", self)

    def floor(self) -> Lanes:
        return self.unit.intrinsic("floor", self)

    def bits(self) -> Bits:
        return Bits(self.unit, self.unit.builder.bitcast(self.value, self.unit.vector(I64)))


@dataclass(frozen=True, eq=False)
class Bits:
    """One 64-bit integer in each lane."""

    unit: Unit
    value: Any

    def _apply(self, instruction: str, left: Bits | int, right: Bits | int) -> Bits:
        kind = self.unit.vector(I64)
        a, b = (x.value if isinstance(x, Bits) else ir.Constant(kind, x) for x in (left, right))
        return Bits(self.unit, getattr(self.unit.builder, instruction)(a, b))

    def __add__(self, other: Bits | int) -> Bits:
        return self._apply("add", self, other)

    def __sub__(self, other: Bits | int) -> Bits:
        return self._apply("sub", self, other)

    def __rsub__(self, other: int) -> Bits:
        return self._apply("sub", other, self)

    def __and__(self, other: Bits | int) -> Bits:
        return self._apply("and_", self, other)

    def __or__(self, other: Bits | int) -> Bits:
        return self._apply("or_", self, other)

    def __xor__(self, other: Bits | int) -> Bits:
        return self._apply("xor", self, other)

    def __lshift__(self, places: int) -> Bits:
        return self._apply("shl", self, places)

    def __rshift__(self, places: int) -> Bits:
        return self._apply("lshr", self, places)

    def nonzero(self) -> Mask:
        zero = ir.Constant(self.value.type, None)
        return Mask(self.unit, self.unit.builder.icmp_unsigned("!=", self.value, zero))

    def lanes(self) -> Lanes:
        return Lanes(self.unit, self.unit.builder.bitcast(self.value, self.unit.vector()))


@dataclass(frozen=True, eq=False)
class Mask:
    """One truth value in each lane."""

    unit: Unit
    value: Any

    def __and__(self, other: Mask) -> Mask:
        return Mask(self.unit, self.unit.builder.and_(self.value, other.value))

    def __or__(self, other: Mask) -> Mask:
        return Mask(self.unit, self.unit.builder.or_(self.value, other.value))

    def __invert__(self) -> Mask:
        return Mask(self.unit, self.unit.builder.xor(self.value, self.unit.mask(True).value))

    def select(self, yes: Lanes | float, no: Lanes | float) -> Lanes:
        unit = self.unit
        chosen = unit.builder.select(self.value, unit.lanes(yes).value, unit.lanes(no).value)
        return Lanes(unit, chosen)

    def packed(self) -> Int:
        """Lane i as bit i."""
        builder = self.unit.builder
        narrow = builder.bitcast(self.value, ir.IntType(self.unit.width))
        return Int(builder, builder.zext(narrow, I64))

    def any(self) -> Any:
        return self.packed() > 0


@dataclass(frozen=True, eq=False)
class Int:
    """One 64-bit integer shared by all lanes. Comparisons give branch conditions."""

    builder: ir.IRBuilder
    value: Any

    def __add__(self, other: Index) -> Int:
        return Int(self.builder, self.builder.add(self.value, raw(other)))

    def __sub__(self, other: Index) -> Int:
        return Int(self.builder, self.builder.sub(self.value, raw(other)))

    def __rsub__(self, other: int) -> Int:
        return Int(self.builder, self.builder.sub(raw(other), self.value))

    def __mul__(self, other: Index) -> Int:
        return Int(self.builder, self.builder.mul(self.value, raw(other)))

    def __and__(self, other: Index) -> Int:
        return Int(self.builder, self.builder.and_(self.value, raw(other)))

    __radd__ = __add__
    __rmul__ = __mul__

    def __lt__(self, other: Index) -> Any:
        return self.builder.icmp_signed("<", self.value, raw(other))

    def __gt__(self, other: Index) -> Any:
        return self.builder.icmp_signed(">", self.value, raw(other))

    def lowest_bit(self) -> Int:
        return Int(self.builder, self.builder.cttz(self.value, I1(1)))


Index = Int | int


def raw(index: Index) -> Any:
    return index.value if isinstance(index, Int) else I64(int(index))

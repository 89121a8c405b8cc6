"""Straight-line programs: the form in which a model's arithmetic reaches the kernels.

A tape holds operation names and numbers only, so no user's text can become code.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..abi import MATRIX_ROW_BLOCK, Tape
from . import vector_math
from .emitter import Emitter, Memory, Scalars
from .lanes import Int, Lanes, Mask

Reader = Callable[[int], Lanes]


def _propagating(pick: Callable[[Lanes, Lanes], Lanes]) -> Callable[[Lanes, Lanes], Lanes]:
    """A min or max that is NaN if either argument is, as NumPy's are."""
    return lambda a, b: a.is_nan().select(a, pick(a, b))


_NUMERIC: dict[str, Callable[..., Lanes | Mask]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
    "fma": Lanes.fma,
    "sqrt": Lanes.sqrt,
    "floor": Lanes.floor,
    "min": _propagating(Lanes.at_most),
    "max": _propagating(Lanes.at_least),
    "lt": operator.lt,
    "le": operator.le,
    "eq": Lanes.equals,
    "ne": lambda a, b: ~a.equals(b),
    "pow": vector_math.power,
    "exp": vector_math.exp,
    "log": vector_math.log,
    "sin": vector_math.sin,
    "cos": vector_math.cos,
    "tanh": vector_math.tanh,
}
_LOGICAL: dict[str, Callable[..., Mask]] = {
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
}


@dataclass(frozen=True)
class TapeEvaluator:
    """Emits the instructions of tapes. `matrices` holds the weights that all members share."""

    emitter: Emitter
    matrices: Scalars

    def evaluate(self, tape: Tape, groups: Mapping[str, Reader]) -> list[Lanes]:
        """Emit `tape`, reading its inputs from `groups`, and return its outputs."""
        values: list[Any] = []
        for op, *arguments in tape.steps:
            if op == "const":
                value: Any = self.emitter.unit.lanes(float.fromhex(arguments[0]))
            elif op == "load":
                value = groups[arguments[0]](arguments[1])
            elif op == "matvec":
                offset, rows, *operands = arguments
                value = self._multiply(offset, rows, [_number(values[i]) for i in operands])
            elif op == "row":
                value = values[arguments[0]][arguments[1]]
            elif op == "where":
                condition, yes, no = (values[i] for i in arguments)
                value = _truth(condition).select(_number(yes), _number(no))
            elif op in _LOGICAL:
                value = _LOGICAL[op](*(_truth(values[i]) for i in arguments))
            else:
                value = _NUMERIC[op](*(_number(values[i]) for i in arguments))
            values.append(value)
        return [_number(values[i]) for i in tape.outputs]

    def _multiply(self, offset: int, rows: int, vector: list[Lanes]) -> Memory:
        """A rolled matrix product, so that code grows with a matrix's side and not its area."""
        e, block, columns = self.emitter, MATRIX_ROW_BLOCK, len(vector)
        blocks = math.ceil(rows / block)
        operand, product = e.memory(columns), e.memory(blocks * block)
        for column, value in enumerate(vector):
            operand[column] = value
        for band in e.count(0, blocks):
            sums = [e.lanes_variable(0.0) for _ in range(block)]
            for position in e.count(0, columns):
                first: Int = (band * columns + position) * block + offset
                x = operand[position]
                for row, total in enumerate(sums):
                    total.set(self.matrices.splat(first + row).fma(x, total.get()))
            for row, total in enumerate(sums):
                product[band * block + row] = total.get()
        return product


def _number(value: Lanes | Mask) -> Lanes:
    return value.select(1.0, 0.0) if isinstance(value, Mask) else value


def _truth(value: Lanes | Mask) -> Mask:
    return value if isinstance(value, Mask) else ~value.equals(0.0)

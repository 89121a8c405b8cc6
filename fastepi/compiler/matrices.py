"""Weighted sums that share their values, gathered into matrices that all members share."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fastepi_kernels.abi import MATRIX_ROW_BLOCK

from ..expressions.graph import ONE, ZERO, Expr, build, evaluate, node, walk

SMALLEST_SIDE = 6  # with fewer rows or columns, the products are written out
_MOST_TERMS, _DEEPEST = 16, 32  # a weight beyond these is not taken apart


class Matrices:
    def __init__(self, uniform: set[Expr]) -> None:
        """`uniform` holds the nodes whose value is the same for every member and time."""
        self._uniform = uniform
        self._numbers: dict[tuple[Expr, ...], int] = {}
        self._rows: list[list[tuple[Expr, ...]]] = []

    def split(
        self, weights: Sequence[Expr]
    ) -> tuple[dict[Expr, tuple[Expr, ...]], list[tuple[int, Expr]]]:
        """`weights` as a sum of common factors times shared rows, and the terms that do not fit."""
        # A sum that is the same along the row, such as 1 - lockdown, stays one factor.
        uses = Counter(f for w in weights for f in walk([w], stop=self._uniform.__contains__))
        closed = {f for f, n in uses.items() if n > 1 and f.op in ("add", "sub")}
        parts = [self._terms(weight, closed) for weight in weights]
        counts = Counter(own for part in parts for own in part)
        rows = {
            own: tuple(part.get(own, ZERO) for part in parts)
            for own, count in counts.items()
            if count >= SMALLEST_SIDE // 2
        }
        others = [
            (j, shared * own)
            for j, part in enumerate(parts)
            for own, shared in part.items()
            if own not in rows
        ]
        return rows, others

    def _terms(self, weight: Expr, closed: set[Expr], depth: int = 0) -> dict[Expr, Expr]:
        """`weight` as a sum: each factor that is not uniform, with its uniform coefficient."""
        if weight in self._uniform:
            return {ONE: weight}
        whole = {weight: ONE}
        if weight.op not in ("add", "sub", "mul", "div") or weight in closed or depth > _DEEPEST:
            return whole
        left, right = (self._terms(arg, closed, depth + 1) for arg in weight.args)
        if weight.op in ("add", "sub"):
            terms = dict(left)
            for own, shared in right.items():
                terms[own] = build(weight.op, terms.get(own, ZERO), shared)
            return terms if len(terms) <= _MOST_TERMS else whole
        if len(right) > 1 and (weight.op == "div" or len(left) > 1):
            right = {weight.args[1]: ONE}
        terms = {}
        for a, b in left.items():
            for c, d in right.items():
                own = build(weight.op, a, c)
                terms[own] = terms.get(own, ZERO) + build(weight.op, b, d)
        return terms

    def product(self, row: tuple[Expr, ...], values: tuple[Expr, ...]) -> Expr:
        """A `row` node, whose value names its matrix and its place there."""
        if all(weight is ZERO for weight in row):
            return ZERO
        number = self._numbers.setdefault(values, len(self._rows))
        if number == len(self._rows):
            self._rows.append([])
        rows = self._rows[number]
        if row not in rows:
            rows.append(row)
        return node("row", values, (number, rows.index(row)))

    def shape(self, number: int) -> tuple[int, int]:
        """A matrix's offset among the packed weights, and its number of rows."""
        return sum(len(_banded(rows)) for rows in self._rows[:number]), len(self._rows[number])

    def weights(self) -> list[Expr]:
        return [weight for rows in self._rows for weight in _banded(rows)]


def pack(weights: Iterable[Expr], values: Mapping[str, float]) -> NDArray[np.float64]:
    return np.array(evaluate(weights, values), dtype=np.float64)


def _banded(rows: list[tuple[Expr, ...]]) -> list[Expr]:
    """The weights in the kernel's order: see `MATRIX_ROW_BLOCK`."""
    return [
        rows[row][column] if row < len(rows) else ZERO
        for band in range(0, len(rows), MATRIX_ROW_BLOCK)
        for column in range(len(rows[0]))
        for row in range(band, band + MATRIX_ROW_BLOCK)
    ]

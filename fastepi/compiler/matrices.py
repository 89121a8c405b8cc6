"""Weighted sums that share their values, gathered into matrices that all members share."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fastepi_kernels.system import MATRIX_ROW_BLOCK

from ..model.expr import ONE, ZERO, Expr, evaluate, node

SMALLEST_SIDE = 6


class Matrices:
    def __init__(self, uniform: set[Expr]) -> None:
        """`uniform` holds the nodes whose value is the same for every member and time."""
        self._uniform = uniform
        self._numbers: dict[tuple[Expr, ...], int] = {}
        self._rows: list[list[tuple[Expr, ...]]] = []

    def split(self, weights: Sequence[Expr]) -> tuple[Expr, tuple[Expr, ...], dict[int, Expr]]:
        """`weights` as a common factor times a shared row, and the entries that do not fit."""
        parts = [self._factor(weight) for weight in weights]
        common = Counter(own for _, own in parts).most_common(1)[0][0]
        row = tuple(shared if own is common else ZERO for shared, own in parts)
        return common, row, {j: weights[j] for j, (_, own) in enumerate(parts) if own is not common}

    def _factor(self, weight: Expr) -> tuple[Expr, Expr]:
        if weight in self._uniform:
            return weight, ONE
        if weight.op not in ("mul", "div"):
            return ONE, weight
        (a, b), (c, d) = map(self._factor, weight.args)
        return (a * c, b * d) if weight.op == "mul" else (a / c, b / d)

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
    return [
        rows[row][column] if row < len(rows) else ZERO
        for band in range(0, len(rows), MATRIX_ROW_BLOCK)
        for column in range(len(rows[0]))
        for row in range(band, band + MATRIX_ROW_BLOCK)
    ]

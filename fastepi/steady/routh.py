"""How many eigenvalues of a small Jacobian grow, without computing them.

The Routh table of each irreducible block is written out as expressions, each with a bound on its
rounding error. Where a sign is within that bound the answer is NaN, and eigenvalues must decide.
"""

from __future__ import annotations

from functools import cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..expressions.graph import ONE, ZERO, Expr, build, total, where
from .closed_form import Matrix, cycles

_LARGEST_BLOCK = 8
_MARGIN = 1e-11  # of an entry's magnitude, which bounds its error in units of rounding


class _Sized(NamedTuple):
    value: Expr
    size: Expr  # what the value would be if no terms cancelled


def growing_modes(matrix: Matrix) -> Expr | None:
    """The number of eigenvalues with a positive real part; None for a matrix that is too large."""
    links = np.array([[entry is not ZERO for entry in row] for row in matrix], bool)
    blocks = cycles(links | np.eye(len(matrix), dtype=bool)) if matrix else []
    if not blocks or max(map(len, blocks)) > _LARGEST_BLOCK:
        return None
    changes, certain = [], []
    for block in blocks:
        column = _first_column(_characteristic([[matrix[i][j] for j in block] for i in block]))
        positive = [entry.value > 0 for entry in column]
        changes += [build("ne", a, b) for a, b in pairwise(positive)]
        certain += [build("abs", entry.value) > _MARGIN * entry.size for entry in column]
    return where(reduce(Expr.__and__, certain), total(changes), float("nan"))


def _characteristic(matrix: Matrix) -> list[_Sized]:
    """The coefficients of det(x - matrix), highest power first, by expansion in minors."""
    size = len(matrix)

    @cache
    def minor(columns: tuple[int, ...]) -> list[_Sized]:
        if not columns:
            return [_Sized(ONE, ONE)]
        row = size - len(columns)
        values, sizes = [ZERO] * (len(columns) + 1), [ZERO] * (len(columns) + 1)
        for position, column in enumerate(columns):
            entry = matrix[row][column]
            if entry is ZERO and column != row:
                continue
            for power, term in enumerate(minor(columns[:position] + columns[position + 1 :])):
                signed = -term.value if position % 2 else term.value
                values[power + 1] -= entry * signed
                sizes[power + 1] += build("abs", entry) * term.size
                if column == row:
                    values[power] += signed
                    sizes[power] += term.size
        return [_Sized(*pair) for pair in zip(values, sizes, strict=True)]

    return minor(tuple(range(size)))


def _first_column(coefficients: list[_Sized]) -> list[_Sized]:
    """Of the Routh table. It changes sign once for each root with a positive real part.

    Each row follows from the two above: next[j] = upper[j+1] - upper[0] / lower[0] * lower[j+1].
    """
    upper, lower = coefficients[::2], coefficients[1::2]
    column = [upper[0]]
    while lower:
        column.append(lower[0])
        ratio = upper[0].value / lower[0].value
        amount = build("abs", ratio)
        spread = (upper[0].size + amount * lower[0].size) / build("abs", lower[0].value)
        following = [
            _Sized(
                a.value - ratio * b.value, a.size + amount * b.size + spread * build("abs", b.value)
            )
            for a, b in zip(upper[1:], [*lower[1:], _Sized(ZERO, ZERO)], strict=False)
        ]
        upper, lower = lower, following
    return column

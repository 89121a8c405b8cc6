"""Solving linear equations whose entries are expressions, so that the solution can be compiled.

No pivot can be chosen by size, so both methods take them from the diagonal, which suits
compartments that drain. They round differently, so neither can stand in for the other.
"""

from collections.abc import Collection

from ..expressions.graph import ZERO, Expr, total

Matrix = list[list[Expr]]


def gauss_jordan(
    matrix: Matrix, sides: Matrix, most_terms: int
) -> tuple[Matrix, list[Expr]] | None:
    """The solution and the pivots, taken in the given order; None if one is 0 or it grows long."""
    rows = [[*row, *side] for row, side in zip(matrix, sides, strict=True)]
    pivots, terms = [], 0
    for k in range(len(rows)):
        pivot = rows[k][k]
        if pivot is ZERO:
            return None
        pivots.append(pivot)
        used = [j for j, entry in enumerate(rows[k]) if entry is not ZERO]
        for j in used:
            rows[k][j] /= pivot
        for i, row in enumerate(rows):
            if i != k and row[k] is not ZERO:
                factor, terms = row[k], terms + len(used)
                for j in used:
                    row[j] -= factor * rows[k][j]
        if terms > most_terms:
            return None
    return [row[len(rows) :] for row in rows], pivots


def sparse_solve(augmented: Matrix, last: Collection[int]) -> Matrix | None:
    """Gaussian elimination in Markowitz's order, for few operations; None if a pivot is 0.

    The right-hand sides are the columns beyond the square. The rows in `last` are pivoted last.
    """
    rows, size = list(augmented), len(augmented)
    left, order = list(range(size)), []

    def cost(k: int) -> tuple[bool, bool, int]:
        in_row = sum(rows[k][j] is not ZERO for j in left)
        in_column = sum(rows[i][k] is not ZERO for i in left)
        return rows[k][k] is ZERO, k in last, (in_row - 1) * (in_column - 1)

    while left:
        k = min(left, key=cost)
        if rows[k][k] is ZERO:
            return None
        left.remove(k)
        order.append(k)
        inverse = 1 / rows[k][k]
        rows[k] = [entry * inverse for entry in rows[k]]
        for i in left:
            rows[i] = [a - rows[i][k] * b for a, b in zip(rows[i], rows[k], strict=True)]
    solved: dict[int, list[Expr]] = {}
    for k in reversed(order):
        solved[k] = [
            side - total(rows[k][j] * known[c] for j, known in solved.items())
            for c, side in enumerate(rows[k][size:])
        ]
    return [solved[k] for k in range(size)]

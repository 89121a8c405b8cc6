"""LU factors of shift * I - J, one matrix in each lane.

Lanes cannot pivot differently, so none does. A poor pivot spoils the step's error estimate; the
step is then retried shorter, and the larger shift makes the matrix diagonally dominant.
"""

from __future__ import annotations

from ..staging.emitter import Block, Memory
from ..staging.lanes import Lanes
from .rhs import RightHandSide


class SparseFactors:
    """Unrolled elimination of the nonzero entries, in Markowitz's order to limit fill-in."""

    def __init__(self, rhs: RightHandSide, t: Lanes, shift: Lanes) -> None:
        system = rhs.system
        assert system.pattern is not None
        jacobian = rhs.evaluate(system.jacobian, t, rhs.y)
        entries = {place: -value for place, value in zip(system.pattern, jacobian, strict=True)}
        for i in range(system.components):
            entries[i, i] = entries[i, i] + shift if (i, i) in entries else shift
        # For each pivot: its index, its reciprocal, its column of -L and its row of U.
        self._pivots: list[tuple[int, Lanes, dict[int, Lanes], dict[int, Lanes]]] = []
        remaining = list(range(system.components))

        def fill_in(k: int) -> int:
            in_column = sum((i, k) in entries for i in remaining)
            in_row = sum((k, j) in entries for j in remaining)
            return in_column * in_row

        while remaining:
            k = min(remaining, key=fill_in)
            remaining.remove(k)
            inverse = 1.0 / entries[k, k]
            lower = {i: -(entries[i, k] * inverse) for i in remaining if (i, k) in entries}
            upper = {j: entries[k, j] for j in remaining if (k, j) in entries}
            for i, factor in lower.items():
                for j, value in upper.items():
                    known = entries.get((i, j))
                    entries[i, j] = factor * value if known is None else factor.fma(value, known)
            self._pivots.append((k, inverse, lower, upper))

    def solve(self, x: Block) -> None:
        for k, _, lower, _ in self._pivots:
            for i, factor in lower.items():
                x[i] = factor.fma(x[k], x[i])
        for k, inverse, _, upper in reversed(self._pivots):
            total = x[k]
            for j, value in reversed(upper.items()):
                total = (-value).fma(x[j], total)
            x[k] = total * inverse


class DenseFactors:
    """Rolled elimination, stored by columns, with the Jacobian built one column at a time.

    The factors replace the matrix: -L below the diagonal, 1 / pivot on it, and U above it.
    """

    def __init__(self, rhs: RightHandSide, t: Lanes, shift: Lanes) -> None:
        self._e = e = rhs.e
        self._size = n = rhs.system.components
        self._a = a = e.memory(n * n)
        direction = e.memory(n)
        for i in e.count(0, n):
            direction[i] = 0.0
        for j in e.count(0, n):
            direction[j] = -1.0
            column = Memory(e.unit, a.address(j * n))
            tape = rhs.system.jacobian
            for row, value in enumerate(rhs.evaluate(tape, t, rhs.y, v=direction.__getitem__)):
                column[row] = value
            column[j] = column[j] + shift
            direction[j] = 0.0
        for k in e.count(0, n):
            inverse = 1.0 / a[k * n + k]
            a[k * n + k] = inverse
            for i in e.count(k + 1, n):
                a[k * n + i] = -(a[k * n + i] * inverse)
            for j in e.count(k + 1, n):
                above = a[j * n + k]
                with e.when((~above.equals(0.0)).any()):
                    for i in e.count(k + 1, n):
                        a[j * n + i] = a[k * n + i].fma(above, a[j * n + i])

    def solve(self, x: Block) -> None:
        assert isinstance(x, Memory)
        e, n, a = self._e, self._size, self._a
        for k in e.count(0, n):
            known = x[k]
            for i in e.count(k + 1, n):
                x[i] = a[k * n + i].fma(known, x[i])
        for back in e.count(0, n):
            k = (n - 1) - back
            known = x[k] * a[k * n + k]
            x[k] = known
            for i in e.count(0, k):
                x[i] = a[k * n + i].fma(-known, x[i])

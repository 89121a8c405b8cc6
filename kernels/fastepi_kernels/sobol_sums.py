"""Sobol indices and their standard errors, from sums that can be taken a piece at a time.

Each index is a ratio of two means over blocks, mean(u) / mean(v), with v = (A^2 + B^2) / 2 and

    first order   u = B (AB_j - A)                        Saltelli et al. 2010
    total         u = (A - AB_j)^2 / 2                    Jansen 1999
    second order  u = BA_j AB_k - A B - (first order's u for j and k)

so the delta method gives its variance as var(u - index v) / (n mean(v)^2). That is what a bootstrap
over blocks converges to, with no resampling and no second look at the data.
"""

import numpy as np
from numpy.typing import NDArray

from .staging.jit import cached

Array = NDArray[np.float64]


@cached
def _add(y: Array, factors: int, pairs: NDArray[np.int64], rows: Array, sums: Array) -> None:
    """Add each row of `y` to `rows`, and u, u^2 and u v to `sums`. The last term has u = v."""
    last, v_term = y.shape[1] - 1, sums.shape[1] - 1
    for i in range(y.shape[0]):
        for row in range(last + 1):
            for c in range(y.shape[2]):
                rows[row, c] += y[i, row, c]
        for term in range(v_term + 1):
            j = k = 1 + term % factors
            if 2 * factors <= term < v_term:
                j, k = 1 + pairs[term - 2 * factors, 0], 1 + pairs[term - 2 * factors, 1]
            for c in range(y.shape[2]):
                a, b = y[i, 0, c], y[i, last, c]
                u = v = 0.5 * (a * a + b * b)
                change = y[i, j, c] - a
                if term < factors:
                    u = b * change
                elif term < 2 * factors:
                    u = 0.5 * change * change
                elif term < v_term:
                    u = y[i, factors + j, c] * y[i, k, c] - b * (change + y[i, k, c])
                sums[0, term, c] += u
                sums[1, term, c] += u * u
                sums[2, term, c] += u * v


class SobolSums:
    """Terms run: first order for each factor, total for each factor, then each of `pairs`."""

    def __init__(self, factors: int, second_order: bool, width: int) -> None:
        self.factors = factors
        pairs = np.transpose(np.triu_indices(factors if second_order else 0, 1))
        self.pairs = np.ascontiguousarray(pairs, np.int64)
        self._count = np.zeros(width)
        # A block's rows are A, each AB_j, each BA_j if there are second-order terms, and B.
        mixed_rows = 2 * factors if second_order else factors
        self._rows = np.zeros((mixed_rows + 2, width))
        self._sums = np.zeros((3, 2 * factors + len(pairs) + 1, width))

    def add(self, y: Array, kept: NDArray[np.bool_]) -> None:
        """`y` is blocks x rows x columns, roughly standardised, and 0 in a block not kept."""
        if y.shape[1:] != self._rows.shape:
            raise ValueError(f"expected blocks of shape {self._rows.shape}, got {y.shape[1:]}")
        self._count += kept.sum(axis=0)
        _add(np.ascontiguousarray(y), self.factors, self.pairs, self._rows, self._sums)

    def indices(self) -> tuple[Array, Array]:
        """The estimates so far and their standard errors, as terms x columns."""
        d, j = self.factors, self.pairs[:, 0] + 1
        with np.errstate(all="ignore"):
            rows, (u, uu, uv) = self._rows / self._count, self._sums / self._count
            a, b = rows[0], rows[-1]
            ratio = u[:-1] / u[-1]
            variance = np.maximum(uu[:-1] - 2 * ratio * uv[:-1] + ratio**2 * uu[-1], 0)
            error = np.sqrt(variance / (self._count - 1)) / u[-1]
            # The estimators centre on the mean of all rows, which is known only now.
            linear = [rows[1 : d + 1] - a, np.zeros((d, len(a))), rows[d + j] - rows[j] + a - b]
            centred = u[:-1] - rows.mean(axis=0) * np.concatenate(linear)
            return centred / (u[-1] - (0.5 * (a + b)) ** 2), error

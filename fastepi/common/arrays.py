"""Array types that every layer passes, counts of pieces, and statistics of the finite values."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Integers = NDArray[np.intp]

EXACT_INTEGERS = 2**53  # a float holds every whole number below this
USUAL_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def ceil_div(count: int, size: int) -> int:
    """`count / size` rounded up, in integers, so exact however large."""
    return -(-count // size)


def finite_quantiles(values: Array, shares: Sequence[float]) -> Array:
    """Quantiles over the first axis, of the finite values alone; NaN where there are none."""
    if not len(values):
        return np.full((len(shares), *values.shape[1:]), np.nan)
    defined = np.isfinite(values)
    if defined.all():
        return np.quantile(values, shares, axis=0)
    empty = ~defined.any(axis=0)  # filled for the moment, or NumPy would warn
    filled = np.where(defined, values, np.where(empty, 0.0, np.nan))
    return np.where(empty, np.nan, np.nanquantile(filled, shares, axis=0))


def central_interval(values: Array, confidence: float) -> Array:
    """The low and high ends between which this share of the finite values lies."""
    return finite_quantiles(values, [(1 - confidence) / 2, (1 + confidence) / 2])

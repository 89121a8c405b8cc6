"""Least squares for curves that are linear in all but one coefficient.

For a given exponent the rest follow exactly, so a scan of that one number finds the global
minimum and no starting values are needed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from ...common.arrays import Array

_SCAN = 120  # exponents tried
_STEEPEST = 100.0  # e-folds across the data
_LARGEST_POWER = 10.0
_SMALLEST_POWER = 1e-6  # where the data hold a zero, which has no negative power
_SINGULAR = 1e-10  # least singular value of the scaled Jacobian, over the largest
_TOLERANCE = 1e-15


@dataclass(frozen=True)
class CurveShape:
    """`scale * f(x, b) + offset`, where f is exp(b x) or x^b."""

    power: bool
    offset: bool

    @property
    def names(self) -> tuple[str, ...]:
        if self.power:
            return ("a", "b")
        return ("A", "b", "d") if self.offset else ("A", "b")

    def _parts(self, x: Array, b: float) -> tuple[Array, Array]:
        """f and its derivative in b."""
        z = np.log(np.where(x > 0, x, 1)) if self.power else x
        f = np.exp(b * z)
        if self.power:
            f = np.where(x > 0, f, 0.0)
        return f, f * z

    def value(self, x: Array, estimates: Array) -> Array:
        return estimates[0] * self._parts(x, estimates[1])[0] + (estimates[2] if self.offset else 0)

    def jacobian(self, x: Array, estimates: Array) -> Array:
        f, slope = self._parts(x, estimates[1])
        return np.column_stack([f, estimates[0] * slope, np.ones(len(x))][: len(self.names)])

    def best_estimates(self, x: Array, y: Array, b: float) -> Array:
        """The best estimates with this exponent."""
        f = self._parts(x, b)[0]
        size = f.max()
        f_mean, y_mean = (f.mean(), y.mean()) if self.offset else (0.0, 0.0)
        unit = (f - f_mean) / size
        scale = unit @ (y - y_mean) / (unit @ unit) / size
        return np.array([scale, b, y_mean - scale * f_mean][: len(self.names)])

    def exponents(self, x: Array) -> Array:
        if self.power:
            lowest = _SMALLEST_POWER if (x == 0).any() else -_LARGEST_POWER
            return np.linspace(lowest, _LARGEST_POWER, _SCAN)
        reach = np.arcsinh(_STEEPEST)
        return np.sinh(np.linspace(-reach, reach, _SCAN)) / np.ptp(x)


@dataclass(frozen=True)
class CurveFit:
    shape: CurveShape
    estimates: Array
    root: Array  # of the covariance: root @ root.T. NaN where the data do not settle it
    quantile: float  # Student's t for the confidence asked for
    residuals: Array

    @property
    def margins(self) -> Array:
        return np.asarray(self.quantile * np.linalg.norm(self.root, axis=1))

    def band(self, x: Array) -> tuple[Array, Array]:
        """The curve, and the half-width of its confidence interval."""
        spread = np.linalg.norm(self.shape.jacobian(x, self.estimates) @ self.root, axis=1)
        return self.shape.value(x, self.estimates), self.quantile * spread


def _best_exponent(residuals: Callable[[float], Array], scan: Array) -> tuple[float, bool]:
    """The exponent, and whether it lies inside the scan."""
    best = int(np.nanargmin([np.sum(residuals(b) ** 2) for b in scan]))
    low, high = scan[max(best - 1, 0)], scan[min(best + 1, len(scan) - 1)]
    # The bracket is mapped to [1, 2], as SciPy's steps and tolerances are relative to the value.
    found = optimize.least_squares(
        lambda u: np.nan_to_num(residuals(low + (u[0] - 1) * (high - low))),
        [1 + (scan[best] - low) / (high - low)],
        "3-point",
        bounds=(1, 2),
        ftol=_TOLERANCE,
        xtol=_TOLERANCE,
        gtol=None,
    )
    return float(low + (found.x[0] - 1) * (high - low)), 0 < best < len(scan) - 1


def solve(shape: CurveShape, x: Array, y: Array, confidence: float, robust: bool) -> CurveFit:
    size = np.abs(y).max()
    with np.errstate(all="ignore"):
        b, inside = _best_exponent(
            lambda b: (y - shape.value(x, shape.best_estimates(x, y, b))) / size, shape.exponents(x)
        )
        estimates = shape.best_estimates(x, y, b)
        residuals = y - shape.value(x, estimates)
        jacobian = shape.jacobian(x, estimates)
        norms = np.linalg.norm(jacobian, axis=0)
        freedom = len(x) - len(estimates)
        root = np.full((len(estimates), len(estimates)), np.nan)
        if inside and np.isfinite(jacobian / norms).all():
            left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
            if singular[-1] > _SINGULAR * singular[0]:
                root = right.T / singular / norms[:, None]
                if robust:  # MacKinnon and White's HC3
                    weights = residuals / (1 - np.sum(left**2, axis=1))
                    root = root @ np.linalg.qr(left * weights[:, None]).R.T
                else:
                    root = root * np.sqrt(residuals @ residuals / freedom)
    return CurveFit(shape, estimates, root, stats.t.ppf(0.5 + confidence / 2, freedom), residuals)

"""How far predictions are from data. Negative binomial counts have variance mean + mean^2/size."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...expressions.graph import Expr, build
from .targets import Target

# Added to every mean, so that a count where the model has none costs much, but not everything.
FLOOR = 1e-10
SIZES = (1e-2, 1e7)  # the negative binomial's least and greatest
_SEARCH_SIZE = 5.0  # forgiving, for curves that are still far from the data
_SIZE_TOLERANCE = 2e-3  # of its logarithm
_SOLVER_VARIANCE = 1e-14  # as a share of the data's mean square
_TINY = 1e-300
_NEAR_ZERO = 1e-3  # a residual below this has the slope that it has in the limit


def kernel_term(kind: str, y: Expr, predicted: Expr, size: Expr) -> Expr:
    """The part of one observation's loss that depends on the trajectory."""
    if kind == "squares":
        return (predicted - y) * (predicted - y)
    mean = build("max", predicted, 0.0) + FLOOR
    cost = (y + size) * build("log", mean + size) if kind == "negative-binomial" else mean
    return cost - y * build("log", mean)


def negative_binomial(y: Array, mean: Array, size: Array) -> Array:
    """Minus the log of each count's probability."""
    from scipy.special import gammaln

    ways = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
    return np.asarray(size * np.log1p(mean / size) + y * np.log1p(size / mean) - ways)


def means(predicted: Array) -> Array:
    return np.maximum(predicted, 0.0) + FLOOR


class Loss:
    """Every series end to end, on the last axis. `sizes` has one entry for each series."""

    def __init__(self, kind: str, series: Sequence[Target], estimated: int) -> None:
        self.kind, self.has_sizes = kind, kind == "negative-binomial"
        lengths = [len(one.days) for one in series]
        self.y = np.concatenate([one.values for one in series])
        self.weights = np.repeat([one.weight for one in series], lengths)
        self.owner = np.repeat(np.arange(len(series)), lengths)
        self.parts = [
            slice(end - n, end) for n, end in zip(lengths, np.cumsum(lengths), strict=True)
        ]
        self.size_count = len(series) if self.has_sizes else 0
        self.freedom = len(self.y) - estimated
        self.first_sizes = np.full(len(series), _SEARCH_SIZE)
        self._roots = np.sqrt(self.weights)
        # A perfect fit still differs from the data by the solver's error.
        self._least_variance = _SOLVER_VARIANCE * float(np.mean(self.weights * self.y**2)) + _TINY

    def residuals(self, predicted: Array, y: Array, sizes: Array) -> Array:
        """Their squares add up to the weighted squared error, or to the deviance."""
        if self.kind == "squares":
            return self._roots * (predicted - y)
        mean = means(predicted)
        half_deviance = y * _log_ratio(np.where(y > 0, y, mean), mean)
        if self.has_sizes:
            size = sizes[..., self.owner]
            half_deviance -= (y + size) * _log_ratio(y + size, mean + size)
        else:
            half_deviance -= y - mean
        return self._roots * np.copysign(np.sqrt(2 * np.maximum(half_deviance, 0.0)), mean - y)

    def slopes(self, predicted: Array, y: Array, sizes: Array, residuals: Array) -> Array:
        """Each residual's derivative in its prediction."""
        if self.kind == "squares":
            return self._roots
        mean = means(predicted)
        variance = self.variance(mean, sizes)
        close = np.abs(residuals) < _NEAR_ZERO * self._roots
        apart = self.weights * (mean - y) / (variance * np.where(close, 1.0, residuals))
        return np.where(close, self._roots / np.sqrt(variance), apart)

    def variance(self, mean: Array, sizes: Array) -> Array:
        return mean + mean**2 / sizes[..., self.owner] if self.has_sizes else mean

    def scale(self, squares: Array) -> Array:
        """The rise in the sum of squared residuals that one standard error makes."""
        variance = np.maximum(squares / self.freedom, self._least_variance)
        if self.kind == "quasi-poisson":
            return np.maximum(squares / self.freedom, 1.0)
        return variance if self.kind == "squares" else np.ones_like(squares)

    def value(self, predicted: Array, sizes: Array) -> Array:
        """The weighted squared error, or minus the weighted log-likelihood. Failures are inf."""
        mean = means(predicted)
        if self.kind == "squares":
            terms = (predicted - self.y) ** 2
        elif self.has_sizes:
            terms = negative_binomial(self.y, mean, sizes[..., self.owner])
        else:
            from scipy.special import gammaln

            terms = mean - self.y * np.log(mean) + gammaln(self.y + 1)
        total = (terms * self.weights).sum(-1)
        return np.where(np.isnan(total), np.inf, total)

    def excess(self, values: Array, best: float) -> Array:
        """Twice the log-likelihood ratio between the best value of the loss and others."""
        if self.kind == "squares":
            return (values - best) / self.scale(np.array(best))
        deviance = 2 * (best - self.value(self.y, self.first_sizes))
        return 2 * (values - best) / self.scale(deviance)

    def aic(self, value: float) -> float:
        count = len(self.y)
        estimated = count - self.freedom
        if self.kind == "quasi-poisson":
            return np.nan  # it has no likelihood
        if self.kind != "squares":
            return 2 * (value + estimated + self.size_count)
        gaussian = count * (np.log(2 * np.pi * value / count) + 1) - np.log(self.weights).sum()
        return float(gaussian + 2 * (estimated + 1))

    def best_sizes(self, predicted: Array) -> Array:
        """The likeliest sizes for each row of predictions, by shrinking a grid around the best."""
        sizes = np.tile(self.first_sizes, (len(predicted), 1))
        if not self.has_sizes:
            return sizes
        for j, part in enumerate(self.parts):
            mean, (low, high) = means(predicted[:, None, part]), np.log(SIZES)
            centre, reach = np.full(len(predicted), (low + high) / 2), (high - low) / 2
            while reach > _SIZE_TOLERANCE:
                grid = np.clip(centre[:, None] + reach * np.linspace(-2 / 3, 2 / 3, 3), low, high)
                cost = negative_binomial(self.y[part], mean, np.exp(grid)[..., None]).sum(-1)
                centre, reach = grid[np.arange(len(grid)), cost.argmin(1)], reach / 2
            sizes[:, j] = np.exp(centre)
        return sizes


def _log_ratio(a: Array, b: Array) -> Array:
    """log(a / b), accurate when they are close."""
    return np.copysign(np.log1p(np.abs(a - b) / np.minimum(a, b)), a - b)

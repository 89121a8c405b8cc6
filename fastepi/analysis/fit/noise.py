"""The scatter of each series about its fitted curve, from which new observations are drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array
from .losses import SIZES, means, negative_binomial
from .problem import FitProblem
from .search import Candidates
from .targets import Target

_FEWEST_TO_TEST = 20  # values needed to tell a pattern in the residuals from chance
_LEAST_FREEDOM = 8.0
_POWERS = np.linspace(0, 2, 9)
_OFFSETS = (1e-3, 1e-2, 1e-1)  # as shares of the mean level
_EVIDENT = 6.6  # chi-squared with one degree of freedom, at 1%
_MOST_CORRELATION = 0.99
_LEAST_EXCESS = 1e-6  # of a quasi-Poisson dispersion over 1
_LARGEST_COUNT = 1e15  # that is drawn; a larger one is its mean
_EXACT_FIT = 1e-4  # the largest error, as a share of the largest value
_NO_COUNT = 1e-9
_OVERDISPERSED = 1.5  # times the Poisson variance
# Grids of the negative binomial's size: fine within some standard errors of the best, and coarse
# over all sizes.
_FINE_ERRORS, _FINE_POINTS, _COARSE_POINTS = 8, 81, 120


@dataclass(frozen=True)
class NoiseModel:
    """For a running total, all of this describes its increments."""

    kind: str
    freedom: float
    residuals: Array  # of the fitted values, in standard deviations
    sd: float = 1.0  # the variance is sd^2 (|mean| + offset)^power; quasi-Poisson: sd^2 mean
    power: float = 0.0
    offset: float = 1.0
    correlation: float = 0.0  # between neighbours
    sizes: tuple[Array, Array] | None = None  # negative binomial: cumulative probabilities, sizes

    def draw_levels(self, count: int, rng: np.random.Generator) -> Array:
        """The sd or the size, itself uncertain: the sd as in Student's t."""
        if self.sizes:
            return np.interp(rng.random(count), *self.sizes)
        return self.sd * np.sqrt(self.freedom / rng.chisquare(self.freedom, count))

    def observe(self, mean: Array, rng: np.random.Generator, joint: bool = True) -> Array:
        """A data set for each row. Unless `joint`, only each value's own distribution matters."""
        levels = self.draw_levels(len(mean), rng)[:, None]
        correlation = self.correlation if joint else 0.0
        if self.kind == "squares":
            spread = levels * (np.abs(mean) + self.offset) ** (self.power / 2)
            return np.asarray(mean + spread * _normals(mean.shape, correlation, rng))
        mean = means(mean)
        normals = _normals(mean.shape, correlation, rng)
        mixed = self.kind != "poisson"
        if self.kind == "quasi-poisson":
            levels = mean / np.maximum(levels**2 - 1, _LEAST_EXCESS)  # as sizes
        if mixed and correlation:
            from scipy.special import gammaincinv, ndtr

            # Correlating the gamma part alone leaves each count exactly negative binomial.
            mean = mean * gammaincinv(levels, ndtr(normals)) / levels
        elif mixed:
            mean = rng.gamma(levels, mean / levels)
        counts = rng.poisson(np.minimum(mean, _LARGEST_COUNT))
        return np.where(mean < _LARGEST_COUNT, counts, mean)


def _normals(shape: tuple[int, ...], correlation: float, rng: np.random.Generator) -> Array:
    """Each row is an AR(1) process with unit variance."""
    normals = rng.standard_normal(shape)
    if not correlation:
        return normals
    for i in range(1, shape[1]):
        normals[:, i] = (
            correlation * normals[:, i - 1] + np.sqrt(1 - correlation**2) * normals[:, i]
        )
    return normals


def increments(series: Target, values: Array) -> Array:
    return np.diff(values, prepend=0.0) if series.accumulates else values


def estimate_noise(problem: FitProblem, found: Candidates, patterns: bool) -> list[NoiseModel]:
    """With `patterns`, a variance that grows with the mean and correlation are looked for."""
    loss, noises = problem.loss, []
    for j, (series, part) in enumerate(zip(problem.series, loss.parts, strict=True)):
        y, mean = (increments(series, a[part]) for a in (loss.y, found.predicted[0]))
        freedom = max(len(y) * loss.freedom / len(loss.y), 1.0)
        testable = patterns and len(y) >= _FEWEST_TO_TEST
        if loss.kind == "squares":
            noise = _gaussian(y - mean, mean, freedom, testable)
        elif loss.kind == "quasi-poisson":
            noise = _quasi_poisson(y, mean, freedom)
        else:
            sizes = found.sizes[0]
            residuals = loss.residuals(found.predicted[0], loss.y, sizes)[part]
            noise = NoiseModel(loss.kind, freedom, -residuals / np.sqrt(series.weight))
            if loss.has_sizes:
                noise = replace(noise, sizes=_size_distribution(y, means(mean), sizes[j], freedom))
        if testable and loss.kind != "poisson":
            noise = _with_correlation(noise)
        noises.append(noise)
    return noises


def _gaussian(errors: Array, mean: Array, freedom: float, testable: bool) -> NoiseModel:
    size = float(np.abs(mean).mean())
    power, offset = 0.0, 1.0
    if testable and size > 0 and errors.any():
        shapes = [(p, size * share) for p in _POWERS for share in _OFFSETS]
        scales = np.array([(np.abs(mean) + c) ** p for p, c in shapes])
        deviance = len(mean) * np.log((errors**2 / scales).mean(1)) + np.log(scales).sum(1)
        if deviance[0] - deviance.min() > _EVIDENT:
            power, offset = shapes[int(deviance.argmin())]
    sd = float(np.sqrt(np.sum(errors**2 / (np.abs(mean) + offset) ** power) / freedom))
    power = float(power)
    spread = sd * (np.abs(mean) + offset) ** (power / 2)
    return NoiseModel(
        "squares", freedom, errors / np.where(spread > 0, spread, 1.0), sd, power, offset
    )


def _quasi_poisson(y: Array, mean: Array, freedom: float) -> NoiseModel:
    # Pearson's statistic, steadied against a stray count where none is expected.
    pearson = (y - mean) ** 2 / np.maximum(means(mean), np.minimum(y, 1.0))
    sd = max(float(np.sqrt(pearson.sum() / freedom)), 1.0)
    return NoiseModel("quasi-poisson", freedom, np.copysign(np.sqrt(pearson), y - mean) / sd, sd)


def _with_correlation(noise: NoiseModel) -> NoiseModel:
    """A smooth curve absorbs slow errors, so its residuals understate correlation and variance."""
    seen = correlation(noise.residuals)
    if not seen:
        return noise
    count, freedom = len(noise.residuals), noise.freedom
    used = count - freedom
    true = min(seen + ((used + 1) * (1 + seen) + 2 * seen) / count, _MOST_CORRELATION)
    left = max(count - used * (1 + true) / (1 - true), freedom / 2)
    return replace(
        noise,
        correlation=true,
        sd=noise.sd * np.sqrt(freedom / left),
        freedom=max(freedom * (1 - seen) / (1 + seen), _LEAST_FREEDOM),
    )


def correlation(residuals: Array) -> float:
    """Between neighbouring residuals; 0 unless chance is an unlikely cause."""
    centred = residuals - residuals.mean()
    if len(residuals) < _FEWEST_TO_TEST or not centred.any():
        return 0.0
    found = float(centred[1:] @ centred[:-1] / (centred @ centred))
    return min(found, _MOST_CORRELATION) if found > np.sqrt(_EVIDENT / len(residuals)) else 0.0


def _size_distribution(y: Array, mean: Array, best: float, freedom: float) -> tuple[Array, Array]:
    """The size's likelihood, with a flat prior on the extra relative scatter 1 / sqrt(size)."""
    error = np.sqrt(2 / len(y))  # of the size's logarithm, roughly
    fine = np.log(best) + np.linspace(-_FINE_ERRORS, _FINE_ERRORS, _FINE_POINTS) * error
    coarse = np.log(np.geomspace(*SIZES, _COARSE_POINTS))
    logs = np.unique(np.clip(np.r_[fine, coarse], *np.log(SIZES)))
    size = np.exp(logs)[:, None]
    # A fitted curve is closer to the data than the true one (the adjustment of Cox and Reid).
    closeness = (1 - freedom / len(y)) / 2 * np.log1p(mean / size).sum(1)
    log_density = closeness - negative_binomial(y, mean, size).sum(1) - logs / 2
    density = np.exp(log_density - log_density.max())
    cumulative = np.r_[0.0, np.cumsum((density[1:] + density[:-1]) * np.diff(logs))]
    return cumulative / cumulative[-1], size[:, 0]


def noise_notes(problem: FitProblem, found: Candidates, allowed_for: bool) -> list[str]:
    """Where the residuals contradict the loss. `allowed_for`: the draws follow their patterns."""
    loss, notes = problem.loss, []
    noises = estimate_noise(problem, found, patterns=True)
    for series, noise, part in zip(problem.series, noises, loss.parts, strict=True):
        mean, y = found.predicted[0, part], series.values
        if np.abs(y - mean).max() <= _EXACT_FIT * np.abs(y).max():
            continue  # nothing is left but rounding
        impossible = np.count_nonzero((mean < _NO_COUNT) & (y > 0))
        if loss.kind != "squares" and impossible:
            notes.append(f"the model gives 0 for {impossible} counts of {series.name} that are not")
        ratio = float(noise.residuals @ noise.residuals) / noise.freedom
        by_chance = 1 + 3 * np.sqrt(2 / noise.freedom)  # three standard deviations of the ratio
        if loss.kind == "poisson" and ratio > max(_OVERDISPERSED, by_chance):
            notes.append(
                f"{series.name} varies {ratio:,.1f} times as much as Poisson counts would, so the "
                'intervals are too narrow; use loss = "negative-binomial" or "quasi-poisson"'
            )
        if found_correlation := correlation(noise.residuals):
            cause = "so the model misses something in the data"
            if series.average > 1:
                cause = "as averaging makes them"
            effect = "intervals that assume independence are too narrow"
            if allowed_for and loss.kind != "poisson":
                effect = "the intervals allow for this only roughly"
            notes.append(
                f"neighbouring residuals of {series.name} are correlated "
                f"({found_correlation:.2f}), {cause}; {effect}"
            )
        if noise.power and not allowed_for:
            notes.append(
                f"the scatter of {series.name} grows with its level, which these intervals "
                'ignore; for counts, use loss = "negative-binomial"'
            )
    return notes

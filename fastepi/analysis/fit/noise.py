"""The scatter of each series about its fitted curve, from which new observations are drawn."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.arrays import Array
from .losses import SIZES, means, negative_binomial
from .problem import FitProblem
from .search import Candidates
from .targets import Target

_FEWEST_TO_TEST = 20  # values needed to tell a pattern in the residuals from chance
_LEAST_FREEDOM = 8.0
_POWERS = np.linspace(0, 2, 9)
_EVIDENT = 6.6  # chi-squared with one degree of freedom, at 1%


@dataclass(frozen=True)
class Noise:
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
            levels = mean / np.maximum(levels**2 - 1, 1e-6)  # the size that gives that variance
        if mixed and correlation:
            from scipy.special import gammaincinv, ndtr

            # Correlating the gamma part alone leaves each count exactly negative binomial.
            mean = mean * gammaincinv(levels, ndtr(normals)) / levels
        elif mixed:
            mean = rng.gamma(levels, mean / levels)
        return np.where(mean < 1e15, rng.poisson(np.minimum(mean, 1e15)), mean)


def _normals(shape: tuple[int, ...], correlation: float, rng: np.random.Generator) -> Array:
    normals = rng.standard_normal(shape)
    for i in range(1, shape[1] if correlation else 0):
        normals[:, i] = (
            correlation * normals[:, i - 1] + np.sqrt(1 - correlation**2) * normals[:, i]
        )
    return normals


def increments(series: Target, values: Array) -> Array:
    return np.diff(values, prepend=0.0) if series.accumulates else values


def estimate_noise(problem: FitProblem, found: Candidates, patterns: bool) -> list[Noise]:
    """With `patterns`, a variance that grows with the mean and correlation are looked for."""
    loss, noises = problem.loss, []
    for j, (series, part) in enumerate(zip(problem.series, loss.parts, strict=True)):
        y, mean = (increments(series, a[part]) for a in (loss.y, found.predicted[0]))
        freedom = max(len(y) * loss.freedom / len(loss.y), 1.0)
        testable = patterns and len(y) >= _FEWEST_TO_TEST
        traits: dict[str, Any] = {}
        if loss.kind == "squares":
            traits = _gaussian(y - mean, mean, freedom, testable)
            spread = traits["sd"] * (np.abs(mean) + traits["offset"]) ** (traits["power"] / 2)
            residuals = (y - mean) / np.where(spread > 0, spread, 1.0)
        else:
            sizes = found.sizes[0]
            residuals = loss.residuals(found.predicted[0], loss.y, sizes)[part]
            residuals = -residuals / np.sqrt(series.weight)
            if loss.kind == "quasi-poisson":
                # Pearson's statistic, steadied against a stray count where none is expected.
                pearson = (y - mean) ** 2 / np.maximum(means(mean), np.minimum(y, 1.0))
                traits["sd"] = max(float(np.sqrt(pearson.sum() / freedom)), 1.0)
                residuals = np.copysign(np.sqrt(pearson), y - mean) / traits["sd"]
            if loss.has_sizes:
                traits["sizes"] = _size_distribution(y, means(mean), sizes[j], freedom)
        if testable and loss.kind != "poisson" and (seen := correlation(residuals)):
            traits |= _correlated(seen, len(y), freedom, traits.get("sd", 1.0))
            freedom = max(freedom * (1 - seen) / (1 + seen), _LEAST_FREEDOM)
        noises.append(Noise(loss.kind, freedom, residuals, **traits))
    return noises


def _gaussian(errors: Array, mean: Array, freedom: float, testable: bool) -> dict[str, float]:
    size = float(np.abs(mean).mean())
    power, offset = 0.0, 1.0
    if testable and size > 0 and errors.any():
        shapes = [(p, size * share) for p in _POWERS for share in (1e-3, 1e-2, 1e-1)]
        scales = np.array([(np.abs(mean) + c) ** p for p, c in shapes])
        deviance = len(mean) * np.log((errors**2 / scales).mean(1)) + np.log(scales).sum(1)
        if deviance[0] - deviance.min() > _EVIDENT:
            power, offset = shapes[int(deviance.argmin())]
    sd = np.sqrt(np.sum(errors**2 / (np.abs(mean) + offset) ** power) / freedom)
    return {"sd": float(sd), "power": float(power), "offset": offset}


def _correlated(seen: float, count: int, freedom: float, sd: float) -> dict[str, float]:
    """A smooth curve absorbs slow errors, so its residuals understate correlation and variance."""
    used = count - freedom
    true = min(seen + ((used + 1) * (1 + seen) + 2 * seen) / count, 0.99)
    left = max(count - used * (1 + true) / (1 - true), freedom / 2)
    return {"correlation": true, "sd": sd * np.sqrt(freedom / left)}


def correlation(residuals: Array) -> float:
    """Between neighbouring residuals; 0 unless chance is an unlikely cause."""
    centred = residuals - residuals.mean()
    if len(residuals) < _FEWEST_TO_TEST or not centred.any():
        return 0.0
    found = float(centred[1:] @ centred[:-1] / (centred @ centred))
    return min(found, 0.99) if found > np.sqrt(_EVIDENT / len(residuals)) else 0.0


def _size_distribution(y: Array, mean: Array, best: float, freedom: float) -> tuple[Array, Array]:
    """The size's likelihood, with a flat prior on the extra relative scatter 1 / sqrt(size)."""
    near = np.log(best) + np.linspace(-8, 8, 81) * np.sqrt(2 / len(y))
    logs = np.unique(np.clip(np.r_[near, np.log(np.geomspace(*SIZES, 120))], *np.log(SIZES)))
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
        if np.abs(y - mean).max() <= 1e-4 * np.abs(y).max():
            continue  # nothing is left but rounding
        if loss.kind != "squares" and (impossible := np.count_nonzero((mean < 1e-9) & (y > 0))):
            notes.append(f"the model gives 0 for {impossible} counts of {series.name} that are not")
        ratio = float(noise.residuals @ noise.residuals) / noise.freedom
        if loss.kind == "poisson" and ratio > max(1.5, 1 + 3 * np.sqrt(2 / noise.freedom)):
            notes.append(
                f"{series.name} varies {ratio:,.1f} times as much as Poisson counts would, so the "
                'intervals are too narrow; use loss = "negative-binomial" or "quasi-poisson"'
            )
        if found_correlation := correlation(noise.residuals):
            followed = allowed_for and loss.kind != "poisson"
            notes.append(
                f"neighbouring residuals of {series.name} are correlated ({found_correlation:.2f})"
                + (", as averaging makes them" if series.average > 1 else "")
                + (", so the model misses something in the data" if series.average == 1 else "")
                + ("; the intervals allow for this only roughly" if followed else "")
                + ("" if followed else "; intervals that assume independence are too narrow")
            )
        if noise.power and not allowed_for:
            notes.append(
                f"the scatter of {series.name} grows with its level, which these intervals "
                'ignore; for counts, use loss = "negative-binomial"'
            )
    return notes

"""The scatter of each series about its fitted curve, from which new observations are drawn."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Array
from .identifiability import Diagnosis
from .losses import SIZES, means, negative_binomial
from .problem import FitProblem
from .search import Candidates
from .targets import Target
from .variance import Variances, informative, least_count, weigh_variances

_FEWEST_TO_TEST = 20  # values needed to tell a correlation from chance
_LEAST_FREEDOM = 8.0
_EVIDENT = 6.6  # chi-squared with one degree of freedom, at 1%
_MOST_CORRELATION = 0.99
_LEAST_EXCESS = 1e-6  # of a quasi-Poisson dispersion over 1
_LARGEST_COUNT = 1e15  # that is drawn; a larger one is its mean
_EXACT_FIT = 1e-4  # the largest error, as a share of the largest value
_NO_COUNT = 1e-9
_OVERDISPERSED = 1.5  # times the Poisson variance
_POISSON_DOUBTED = 0.1  # the chance of so much scatter, below which Poisson noise is given up
_SAME_VALUE = 1e-9  # relative
_LEAST_SHARE = 0.1  # that a series has in fixing a direction, for the fit to follow its noise
# Grids of the negative binomial's size: fine within some standard errors of the best, and coarse
# over all sizes.
_FINE_ERRORS, _FINE_POINTS, _COARSE_POINTS = 8, 81, 120


@dataclass(frozen=True)
class NoiseModel:
    """For a running total, all of this describes its increments."""

    kind: str  # the loss whose kind of values are drawn
    freedom: float  # of the variance's scale
    residuals: Array  # of the fitted values, in standard deviations
    variances: Variances  # for squares and quasi-Poisson
    sizes: tuple[Array, Array] | None = None  # negative binomial: cumulative probabilities, sizes
    dispersion: float = 1.0  # of counts: their variance over Poisson's
    grows: bool = False  # the residuals show clearly that the variance is not constant
    seen_correlation: float = 0.0  # between neighbouring residuals
    correlation: float = 0.0  # between neighbouring errors
    known_start: bool = False  # the first value is where the model starts, and has no error

    def _draw_variances(self, mean: Array, rng: np.random.Generator) -> Array:
        """Their scale is itself uncertain, as in Student's t."""
        scales = self.freedom / rng.chisquare(self.freedom, (len(mean), 1))
        return scales * self.variances.draw(mean, rng)

    def observe(self, mean: Array, rng: np.random.Generator, joint: bool = True) -> Array:
        """A data set for each row. Unless `joint`, only each value's own distribution matters."""
        correlation = self.correlation if joint else 0.0
        if self.kind == "squares":
            spread = np.sqrt(self._draw_variances(mean, rng))
            drawn = mean + spread * _normals(mean.shape, correlation, rng)
        else:
            drawn = self._counts(means(mean), correlation, rng)
        if self.known_start:
            drawn[:, 0] = mean[:, 0]
        return drawn

    def _counts(self, mean: Array, correlation: float, rng: np.random.Generator) -> Array:
        if self.kind == "negative-binomial" and self.sizes:
            sizes = np.interp(rng.random((len(mean), 1)), *self.sizes)
        else:
            sizes = mean / np.maximum(self._draw_variances(mean, rng) / mean - 1, _LEAST_EXCESS)
        normals = _normals(mean.shape, correlation, rng)
        mixed = self.kind != "poisson"
        if mixed and correlation:
            from scipy.special import gammaincinv, ndtr

            # Correlating the gamma part alone leaves each count exactly negative binomial.
            mean = mean * gammaincinv(sizes, ndtr(normals)) / sizes
        elif mixed:
            mean = rng.gamma(sizes, mean / sizes)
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


def estimate_noise(
    problem: FitProblem, found: Candidates, diagnosis: Diagnosis
) -> tuple[list[NoiseModel], list[NoiseModel]]:
    """For each series, the noise that the loss assumes, and the noise that the residuals show."""
    loss, assumed, shown = problem.loss, [], []
    predicted, sizes = found.predicted[0], found.sizes[0]
    deviance_residuals = loss.residuals(predicted, loss.y, sizes)
    slopes = loss.slopes(predicted, loss.y, sizes, deviance_residuals)
    movable = [name not in diagnosis.on_bound for name in problem.space.names]
    # Where the bounds are within a standard error, they leave no room to follow the noise.
    basis, strengths, _ = np.linalg.svd(diagnosis.jacobian[movable].T, full_matrices=False)
    basis = basis[:, strengths > 1]
    for j, (series, part) in enumerate(zip(problem.series, loss.parts, strict=True)):
        y, mean = (increments(series, a[part]) for a in (loss.y, predicted))
        freedom = max(len(y) * loss.freedom / len(loss.y), 1.0)
        noise = _gaussian(y - mean, freedom) if loss.kind == "squares" else _quasi(y, mean, freedom)
        if loss.kind in ("poisson", "negative-binomial") and not series.accumulates:
            residuals = -deviance_residuals[part] / np.sqrt(series.weight)
            noise = replace(noise, kind=loss.kind, residuals=residuals)
        if loss.has_sizes:
            known = _size_distribution(loss.y[part], means(predicted[part]), sizes[j], freedom)
            noise = replace(noise, sizes=known)
        own, shares, _ = np.linalg.svd(basis[part], full_matrices=False)
        directions = increments(series, own[:, shares**2 > _LEAST_SHARE].T / slopes[part]).T
        assumed.append(noise)
        shown.append(_as_shown(noise, series, y, mean, directions))
    return assumed, shown


def _gaussian(errors: Array, freedom: float) -> NoiseModel:
    variance = float(errors @ errors / freedom)
    return NoiseModel("squares", freedom, errors / (variance**0.5 or 1.0), Variances.only(variance))


def _quasi(y: Array, mean: Array, freedom: float) -> NoiseModel:
    # Pearson's statistic, steadied against a stray count where none is expected.
    pearson = (y - mean) ** 2 / np.maximum(means(mean), np.minimum(y, 1.0))
    dispersion = max(float(pearson.sum() / freedom), 1.0)
    residuals = np.copysign(np.sqrt(pearson / dispersion), y - mean)
    variances = Variances.only(b=dispersion)
    return NoiseModel("quasi-poisson", freedom, residuals, variances, dispersion=dispersion)


def _as_shown(
    noise: NoiseModel, series: Target, y: Array, mean: Array, directions: Array
) -> NoiseModel:
    """With a variance that follows the level as the residuals do, and their correlation."""
    from scipy.special import chdtrc

    counts = noise.kind != "squares"
    given = bool(series.days[0] == 0 and abs(y[0] - mean[0]) <= _SAME_VALUE * abs(y[0]))
    unit = 1.0 if counts else least_count(y[given:])
    rows = np.flatnonzero(informative(y, mean, unit) & (np.arange(len(y)) >= given))
    if len(rows) < 2 or not mean[rows].any() or (y == mean).all():
        return noise
    if noise.kind == "negative-binomial":
        return _with_correlation(noise, _correlation(noise.residuals), len(y), series.average)
    directions = directions[rows, : len(rows) - 1]
    freedom = len(rows) - directions.shape[1]
    if noise.kind == "poisson":
        noise = replace(noise, dispersion=_quasi(y[rows], mean[rows], freedom).dispersion)
        if chdtrc(freedom, freedom * noise.dispersion) > _POISSON_DOUBTED:
            seen = _correlation(noise.residuals[rows])
            return replace(noise, freedom=freedom, seen_correlation=seen)
    weighing = weigh_variances(y[rows], mean[rows], directions, freedom, unit, counts)
    # Not the fit's own residuals: least squares may miss small values by many standard deviations.
    if seen := _correlation(weighing.residuals):
        # The model misses something, so all of its misfit counts as noise.
        weighing = weigh_variances(y[rows], mean[rows], directions[:, :0], freedom, unit, counts)
        seen = max(seen, _correlation(weighing.residuals))
    sd = np.sqrt(weighing.variances.expected(mean))
    noise = replace(
        noise,
        kind="quasi-poisson" if counts else "squares",
        freedom=freedom,
        residuals=noise.residuals if counts else (y - mean) / sd,
        variances=weighing.variances,
        grows=not counts and weighing.growth > _EVIDENT,
        known_start=given and series.accumulates,
    )
    return _with_correlation(noise, seen, len(rows), series.average)


def _with_correlation(noise: NoiseModel, seen: float, count: int, average: int) -> NoiseModel:
    """A smooth curve absorbs slow errors, so its residuals understate correlation and variance."""
    # A moving average is correlated whether or not that shows. This much gives its sums' variance.
    least = max(seen, (average - 1) / (average + 1))
    if not least:
        return noise
    freedom = noise.freedom
    used = count - freedom
    true = min(least + ((used + 1) * (1 + least) + 2 * least) / count, _MOST_CORRELATION)
    left = max(count - used * (1 + true) / (1 - true), freedom / 2)
    return replace(
        noise,
        seen_correlation=seen,
        correlation=true,
        variances=replace(noise.variances, terms=noise.variances.terms * freedom / left),
        freedom=max(freedom * (1 - least) / (1 + least), min(freedom, _LEAST_FREEDOM)),
    )


def _correlation(residuals: Array) -> float:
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


def noise_notes(
    problem: FitProblem, found: Candidates, noises: list[NoiseModel], allowed_for: bool
) -> list[str]:
    """Where the residuals contradict the loss. `allowed_for`: a bootstrap would follow them."""
    loss, notes = problem.loss, []
    for series, noise, part in zip(problem.series, noises, loss.parts, strict=True):
        mean, y = found.predicted[0, part], series.values
        if np.abs(y - mean).max() <= _EXACT_FIT * np.abs(y).max():
            continue  # nothing is left but rounding
        impossible = np.count_nonzero((mean < _NO_COUNT) & (y > 0))
        if loss.kind != "squares" and impossible:
            notes.append(f"the model gives 0 for {impossible} counts of {series.name} that are not")
        by_chance = 1 + 3 * np.sqrt(2 / noise.freedom)  # three standard deviations of the ratio
        if loss.kind == "poisson" and noise.dispersion > max(_OVERDISPERSED, by_chance):
            effect = "which the bootstrap allows for but AIC does not"
            if not allowed_for:
                effect = "so intervals that assume Poisson noise are too narrow"
            notes.append(
                f"{series.name} varies {noise.dispersion:,.1f} times as much as Poisson counts "
                f'would, {effect}; use loss = "negative-binomial" or "quasi-poisson"'
            )
        if noise.seen_correlation:
            cause = "so the model misses something in the data"
            if series.average > 1:
                cause = "as averaging makes them"
            effect = "intervals that assume independence are too narrow"
            if allowed_for and noise.correlation:
                effect = "the bootstrap allows for this only roughly"
            notes.append(
                f"neighbouring residuals of {series.name} are correlated "
                f"({noise.seen_correlation:.2f}), {cause}; {effect}"
            )
        if noise.grows and not allowed_for:
            notes.append(
                f"the scatter of {series.name} grows with its level, which this loss "
                'ignores; for counts, use loss = "negative-binomial"'
            )
    return notes

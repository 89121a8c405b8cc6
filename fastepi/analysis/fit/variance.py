"""How the variance of a series may depend on its level, as far as the residuals can tell.

A few residuals cannot choose between a constant variance, Poisson's and the negative binomial's,
least of all at a peak, where the fit passes close to the data whatever the noise. So none is
chosen: each candidate is weighed by its restricted likelihood (REML) in the linearised model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, Mask

# Candidates are proportional to floor + x + bend x^2, where x is the level over its largest value.
_FLOORS = (1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)
_BENDS = (0.0, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 1e4)
# The prior favours candidates like the negative binomial's: few residuals cannot rule them out, and
# to overlook one makes the intervals far too narrow.
_STEEP_FLOOR, _STEEP_BEND, _STEEP_PRIOR = 1e-2, 30.0, 6.0
_NEXT_TO_NOTHING = 0.25  # of a count; also added to each level, to steady the smallest
_TINY = 1e-300


@dataclass(frozen=True)
class Variances:
    """Candidates for the variance, each a + b |mean| + c mean^2."""

    terms: Array  # a, b and c of each
    chances: Array

    @classmethod
    def only(cls, a: float = 0.0, b: float = 0.0) -> Variances:
        return cls(np.array([[a, b, 0.0]]), np.ones(1))

    def expected(self, mean: Array) -> Array:
        return _polynomial(self.chances @ self.terms, mean)

    def draw(self, mean: Array, rng: np.random.Generator) -> Array:
        """The variances of each row of means, by a candidate of its own."""
        if len(self.terms) == 1:
            return self.expected(mean)
        return _polynomial(rng.choice(self.terms, len(mean), p=self.chances).T[..., None], mean)


@dataclass(frozen=True)
class Weighing:
    variances: Variances
    residuals: Array  # that a fit weighted by the likeliest candidate would leave
    growth: float  # twice the log-likelihood ratio of that candidate to a constant variance


def least_count(y: Array) -> float:
    """What stands for one count, in whatever unit, in data that reach zero."""
    return float(np.abs(y[y != 0]).min()) if y.any() and not y.all() else 0.0


def informative(y: Array, mean: Array, unit: float) -> Mask:
    """A zero where next to nothing is expected says nothing of the noise, however often seen."""
    return np.asarray((y != 0) | (np.abs(mean) > _NEXT_TO_NOTHING * unit))


def weigh_variances(
    y: Array, mean: Array, directions: Array, freedom: int, unit: float, counts: bool
) -> Weighing:
    """`directions` has a column for each way in which the fit could move the means.

    With `counts`, the variance vanishes with the mean.
    """
    offset = _NEXT_TO_NOTHING * unit
    level = np.abs(mean) + offset
    floors = (0.0,) if counts else _FLOORS
    shapes = np.array([(1, 0, 0), *((floor, 1, bend) for floor in floors for bend in _BENDS)])
    terms = shapes / level.max() ** np.arange(3)
    deviances, scales, residuals = [], [], []
    for candidate in terms:
        sd = np.sqrt(_polynomial(candidate, level))
        basis, triangle = np.linalg.qr(directions / sd[:, None])
        errors = (y - mean) / sd
        errors -= basis @ (errors @ basis)
        squares = max(float(errors @ errors), _TINY)
        volume = np.log(sd).sum() + np.log(np.abs(triangle.diagonal()) + _TINY).sum()
        deviances.append((len(y) - directions.shape[1]) * np.log(squares) + 2 * volume)
        scales.append(squares / freedom)
        residuals.append(errors)
    steep = (shapes[:, 0] <= _STEEP_FLOOR) & (shapes[:, 2] >= _STEEP_BEND)
    prior = np.where(steep, _STEEP_PRIOR, 1.0)
    prior[0] = 0.0 if counts else len(_BENDS)  # the constant variance
    cost = np.array(deviances) / 2 - np.log(prior)
    chances = np.exp(cost.min() - cost)
    terms *= np.array(scales)[:, None]
    if not counts:
        terms[:, 0] = _polynomial(terms.T, np.array(offset))
    best = int(cost.argmin())
    variances = Variances(terms, chances / chances.sum())
    return Weighing(variances, residuals[best], deviances[0] - deviances[best])


def _polynomial(terms: Array, mean: Array) -> Array:
    a, b, c = terms
    return np.asarray(a + b * np.abs(mean) + c * mean**2)

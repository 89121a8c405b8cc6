"""Partial rank correlation coefficients, after Marino, Hogue, Ray and Kirschner (2008)."""

from __future__ import annotations

from itertools import compress

import numpy as np

from ...common.arrays import Array, Integers, Mask, ceil_div
from ...ensemble.stored import StoredEnsemble
from .indices import Estimate, IndexFindings
from .sample import Refused, Sample, Spread
from .settings import AnalysisKeys

_CORRECTIONS = {
    "holm": "adjusted by Holm's method",
    "bonferroni": "adjusted by Bonferroni's method",
    "fdr": "adjusted for the false discovery rate (Benjamini and Hochberg)",
    "none": "not adjusted",
}
_DRAWS_PER_PARAMETER = 10
_VALUES_AT_ONCE = 2**20
_SINGULAR = 1e-12  # of the largest eigenvalue of the ranks' correlations: a smaller one is 0
_LEAST_UNEXPLAINED = 1e-24  # share of the output's rank variance that the other parameters leave
_COLLINEAR = 1e-6  # how far below 1 a parameter's own share may fall by rounding
_EXACT = 1e-12  # share of a parameter's variance that the others leave, if they fix its value
_NO_VARIANCE = 1e-20  # stands for 0, so that even a small term of a sum counts as fixed
_INFLATED = 5  # a variance inflation factor above this is collinear
# Monotony is judged from the output's mean rank in slices of a parameter's range.
_DRAWS_PER_SLICE, _FEWEST_SLICES, _MOST_SLICES = 20, 3, 10
# A rise or fall between two slices counts only if it exceeds both of these.
_TURN_ERRORS = 4.0  # standard errors of the change
_TURN_SIZE = 0.1  # standard deviations of the output's ranks


def compute_prcc(store: StoredEnsemble, settings: AnalysisKeys) -> IndexFindings:
    sample = Sample(store, "prcc", settings)
    names, x = sample.inputs()
    if len(x) < len(names) + 3:
        raise Refused(
            f"{store.path}: n = {len(x)} is too small for the PRCC of {len(names)} parameters; "
            f"use at least {_DRAWS_PER_PARAMETER * (len(names) + 3)}"
        )
    estimates = []
    for name, spec in sample.specs.items():
        estimate = Estimate.undefined(spec, "prcc", names)
        p, monotone = estimate.value.copy(), np.ones(estimate.value.shape, bool)
        for columns, kept, y in sample.slabs(name):
            usable = sample.usable(name, columns, Spread.of(y, len(y)), len(x), "members")
            if len(y) < _DRAWS_PER_PARAMETER * (len(names) + 3):
                text = f"n = {len(y)} is too small for a reliable PRCC; raise n in [design]"
                sample.remark(name, columns[usable], text)
            if len(y) < len(names) + 3 or not usable.any():
                continue
            ranks, places = _ranks(x[kept]), np.flatnonzero(usable)
            fixed = _collinear(sample, name, columns[usable], names, x[kept], ranks)
            pieces = ceil_div(len(places), max(_VALUES_AT_ONCE // len(y), 1))
            for part in np.array_split(places, pieces):
                at = columns[part]
                r, freedom, monotone[:, at] = _partial(ranks, _ranks(y[:, part]))
                text = "the PRCC is undefined where a parameter is constant, or where the others "
                text += "fix the output's rank"
                sample.remark(name, at[np.isnan(r[~fixed]).any(axis=0)], text, caution=False)
                r[fixed], monotone[np.ix_(fixed, at)] = np.nan, True
                estimate.value[:, at] = r
                estimate.low[:, at], estimate.high[:, at], p[:, at] = _test(r, freedom, settings.z)
        if turning := [n for n, row in zip(names, monotone, strict=True) if not row.all()]:
            text = f"not monotone in {', '.join(turning)}, so PRCC can miss the effect; "
            sample.remark(name, np.flatnonzero(~monotone.all(axis=0)), text + "use Sobol indices")
        adjusted = adjust(p, settings.correction)
        estimate.more = {"p_value": p, "p_adjusted": adjusted, "monotone": monotone}
        estimates.append(estimate)
    dummy = " and a dummy parameter" if settings.dummy else ""
    methods = (
        f"Partial rank correlation coefficients (Marino et al. 2008) come from {len(x):,} runs, "
        f"with average ranks for ties{dummy}. Their "
        f"{settings.level} intervals are by Fisher's transformation. P-values are from two-sided "
        f"t tests, {_CORRECTIONS[settings.correction]} over the parameters of each output and time."
    )
    return IndexFindings(sample, "Partial rank correlation", estimates, methods)


def _ranks(values: Array) -> Array:
    """Each column's ranks, centred and of unit length; zero if it is constant."""
    import pandas as pd  # scipy.stats would add a second of imports

    ranks = pd.DataFrame(values, copy=False).rank().to_numpy() - (len(values) + 1) / 2
    # The floor only keeps a constant column from 0 / 0: any other is longer than that.
    return np.asarray(ranks / np.maximum(np.linalg.norm(ranks, axis=0), 0.5))


def _collinear(
    sample: Sample, output: str, columns: Integers, names: list[str], x: Array, ranks: Array
) -> Mask:
    """The parameters that the others fix. Notes them, and those that the others nearly fix."""
    left = _unexplained(ranks)
    # The ranks of a sum or a product are not quite the sum of the ranks, but what is left over
    # is no effect of its own.
    logarithms = np.log(x, out=x.copy(), where=(x > 0).all(axis=0))
    fixed = np.min([left, _unexplained(x), _unexplained(logarithms)], axis=0) < _EXACT
    inflation = (len(x) - len(names)) / (len(x) - 1) / left  # less what chance gives a small sample
    close = (inflation > _INFLATED) & ~fixed
    remedy = "vary them independently, or leave one out of the design"
    if fixed.any():
        listed = ", ".join(compress(names, fixed))
        text = f"{listed} are exactly collinear, so their PRCCs are undefined; {remedy}"
        sample.remark(output, columns, text)
    if close.any():
        text = (
            f"the others leave {', '.join(compress(names, close))} little variation (collinear "
            f"inputs, with a variance inflation of up to {inflation[close].max():,.0f}), so a PRCC "
            f"can miss or misplace a large effect; {remedy}"
        )
        sample.remark(output, columns, text)
    return np.asarray(fixed)


def _unexplained(x: Array) -> Array:
    """The share of each column's variance that a regression on the others leaves."""
    widths, shares = np.ptp(x, axis=0), np.ones(x.shape[1])
    varies = widths > 0
    scaled = (x - x.mean(axis=0))[:, varies] / widths[varies]
    scaled /= np.linalg.norm(scaled, axis=0)
    variances, directions = np.linalg.eigh(scaled.T @ scaled)
    variances[variances < _SINGULAR] = _NO_VARIANCE
    shares[varies] = 1 / (directions**2 / variances).sum(axis=1)
    return shares


def _partial(x: Array, y: Array) -> tuple[Array, int, Mask]:
    """Partial correlations from one regression on all of x, the degrees of freedom, monotony."""
    gram = x.T @ x
    inverse = np.linalg.pinv(gram, rcond=_SINGULAR, hermitian=True)
    slopes = inverse @ (x.T @ y)
    residuals = y - x @ slopes
    own = np.diag(inverse @ gram)  # 1, unless the other parameters fix this one's ranks
    with np.errstate(all="ignore"):
        explained = slopes / np.sqrt(np.diag(inverse))[:, None]
        left = explained**2 + (residuals**2).sum(axis=0)
        defined = (left > _LEAST_UNEXPLAINED) & (own > 1 - _COLLINEAR)[:, None]
        r = np.where(defined, explained / np.sqrt(left), np.nan)
    monotone = [_monotone(x[:, j], residuals + x[:, [j]] * slopes[j]) for j in range(len(gram))]
    return r, len(x) - 1 - round(own.sum()), np.array(monotone)


def _monotone(x: Array, y: Array) -> Mask:
    """False where the mean of y over slices of x plainly goes both up and down."""
    order = np.argsort(x)
    x, y = x[order], y[order]
    slices = min(max(len(x) // _DRAWS_PER_SLICE, _FEWEST_SLICES), _MOST_SLICES)
    starts = np.unique(np.searchsorted(x, x[np.arange(slices) * len(x) // slices]))
    counts = np.diff(starts, append=len(x))[:, None]
    means = np.add.reduceat(y, starts) / counts
    variances = np.maximum(np.add.reduceat(y * y, starts) / counts - means**2, 0)
    variances = np.maximum(variances, variances.mean(axis=0)) / np.maximum(counts - 1, 1)
    earlier, later = np.triu_indices(len(starts), 1)
    change = means[later] - means[earlier]
    noise = _TURN_ERRORS * np.sqrt(variances[later] + variances[earlier])
    plain = np.maximum(noise, _TURN_SIZE / np.sqrt(len(x)))
    return np.asarray(~((change > plain).any(axis=0) & (change < -plain).any(axis=0)))


def _test(r: Array, freedom: int, z: float) -> tuple[Array, Array, Array]:
    from scipy.special import stdtr

    with np.errstate(divide="ignore"):
        fisher, margin = np.arctanh(r), z / np.sqrt(freedom - 1)
        p = 2 * stdtr(freedom, -np.abs(r) * np.sqrt(freedom / (1 - r * r)))
    return np.tanh(fisher - margin), np.tanh(fisher + margin), p


def adjust(p: Array, correction: str) -> Array:
    """P-values adjusted for the number of tests in each column."""
    tests = np.isfinite(p).sum(axis=0)
    order, place = np.argsort(p, axis=0), np.arange(len(p))[:, None]
    rising = np.take_along_axis(p, order, axis=0)
    if correction == "holm":
        rising = np.maximum.accumulate(rising * (tests - place))
    elif correction == "fdr":
        rising = np.fmin.accumulate((rising * tests / (place + 1))[::-1])[::-1]
    elif correction == "bonferroni":
        rising = rising * tests
    return np.minimum(np.take_along_axis(rising, np.argsort(order, axis=0), axis=0), 1)

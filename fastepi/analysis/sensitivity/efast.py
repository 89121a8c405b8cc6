"""The extended Fourier amplitude sensitivity test, with each index tested against a dummy.

eFAST counts the other parameters' high harmonics towards a parameter's indices, however large n
is. Marino et al. (2008) measure that bias with a dummy parameter. Here each curve has its own,
since the bias differs from curve to curve. No stored curve has a dummy, so these are run afresh.
"""

from __future__ import annotations

from itertools import compress

import numpy as np

from ...common.arrays import Array
from ...ensemble.stored import StoredEnsemble
from ...outputs.spec import OutputSpec
from ...study.designs.screening import EfastDesign
from .indices import Estimate, IndexFindings
from .sample import Sample, Spread
from .settings import AnalysisKeys

_INDICES = ("S1", "ST")
_DUMMY_REPEATS = 10  # later repeats get no dummy, which bounds its cost
_CURVE_VALUES = 2**25  # of one output, in memory
_AT_ONCE = 512
_LEAST_EXCESS = 1e-4  # over the dummy; less could be solver error
_UNTESTED_RATIO = 2  # with one curve there is no test, and an index must be this many dummies
_LARGE_BIAS = 0.05


def compute_efast(store: StoredEnsemble, settings: AnalysisKeys) -> IndexFindings:
    sample = Sample(store, "efast", settings)
    design = sample.design_as(EfastDesign)
    found = {name: _stored_indices(sample, design, name) for name in sample.specs}
    dummies = {} if settings.dummy is False else _dummy_indices(sample, design)
    curves, estimates = store.members // design.n, []
    for name, spec in sample.specs.items():
        pair = [
            _estimate(spec, index, design.names, repeats, settings)
            for index, repeats in zip(_INDICES, found[name], strict=True)
        ]
        if settings.dummy is not False:
            for estimate, own, dummy in zip(pair, found[name], dummies[name], strict=True):
                _test(estimate, own, dummy, sample)
            _remark_on_dummy(pair[-1], sample)
        estimates += pair
    methods = (
        f"eFAST indices (Saltelli, Tarantola and Chan 1999) come from SALib's design, with "
        f"{design.harmonics} harmonics and {curves} curves of {design.n:,} points."
    )
    if design.repeats > 1:
        methods += f" Values are means over {design.repeats} random phases, with {settings.level} "
        methods += "t intervals."
        scope = "an eFAST interval covers the variation between repeats, not the method's bias"
    else:
        scope = "eFAST gives intervals and p-values only with repeats in [design] (try 5), and is "
        scope += "biased"
    if settings.dummy is False:
        scope += "; leave out dummy = false to measure the bias"
    else:
        scope += "; the dummy, a parameter with no effect in the same place, shows most of the "
        scope += "bias, but not what interactions add to S1"
        methods += " Each index is compared with that of a dummy parameter (Marino et al. 2008) on "
        methods += "the same curve" + ", by Welch's one-sided t test" * (design.repeats > 1) + "."
    sample.note(scope, caution=False)
    return IndexFindings(sample, "eFAST indices", estimates, methods)


def _indices(y: Array, harmonics: int) -> Array:
    """S1 and ST of each column of one curve, as SALib defines them."""
    frequency = (len(y) - 1) // (2 * harmonics)
    with np.errstate(all="ignore"):
        spectrum = np.fft.rfft((y - y[0]) / np.ptp(y, axis=0), axis=0)
        power = np.abs(spectrum[1 : (len(y) + 1) // 2]) ** 2
        first, total = power[frequency - 1 :: frequency][:harmonics], power[frequency // 2 :]
        return np.asarray(np.stack([first.sum(axis=0), total.sum(axis=0)]) / power.sum(axis=0))


def _stored_indices(sample: Sample, design: EfastDesign, name: str) -> Array:
    """S1 and ST, as repeats x parameters x columns."""
    n, curves = design.n, design.members // design.n
    found = np.full((2, curves, sample.specs[name].width), np.nan)
    for columns, kept, y in sample.slabs(name, n):
        usable = sample.usable(name, columns, Spread.of(y, len(y) // n), curves, "curves")
        if n < design.advised_n:
            text = f"n = {n} is too small: parameters share frequencies; use {design.advised_n}"
            sample.remark(name, columns[usable], text)
        for place, curve in enumerate(np.flatnonzero(kept[::n])):
            values = y[place * n : (place + 1) * n, usable]
            found[:, curve, columns[usable]] = _indices(values, design.harmonics)
    return found.reshape(2, design.repeats, len(design.names), -1)


def _dummy_indices(sample: Sample, design: EfastDesign) -> dict[str, Array]:
    """For each output, as `_stored_indices`, of a dummy in each parameter's place."""
    store, n, count = sample.store, design.n, len(design.names)
    repeats = min(design.repeats, _DUMMY_REPEATS)
    found = {
        name: np.full((2, repeats, count, spec.width), np.nan)
        for name, spec in sample.specs.items()
    }
    values = {
        name: np.empty((n, spec.width))
        for name, spec in sample.specs.items()
        if n * spec.width <= _CURVE_VALUES
    }
    x = np.stack([store.read(name, 0, repeats * count * n) for name in design.names], axis=1)
    for curve in range(repeats * count if values else 0):
        members = np.arange(curve * n, (curve + 1) * n)
        rows = design.dummy_curve(curve, x[members])
        for part in (slice(start, start + _AT_ONCE) for start in range(0, n, _AT_ONCE)):
            batch = store.study.evaluator(rows[part], members[part])
            for name, y in values.items():
                y[part] = batch.values[name].reshape(-1, y.shape[1])
        for name, y in values.items():
            found[name][:, curve // count, curve % count] = _indices(y, design.harmonics)
    return found


def _mean(values: Array) -> tuple[Array, Array, Array]:
    """Over repeats: the mean, its squared standard error, and that error's degrees of freedom."""
    count = np.isfinite(values).sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.nansum(values, axis=0) / count
        return mean, np.nansum((values - mean) ** 2, axis=0) / (count * (count - 1)), count - 1


def _estimate(
    spec: OutputSpec, index: str, names: list[str], repeats: Array, settings: AnalysisKeys
) -> Estimate:
    """SALib's own bootstrap is, by its own warning, unreliable."""
    from scipy.special import stdtrit

    mean, variance, freedom = _mean(repeats)
    margin = stdtrit(freedom, 0.5 + settings.confidence / 2) * np.sqrt(variance)
    return Estimate(spec, index, names, mean, mean - margin, mean + margin)


def _test(estimate: Estimate, own: Array, dummy: Array, sample: Sample) -> None:
    """Add each index's dummy and its test; if a dummy was asked for, a row for the highest too."""
    from scipy.special import stdtr

    settings = sample.settings
    dummy = np.where(np.isnan(estimate.value), np.nan, dummy)
    (value, a, a_freedom), (level, b, b_freedom) = _mean(own), _mean(dummy)
    with np.errstate(all="ignore"):
        freedom = (a + b) ** 2 / (a * a / a_freedom + b * b / b_freedom)
        p = stdtr(freedom, (level - value) / np.sqrt(a + b))
    above = np.where(np.isnan(p), value > _UNTESTED_RATIO * level, p < 1 - settings.confidence)
    above &= value > level + _LEAST_EXCESS
    estimate.more = {"dummy": level, "p_value": p, "above_dummy": above}
    if settings.dummy:
        highest = np.nan_to_num(level, nan=-1).argmax(axis=0)[None, None]
        repeats = np.take_along_axis(dummy, highest, axis=1)
        row = _estimate(estimate.spec, estimate.index, [sample.dummy_name], repeats, settings)
        blank = np.full_like(row.value, np.nan)
        row.more = {"dummy": blank, "p_value": blank, "above_dummy": np.zeros_like(blank, bool)}
        estimate.append(row)


def _remark_on_dummy(total: Estimate, sample: Sample) -> None:
    names = sample.design.names
    level, above = (total.more[key][: len(names)] for key in ("dummy", "above_dummy"))
    untested = np.isnan(level) & np.isfinite(total.value[: len(names)])
    text = "no dummy where its curves fail, are constant or are too large for memory, so the bias "
    text += "is unknown there; a sobol design has none"
    sample.remark(total.spec, np.flatnonzero(untested.any(axis=0)), text)
    if (biased := level > _LARGE_BIAS).any():
        text = f"a parameter with no effect gets an ST of up to {level[biased].max():.2f}, "
        text += "which is eFAST's bias; a sobol design has none"
        sample.remark(total.spec, np.flatnonzero(biased.any(axis=0)), text)
    within = np.isfinite(level) & ~above
    # Over a series, nearly every parameter is within its dummy on some day.
    if listed := ", ".join(compress(names, within.any(axis=1) & ~above.any(axis=1))):
        text = f"ST does not stand above the dummy for {listed}, so it may be bias alone"
        sample.remark(total.spec, np.arange(total.spec.width), text, caution=False)

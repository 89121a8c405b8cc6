"""Indices of the whole distribution that need no special design: PAWN and delta."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...common.arrays import Array
from ...ensemble.stored import StoredEnsemble
from ...errors import InputError
from ...outputs.spec import OutputSpec
from .indices import Estimate, IndexFindings
from .sample import Refused, Sample, Spread
from .settings import AnalysisKeys

_DEFAULT_TIMES = 10
_RESAMPLES = 20
_LEAST_N, _ADVISED_N = 20, 500
_LEAST_IN_SLICE = 10
_GRID = 100  # points at which SALib compares densities
# That grid resolves a density whose quartiles are this many steps apart, and which has few ties.
_LEAST_STEPS, _LEAST_DISTINCT_SHARE = 5, 0.9


def compute_pawn(store: StoredEnsemble, settings: AnalysisKeys) -> IndexFindings:
    sample = Sample(store, "pawn", settings)
    names, x = sample.inputs()
    estimates = []
    for spec in sample.specs.values():
        median, largest = (
            Estimate.undefined(at_times(spec, settings), i, names) for i in ("pawn", "pawn_max")
        )
        for place, column, inputs, y in _columns(sample, spec, x):
            found = _distances(_untied(inputs, sample), y, settings.slices)
            median.value[:, place], largest.value[:, place] = np.median(found, 0), found.max(0)
            if len(y) < _LEAST_IN_SLICE * settings.slices:
                text = f"a slice has under {_LEAST_IN_SLICE} members, so chance inflates PAWN; "
                sample.remark(spec, [column], text + "lower slices, or raise n")
        estimates += [median, largest]
    methods = (
        f"PAWN indices (Pianosi and Wagener 2018) were computed from {len(x):,} runs, in "
        f"{settings.slices} slices of each parameter."
    )
    return IndexFindings(sample, "PAWN indices", estimates, methods)


def _distances(ranks: Array, y: Array, slices: int) -> Array:
    """Slices x parameters: the Kolmogorov-Smirnov distance of y in a slice from all of y.

    The slices are SALib's, whose own function fails where rounding takes its last edge past 1.
    """
    shares = np.minimum(np.arange(slices + 1) * (1 / slices), 1)
    edges = np.ceil(np.quantile(np.arange(len(y)), shares)).astype(int)
    rising = np.sort(y)
    below, up_to = (np.searchsorted(rising, y, side) / len(y) for side in ("left", "right"))
    order, found = np.argsort(ranks, axis=0), []
    for start, stop in itertools.pairwise(np.unique(edges)):
        rows, steps = order[start:stop], np.linspace(0, 1, stop - start + 1)[:, None]
        over, under = steps[1:] - np.sort(up_to[rows], 0), np.sort(below[rows], 0) - steps[:-1]
        found.append(np.maximum(over, under).max(axis=0))
    return np.array(found)


def compute_delta(store: StoredEnsemble, settings: AnalysisKeys) -> IndexFindings:
    sample = Sample(store, "delta", settings)
    names, x = sample.inputs()
    resamples, estimates = settings.resamples or _RESAMPLES, []
    for spec in sample.specs.values():
        estimate = Estimate.undefined(at_times(spec, settings), "delta", names)
        for place, column, inputs, y in _columns(sample, spec, x):
            y, inputs, random = (
                _with_density(y, sample, spec, column),
                _untied(inputs, sample),
                sample.random(),
            )
            draws = (random.integers(len(y), size=len(y)) for _ in range(resamples))
            again = np.array([_deltas(inputs[rows], y[rows]) for rows in draws])
            value = estimate.value[:, place] = 2 * _deltas(inputs, y) - again.mean(axis=0)
            margin = settings.z * again.std(axis=0, ddof=1)
            estimate.low[:, place], estimate.high[:, place] = value - margin, value + margin
        estimates.append(estimate)
    methods = (
        f"Delta indices (Borgonovo 2007) were computed from {len(x):,} runs with SALib's estimator "
        f"(Plischke, Borgonovo and Smith 2013); {resamples} bootstrap resamples gave the bias "
        f"correction and the {settings.level} intervals."
    )
    return IndexFindings(sample, "Delta indices", estimates, methods)


def at_times(spec: OutputSpec, settings: AnalysisKeys) -> OutputSpec:
    """These methods are slow, so they look at a series only on some days."""
    if not spec.is_series:
        return spec
    spaced = np.linspace(0, len(spec.times) - 1, _DEFAULT_TIMES + 1).round().astype(int)
    times = sorted(set(settings.times or [spec.times[place] for place in spaced]))
    if absent := [time for time in times if time not in spec.times]:
        cause = f"{spec.name} has no day {absent[0]}; its last is {spec.times[-1]}"
        raise InputError(f"times: {cause}")
    return OutputSpec(spec.name, {**spec.coords, "time": times})


def _columns(sample: Sample, spec: OutputSpec, x: Array) -> Iterator[tuple[int, int, Array, Array]]:
    """Each usable column's place among the chosen times and in the output, with its X and Y."""
    if len(x) < _LEAST_N:
        raise Refused(
            f"{sample.store.path}: n = {len(x)} is too small for {sample.method}; use {_ADVISED_N}"
        )
    wanted, times = np.ones(spec.width, bool), at_times(spec, sample.settings).times
    if len(times):
        wanted = np.isin(spec.column_labels()["time"].astype(int), times)
    for columns, kept, y in sample.slabs(spec.name):
        columns, y = columns[wanted[columns]], y[:, wanted[columns]]
        usable = sample.usable(spec.name, columns, Spread.of(y, len(y)), len(x), "members")
        if len(y) < _ADVISED_N:
            text = f"n = {len(y)} is too small for a reliable index; use at least {_ADVISED_N}"
            sample.remark(spec.name, columns[usable], text)
        for column, values in zip(columns[usable], y.T[usable], strict=True):
            yield int(wanted[:column].sum()), column, x[kept], values


def _untied(x: Array, sample: Sample) -> Array:
    """Ranks with ties in random order: SALib's slices would drop ties, or follow a grid's order."""
    shuffled = sample.random().permutation(len(x))
    return np.argsort(shuffled[np.argsort(x[shuffled], axis=0, kind="stable")], axis=0).astype(
        float
    )


def _with_density(y: Array, sample: Sample, spec: OutputSpec, column: int) -> Array:
    """The output, or its normal scores where SALib's grid could not resolve its density.

    Delta is the same for any increasing function of the output.
    """
    from scipy.special import ndtri

    lower, upper = np.quantile(y, [0.25, 0.75])
    is_broad = upper - lower > _LEAST_STEPS * np.ptp(y) / _GRID
    if is_broad and len(np.unique(y)) > _LEAST_DISTINCT_SHARE * len(y):
        return np.asarray((y - y[0]) / np.ptp(y))  # a variance must not overflow or vanish
    text = "too skewed or tied for a density, so delta is that of the normal scores"
    sample.remark(spec, [column], text, caution=False)
    ranks = np.argsort(
        np.lexsort([np.random.default_rng(sample.random().integers(2**63)).random(len(y)), y])
    )
    return np.asarray(ndtri((ranks + 0.5) / len(y)))


def _deltas(x: Array, y: Array) -> Array:
    # SALib's `analyze` resamples with NumPy's global generator, and takes seed 0 for none.
    from SALib.analyze.delta import calc_delta

    # The number of slices of each parameter, by the formula in SALib's `analyze`.
    classes = min(math.ceil(len(y) ** (2 / (7 + math.tanh((1500 - len(y)) / 500)))), 48)
    edges, grid = np.linspace(0, len(y), classes + 1), np.linspace(y.min(), y.max(), _GRID)
    return np.array([calc_delta(y, grid, column, edges) for column in x.T])

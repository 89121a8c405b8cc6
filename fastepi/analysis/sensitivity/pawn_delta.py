"""Indices of the whole distribution that need no special design: PAWN and delta, through SALib."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from ...ensemble.stored import Store, StorePath
from ...errors import InputError
from .indices import Array, Estimate, Indices, Layout
from .sample import Refused, Sample, Spread, opened
from .settings import Settings

_DEFAULT_TIMES = 10
_RESAMPLES = 20
_LEAST_N, _ADVISED_N = 20, 500
_GRID = 100  # points at which SALib compares densities


def pawn(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    slices: int | None = None,
    times: Sequence[int] | None = None,
    dummy: bool | None = None,
    max_failed: float | None = None,
) -> Indices:
    """The indices `pawn` and `pawn_max`: the median and largest Kolmogorov-Smirnov distance.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    given = opened(
        store, outputs=outputs, slices=slices, times=times, dummy=dummy, max_failed=max_failed
    )
    return compute_pawn(*given)._warned()


def delta(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    confidence: float | None = None,
    resamples: int | None = None,
    times: Sequence[int] | None = None,
    dummy: bool | None = None,
    max_failed: float | None = None,
) -> Indices:
    """Borgonovo's index `delta`, with its bias reduced by a bootstrap, and an interval.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    given = opened(
        store,
        outputs=outputs,
        confidence=confidence,
        resamples=resamples,
        times=times,
        dummy=dummy,
        max_failed=max_failed,
    )
    return compute_delta(*given)._warned()


def compute_pawn(store: Store, settings: Settings) -> Indices:
    from SALib.analyze.pawn import analyze

    sample = Sample(store, "pawn", settings)
    names, x = sample.inputs()
    estimates = []
    for layout in sample.layouts.values():
        median, largest = (
            Estimate.undefined(at_times(layout, settings), i, names) for i in ("pawn", "pawn_max")
        )
        for place, _, inputs, y in _columns(sample, layout, x):
            problem = {"num_vars": len(names), "names": names}
            with warnings.catch_warnings(action="ignore"):  # about p-values, which are not used
                found = analyze(problem, _untied(inputs, sample), y, S=settings.slices)
            median.value[:, place], largest.value[:, place] = found["median"], found["maximum"]
        estimates += [median, largest]
    methods = (
        f"PAWN indices (Pianosi and Wagener 2018) were computed by SALib from {len(x):,} runs, in "
        f"{settings.slices} slices of each parameter."
    )
    return Indices(sample, "PAWN indices", estimates, methods)


def compute_delta(store: Store, settings: Settings) -> Indices:
    sample = Sample(store, "delta", settings)
    names, x = sample.inputs()
    resamples, estimates = settings.resamples or _RESAMPLES, []
    for layout in sample.layouts.values():
        estimate = Estimate.undefined(at_times(layout, settings), "delta", names)
        for place, column, inputs, y in _columns(sample, layout, x):
            y, inputs, random = (
                _with_density(y, sample, layout, column),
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
    return Indices(sample, "Delta indices", estimates, methods)


def at_times(layout: Layout, settings: Settings) -> Layout:
    """These methods are slow, so they look at a series only on some days."""
    if not len(layout.times):
        return layout
    spaced = np.linspace(0, len(layout.times) - 1, _DEFAULT_TIMES + 1).round().astype(int)
    times = sorted(set(settings.times or [layout.times[place] for place in spaced]))
    for time in set(times) - set(layout.times):
        raise InputError(f"times: {layout.name} has no day {time}; its last is {layout.times[-1]}")
    return Layout(layout.name, {**layout.coords, "time": times})


def _columns(sample: Sample, layout: Layout, x: Array) -> Iterator[tuple[int, int, Array, Array]]:
    """Each usable column's place among the chosen times and in the output, with its X and Y."""
    if len(x) < _LEAST_N:
        raise Refused(
            f"{sample.store.path}: n = {len(x)} is too small for {sample.method}; use {_ADVISED_N}"
        )
    wanted, times = np.ones(layout.width, bool), at_times(layout, sample.settings).times
    if len(times):
        wanted = np.isin(layout.labels()["time"].astype(int), times)
    for columns, kept, y in sample.slabs(layout.name):
        columns, y = columns[wanted[columns]], y[:, wanted[columns]]
        usable = sample.usable(layout.name, columns, Spread.of(y, len(y)), len(x), "members")
        if len(y) < _ADVISED_N:
            text = f"n = {len(y)} is too small for a reliable index; use at least {_ADVISED_N}"
            sample.remark(layout.name, columns[usable], text)
        for column, values in zip(columns[usable], y.T[usable], strict=True):
            yield int(wanted[:column].sum()), column, x[kept], values


def _untied(x: Array, sample: Sample) -> Array:
    """Ranks with ties in random order: SALib's slices would drop ties, or follow a grid's order."""
    shuffled = sample.random().permutation(len(x))
    return np.argsort(shuffled[np.argsort(x[shuffled], axis=0, kind="stable")], axis=0).astype(
        float
    )


def _with_density(y: Array, sample: Sample, layout: Layout, column: int) -> Array:
    """The output, or its normal scores where SALib's grid could not resolve its density.

    Delta is the same for any increasing function of the output.
    """
    from scipy.special import ndtri

    lower, upper = np.quantile(y, [0.25, 0.75])
    if upper - lower > 5 * np.ptp(y) / _GRID and len(np.unique(y)) > 0.9 * len(y):
        return np.asarray(y - y[0])
    text = "too skewed or tied for a density, so delta is that of the normal scores"
    sample.remark(layout, [column], text, caution=False)
    ranks = np.argsort(
        np.lexsort([np.random.default_rng(sample.random().integers(2**63)).random(len(y)), y])
    )
    return np.asarray(ndtri((ranks + 0.5) / len(y)))


def _deltas(x: Array, y: Array) -> Array:
    # SALib's `analyze` resamples with NumPy's global generator, and takes seed 0 for none.
    from SALib.analyze.delta import calc_delta

    classes = min(math.ceil(len(y) ** (2 / (7 + math.tanh((1500 - len(y)) / 500)))), 48)
    edges, grid = np.linspace(0, len(y), classes + 1), np.linspace(y.min(), y.max(), _GRID)
    return np.array([calc_delta(y, grid, column, edges) for column in x.T])

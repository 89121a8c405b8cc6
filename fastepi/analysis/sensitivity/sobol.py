"""Sobol indices: the share of an output's variance that is due to each parameter."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.arrays import Array, Mask
from ...ensemble.stored import StoredEnsemble
from ...outputs.spec import OutputSpec
from ...study.designs.sobol import SobolDesign
from .indices import Estimate, IndexFindings, stacked
from .sample import Sample, Spread
from .settings import AnalysisKeys

if TYPE_CHECKING:
    import pandas as pd

_FIRST_CHECKPOINT = 32
# Fewer Sobol points can do worse than independent ones: on Ishigami's and the g function, some
# 95% intervals cover only 83% of the time at n = 512, and all at least 95% from here on.
LEAST_N = 1024
_TOO_WIDE = 0.25


class SobolFindings(IndexFindings):
    """Indices `S1`, `ST` and, if the design has them, `S2`, whose parameter is `a:b`."""

    n: int
    history: dict[int, list[Estimate]]

    @cached_property
    def convergence(self) -> pd.DataFrame:
        """The rows of `table` that the first 32, 64 ... n base points give, with a column `n`."""
        return stacked([{"n": n, **e.columns()} for n, es in self.history.items() for e in es])

    @property
    def widest(self) -> float:
        widths = (np.nan_to_num(e.high - e.low, posinf=np.inf) for e in self.estimates)
        return max(float(width.max(initial=0)) for width in widths)


def compute_sobol(store: StoredEnsemble, settings: AnalysisKeys) -> SobolFindings:
    sample = Sample(store, "sobol", settings)
    design = sample.design_as(SobolDesign)
    n = store.members // design.block
    history: dict[int, list[Estimate]] = {}
    for spec in sample.specs.values():
        for count, estimates in _estimate(sample, spec, design, n).items():
            history.setdefault(count, []).extend(estimates)
    for estimate in history[n]:
        rough = np.isfinite(estimate.value) & (n < LEAST_N)
        rough |= estimate.high - estimate.low > _TOO_WIDE
        fault = f"an interval is over {_TOO_WIDE} wide"
        if n < LEAST_N:
            fault = f"below {LEAST_N}, an interval can be too narrow"
        text = f"n = {n:,} is too small: {fault}; raise n, or set until, in [design]"
        sample.remark(estimate.spec.name, np.flatnonzero(rough.any(axis=0)), text)
    methods = (
        f"Sobol indices come from Saltelli's design on {n:,} scrambled Sobol points "
        f"({store.members:,} runs), with the first-order estimator of Saltelli et al. (2010) and "
        f"the total one of Jansen (1999). Their {settings.level} intervals are by the delta "
        "method, on a log scale for total indices; like a bootstrap, they treat the base points "
        "as independent."
    )
    sample.note_exact_dummy()
    result = SobolFindings(sample, "Sobol indices", history[n], methods)
    result.n, result.history = n, history
    return result


def _estimate(
    sample: Sample, spec: OutputSpec, design: SobolDesign, n: int
) -> dict[int, list[Estimate]]:
    """The indices at n and each power of 2 before it, in two passes over the output."""
    from fastepi_kernels.sobol_sums import SobolSums

    def pieces() -> Iterator[tuple[Array, Mask]]:
        for y in sample.blocks(spec.name, design.block):
            yield y, np.asarray(np.isfinite(y).all(axis=1))

    kept, centre, low, high = _locate(pieces(), spec.width)
    scale = np.where(high > low, high - low, 1.0)
    sums = SobolSums(len(design.factors), design.second_order, spec.width)
    deviation, done, checkpoint = np.zeros(spec.width), 0, min(_FIRST_CHECKPOINT, n)
    found = {}
    for y, sound in pieces():
        y = (y - centre) / scale
        if not sound.all():
            y = np.where(sound[:, None], y, 0.0)
        deviation += np.abs(y).sum(axis=(0, 1))
        while len(y):
            count = min(len(y), checkpoint - done)
            sums.add(y[:count], sound[:count])
            y, sound, done = y[count:], sound[count:], done + count
            if done == checkpoint:
                found[done], checkpoint = sums.indices(), 2 * done
    spread = Spread(kept, deviation * scale / np.maximum(kept * design.block, 1), low, high)
    usable = sample.usable(spec.name, np.arange(spec.width), spread, n, "blocks")

    names = list(design.factors)
    groups = {"S1": names, "ST": names, "S2": [f"{names[j]}:{names[k]}" for j, k in sums.pairs]}
    return {
        count: _with_intervals(
            spec, groups, np.where(usable, value, np.nan), sample.settings.z * error
        )
        for count, (value, error) in found.items()
    }


def _locate(pieces: Iterator[tuple[Array, Mask]], width: int) -> tuple[Array, Array, Array, Array]:
    """For each column: the blocks kept, and the mean, least and greatest of their values."""
    kept, mean = np.zeros((2, width))
    low, high = np.full(width, np.inf), np.full(width, -np.inf)
    for y, sound in pieces:
        where: Any = True if sound.all() else sound[:, None]
        kept += sound.sum(axis=0)
        mean += y.sum(axis=(0, 1), where=where) / y.shape[1]
        low = np.minimum(low, y.min(axis=(0, 1), where=where, initial=np.inf))
        high = np.maximum(high, y.max(axis=(0, 1), where=where, initial=-np.inf))
    low, high = np.where(kept > 0, [low, high], 0.0)
    return kept, np.clip(mean / np.maximum(kept, 1), low, high), low, high


def _with_intervals(
    spec: OutputSpec, groups: dict[str, list[str]], values: Array, margins: Array
) -> list[Estimate]:
    estimates, first = [], 0
    for index, names in groups.items():
        rows = slice(first, first + len(names))
        first = rows.stop
        value, margin = np.where(np.isfinite(values[rows]), values[rows], np.nan), margins[rows]
        if index == "ST":  # a mean of squares: positive, and skewed to the right
            with np.errstate(over="ignore"):
                factor = np.exp(margin / np.where(value > 0, value, 1))
            estimates.append(Estimate(spec, index, names, value, value / factor, value * factor))
        elif names:
            estimates.append(Estimate(spec, index, names, value, value - margin, value + margin))
    return estimates

"""The extended Fourier amplitude sensitivity test, through SALib."""

from __future__ import annotations

import numpy as np

from ...common.arrays import Array
from ...ensemble.stored import StoredEnsemble
from ...study.designs.screening import EfastDesign
from .indices import Estimate, IndexFindings
from .sample import Sample, Spread
from .settings import AnalysisKeys


def compute_efast(store: StoredEnsemble, settings: AnalysisKeys) -> IndexFindings:
    from SALib.analyze.fast import compute_orders

    sample = Sample(store, "efast", settings)
    design = sample.design_as(EfastDesign)
    n, names, curves = design.n, design.names, store.members // design.n
    frequency = (n - 1) // (2 * design.harmonics)
    estimates = []
    for name, spec in sample.specs.items():
        found = np.full((2, curves, spec.width), np.nan)
        for columns, kept, y in sample.slabs(name, n):
            usable = sample.usable(name, columns, Spread.of(y, len(y) // n), curves, "curves")
            if n < design.advised_n:
                text = f"n = {n} is too small: parameters share frequencies; use {design.advised_n}"
                sample.remark(name, columns[usable], text)
            for column, values in zip(columns[usable], y.T[usable], strict=True):
                for place, curve in zip(
                    np.flatnonzero(kept[::n]), values.reshape(-1, n), strict=True
                ):
                    with np.errstate(invalid="ignore"):
                        orders = compute_orders(curve - curve[0], n, design.harmonics, frequency)
                    found[:, place, column] = orders
        for index, repeats in zip(("S1", "ST"), found, strict=True):
            spread = _over_repeats(repeats.reshape(design.repeats, len(names), -1), settings)
            estimates.append(Estimate(spec, index, names, *spread))
    methods = (
        f"eFAST indices (Saltelli, Tarantola and Chan 1999) were computed by SALib with "
        f"{design.harmonics} harmonics, from {curves} curves of {n:,} points."
    )
    if design.repeats > 1:
        methods += f" Values are means over {design.repeats} random phases, with {settings.level} "
        methods += "t intervals."
    result = IndexFindings(sample, "eFAST indices", estimates, methods)
    if design.repeats == 1:
        result.notes = [*result.notes, "eFAST gives intervals only with repeats in [design]; try 5"]
    return result


def _over_repeats(values: Array, settings: AnalysisKeys) -> tuple[Array, Array, Array]:
    """The mean and its interval. SALib's own bootstrap is, by its own warning, unreliable."""
    from scipy.special import stdtrit

    count = np.isfinite(values).sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.nansum(values, axis=0) / count
        error = np.sqrt(np.nansum((values - mean) ** 2, axis=0) / (count * (count - 1)))
    margin = stdtrit(count - 1, 0.5 + settings.confidence / 2) * error
    return mean, mean - margin, mean + margin

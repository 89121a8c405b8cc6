"""Output distributions: histograms, bands over time, and probabilities."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...analysis.sensitivity.indices import Estimate, titled_columns
from ...analysis.sensitivity.settings import percent
from ...analysis.sensitivity.uncertainty import UncertaintyFindings
from ...common.arrays import Array, Integers
from ..contents import ReportTable, Section
from ..figures.panels import Panel, key, panel_plots
from ..figures.style import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sections(result: UncertaintyFindings) -> list[Section]:
    histograms: list[Panel] = []
    bands: list[Panel] = []
    chances: list[Panel] = []
    quantiles = {percent(share) for share in result.settings.quantiles}
    for name, estimates in result.by_output().items():
        first = estimates[0]
        for title, columns in titled_columns(first.spec):
            if first.index == "probability":
                if len(columns) > 1:
                    chances.append(Panel(title, partial(_chance, first, columns), name))
            elif first.spec.is_series:
                bands.append(Panel(title, partial(_bands, estimates, quantiles, columns), name))
            elif counts := result.histograms.get((name, columns[0])):
                histograms.append(Panel(title, partial(_histogram, *counts), name))
    level = f"with {result.settings.level} intervals"
    plots = [
        *panel_plots("distributions", "The distribution of each output.", histograms, 2.0),
        *panel_plots("bands", "Quantiles over members, day by day.", bands, 2.7, 2),
        *panel_plots("probabilities", f"Probabilities over time, {level}.", chances, 2.4, 2),
    ]
    tables = [ReportTable("uncertainty", "The distribution of each output.", result.table)]
    if result.conditions:
        tables.append(
            ReportTable("probabilities", f"Probabilities, {level}.", result.probabilities)
        )
    return [Section(result.title, plots=plots, tables=tables)]


def _histogram(shares: Array, edges: Array, log: bool, axes: Axes) -> None:
    axes.stairs(100 * shares, np.log10(edges) if log else edges, fill=True)
    axes.set_ylabel("% of members")
    if log:
        axes.set_xlabel("log10 of the value")
    elif np.all(np.diff(edges) == 1):
        axes.locator_params(axis="x", integer=True, nbins=8, min_n_ticks=1)


def _bands(
    estimates: Sequence[Estimate], names: Collection[str], columns: Integers, axes: Axes
) -> None:
    """`names` are those of the quantiles. They pair off from the outside in."""
    times = estimates[0].spec.times
    quantiles = [e for e in estimates if e.index in names]
    for depth in range(len(quantiles) // 2):
        low, high = quantiles[depth], quantiles[-1 - depth]
        ends, alpha = (low.value[0, columns], high.value[0, columns]), min(0.18 + 0.14 * depth, 0.6)
        label = key(f"{low.index} to {high.index}")
        axes.fill_between(times, *ends, label=label, color=COLOURS[0], alpha=alpha, linewidth=0)
    if len(quantiles) % 2:
        middle = quantiles[len(quantiles) // 2]
        label = key("median" if middle.index == percent(0.5) else middle.index)
        axes.plot(times, middle.value[0, columns], color=COLOURS[0], label=label)
    mean = next(e for e in estimates if e.index == "mean")
    axes.plot(times, mean.value[0, columns], "--", color=COLOURS[1], linewidth=1, label=key("mean"))
    axes.set_xlabel("day")


def _chance(e: Estimate, columns: Integers, axes: Axes) -> None:
    axes.fill_between(e.spec.times, e.low[0, columns], e.high[0, columns], alpha=0.2, linewidth=0)
    axes.plot(e.spec.times, e.value[0, columns])
    axes.set(xlabel="day", ylabel="probability", ylim=(0, 1.02))

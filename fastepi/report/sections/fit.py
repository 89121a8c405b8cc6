"""A fit: data, curves and bands, residuals, and the draws."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...analysis.fit.result import FitFindings, with_plain_dates
from ...common.arrays import Array
from ...errors import shorten
from ..contents import Plot, ReportTable, Section
from ..figures.series_axes import time_axis
from . import scenarios

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PAIRED = 10
_DRAWS_SHOWN = 1000
_WALKERS_SHOWN, _STEPS_SHOWN = 6, 400
_Z_95 = 1.96  # 95% of a normal distribution lies within so many standard deviations


def sections(result: FitFindings) -> list[Section]:
    count, level = len(result.statistics), f"{100 * result.settings.confidence:g}%"
    has_draws, periods = len(result.draws) > 0, result.periods_text()
    bands = ""
    if has_draws:
        bands = (
            f" The darker band holds {level} of the curves of the draws; the lighter adds the "
            "observation noise, and is where new data should fall."
        )
    space = result.space
    estimates = result.table.assign(
        lower_bound=space.low, upper_bound=space.high, scale=np.where(space.log, "log", "linear")
    )
    tables = [
        ReportTable("estimates", f"Estimates{result.interval_text()}.", estimates),
        ReportTable(
            "outputs", f"Outputs at the estimates{result.interval_text()}.", result.outputs
        ),
        ReportTable("statistics", f"{result.quality_text()}.", result.statistics),
        ReportTable("curves", f"Data, fit and bands{periods}.", with_plain_dates(result.curves)),
    ]
    size = (7.0, 1.0 + 2.8 * count)
    found = [
        Section(
            "Fit",
            plots=[
                Plot("fit", f"The data and the fit{periods}.{bands}", partial(_fit, result), size)
            ],
            tables=[table for table in tables if len(table.frame)],
        )
    ]
    if len(result.forecast):
        tables = [
            ReportTable(
                "holdout",
                f"Scores on the held-out data{periods}. Coverage is the share inside the lighter "
                "band; naive_mae is the error of repeating the last fitted value.",
                result.holdout,
            ),
            ReportTable(
                "forecast",
                f"The forecast{periods}. Low and high include the noise.",
                with_plain_dates(result.forecast),
            ),
        ]
        plot = Plot(
            "forecast", f"The forecast{periods}.{bands}", partial(_fit, result, recent=True), size
        )
        found.append(Section("Forecast", (), [plot], [t for t in tables if len(t.frame)]))
    caption = (
        "Data less fit, in standard deviations of the noise. If model and loss are right, they "
        "show no pattern and about 95% lie between the dotted lines."
    )
    plot = Plot("residuals", caption, partial(_residuals, result), (7.0, 0.5 + 2.2 * count))
    found.append(Section("Residuals", plots=[plot]))
    if has_draws:
        found.append(_draws_section(result))
    if result.scenarios:
        found += scenarios.sections(result.scenarios)
    return [*found, _reuse(result)]


def _draws_section(result: FitFindings) -> Section:
    names = result.space.names[:_MOST_PAIRED]
    caption = "The draws, singly and in pairs, with the estimates in orange."
    if len(names) < len(result.space):
        caption += f" Only the first {len(names)} are shown."
    side = max(4.0, 1.15 * len(names) + 1)
    plots = [Plot("draws", caption, partial(_pairs, result, names), (side, side))]
    tables = [ReportTable("draws", "The draws.", result.draws)]
    if result.chains is not None:
        caption = "Some walkers after burn-in. Chains that have converged overlap and do not drift."
        size = (7.0, 0.6 + 1.1 * len(names))
        plots.append(Plot("chains", caption, partial(_chains, result, names), size))
        tables.insert(0, ReportTable("convergence", "Convergence of MCMC.", result.convergence))
    return Section("Draws", (), plots, tables)


def _reuse(result: FitFindings) -> Section:
    text = "To run another study at the estimates, copy this table into it."
    if start := result.observations.start:
        text += f" Its dates need start = {start}."
    if result.store and len(result.draws):
        text += (
            " To carry the uncertainty too, give that study a [design] with "
            'kind = "table" and store = the path of this fit\'s store.'
        )
    before = "The table under Model has the values from before the fit."
    return Section("Using the estimates", [text, before], code=[result.set_table()])


def _times(axes: Axes, rows: pd.DataFrame) -> pd.Index:
    """Mark the horizontal axis for these rows, and give their places on it."""
    times = pd.Index(rows["date" if "date" in rows else "time"])
    if len(times):
        time_axis(axes, times)
    return times


def _titles(result: FitFindings) -> list[str]:
    pairs = zip(result.observations.fitted, result.observations.periods(), strict=True)
    return [", ".join(filter(None, (shorten(one.label, 40), period))) for one, period in pairs]


def _dot_size(points: int) -> float:
    return 2.2 if points > 80 else 4


def _fit(result: FitFindings, figure: Figure, recent: bool = False) -> None:
    series = result.observations.fitted
    level = f"{100 * result.settings.confidence:g}%"
    panels = figure.subplots(len(series), squeeze=False)[:, 0]
    for axes, one, title in zip(panels, series, _titles(result), strict=True):
        rows = result.curves[result.curves["series"] == one.name]
        if recent:
            ahead = rows["time"].max() - one.days[-1]
            rows = rows[rows["time"] >= one.days[-1] - max(2 * ahead, 14 * one.spacing)]
        x, part = _times(axes, rows), rows["part"].to_numpy()
        if len(result.draws):
            band = partial(axes.fill_between, x, color="C0", linewidth=0)
            band(rows["low"], rows["high"], alpha=0.15, label=f"{level} of observations")
            band(rows["fitted_low"], rows["fitted_high"], alpha=0.35, label=f"{level} of curves")
        axes.plot(x, rows["fitted"], color="C0", label="fit")
        y, dot = rows["observed"].to_numpy(), _dot_size(len(rows))
        for name, colour, label in (("fit", "black", "data"), ("holdout", "C1", "held out")):
            chosen = part == name
            if chosen.any():
                axes.plot(x[chosen], y[chosen], "o", ms=dot, mew=0, color=colour, label=label)
        if (part != "fit").any():
            axes.axvline(x[part == "fit"][-1], color="C7", linewidth=0.8, linestyle="--")
        axes.set_title(title, loc="left")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles[::-1], labels[::-1], loc="outside upper center", ncols=5)


def _residuals(result: FitFindings, figure: Figure) -> None:
    series = result.observations.fitted
    panels = figure.subplots(len(series), 2, squeeze=False, sharey="row", width_ratios=[2, 1])
    for (over_time, by_level), one, title in zip(panels, series, _titles(result), strict=True):
        rows = result.curves[result.curves["series"] == one.name].dropna(subset="residual")
        for axes, x in ((over_time, _times(over_time, rows)), (by_level, rows["fitted"])):
            axes.plot(x, rows["residual"], "o", ms=_dot_size(len(rows)), mew=0)
            for height, style in ((0, "-"), (-_Z_95, ":"), (_Z_95, ":")):
                axes.axhline(height, color="C7", linewidth=0.8, linestyle=style)
        over_time.set_title(title, loc="left")
        by_level.set_xlabel("fitted value")
        by_level.locator_params(axis="x", nbins=3)


def _shown(result: FitFindings, j: int, values: Array) -> tuple[Array, str]:
    """Values on the scale of the search, with their label."""
    name = shorten(result.space.names[j], 16)
    return (np.log10(values), f"log10 {name}") if result.space.log[j] else (values, name)


def _pairs(result: FitFindings, names: list[str], figure: Figure) -> None:
    table = np.vstack([result.table["value"], result.draws])  # the estimates are row 0
    columns = [_shown(result, j, table[:, j]) for j in range(len(names))]
    grid = figure.add_gridspec(len(names), len(names))
    for i, (y, y_label) in enumerate(columns):
        for j, (x, x_label) in enumerate(columns[: i + 1]):
            axes = figure.add_subplot(grid[i, j])
            if i == j:
                axes.hist(x[1:], 25, range=_limits(x), histtype="stepfilled")
                axes.axvline(x[0], color="C1", linewidth=1)
                axes.spines["left"].set_visible(False)
            else:
                shown = slice(1, 1 + _DRAWS_SHOWN)
                axes.plot(x[shown], y[shown], ".", ms=3, mew=0, alpha=0.4, rasterized=True)
                axes.plot(x[0], y[0], "+", color="C1", ms=7)
                axes.set_ylim(*_limits(y))
            axes.set_xlim(*_limits(x))
            for axis, label, outer in (
                (axes.xaxis, x_label, i == len(names) - 1),
                (axes.yaxis, y_label, j == 0 and i > 0),
            ):
                if outer:
                    axis.set_major_locator(MaxNLocator(3))
                    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}"))
                    axis.set_label_text(label)
                else:
                    axis.set_ticks([])
            axes.tick_params(labelsize=7)
            axes.tick_params(axis="x", labelrotation=45)


def _limits(values: Array) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    margin = max(0.05 * (high - low), 1e-4 * max(abs(low), abs(high))) or 1e-6
    return low - margin, high + margin


def _chains(result: FitFindings, names: list[str], figure: Figure) -> None:
    assert result.chains is not None
    chains = result.chains[:: max(len(result.chains) // _STEPS_SHOWN, 1), :_WALKERS_SHOWN]
    panels = figure.subplots(len(names), squeeze=False, sharex=True)[:, 0]
    for j, axes in enumerate(panels):
        values, label = _shown(result, j, chains[..., j])
        axes.plot(np.linspace(0, 100, len(chains)), values, linewidth=0.5)
        axes.set_ylabel(label)
    panels[-1].set_xlabel("percent of the chain")

"""Figures of observed series."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...analysis.series.describe import SeriesFindings
from ...data.series import DataSeries, as_durations, credit_lines
from ..contents import Plot, ReportTable, Section
from ..figures.series_axes import count_ticks, panels, panels_size, time_axis
from ..figures.style import COLOURS

_LARGEST_GROWTH = 4  # drawn; early ratios of tiny counts would flatten the rest


def _broken(column: pd.Series, series: DataSeries) -> tuple[np.ndarray, np.ndarray]:
    """The points of a line that does not bridge the gaps in `series`."""
    times = column.index.to_numpy()
    after = np.flatnonzero(column.index.isin(series.index[1:][~series.unbroken]))
    return np.insert(times, after, times[after]), np.insert(column.to_numpy(), after, np.nan)


def _levels(result: SeriesFindings, name: str, frame: pd.DataFrame, axes: Axes) -> None:
    series = result.series[name]
    if "average" in frame:
        axes.plot(frame.index, frame["value"], "o", color="0.45", markersize=2.5, label="reported")
        label = f"mean of {result.keys.average}"
        axes.plot(*_broken(frame["average"], series), color=COLOURS[1], label=label)
    else:
        axes.plot(*_broken(frame["value"], series), marker="o", markersize=1.5, linewidth=1)
    time_axis(axes, frame.index)
    count_ticks(axes.yaxis)


def _values(result: SeriesFindings, figure: Figure) -> None:
    frames = result.frames
    for (name, frame), axes in zip(frames.items(), panels(figure, list(frames)), strict=True):
        _levels(result, name, frame, axes)
        for number, span in enumerate(result.ranges):
            shade = COLOURS[number % len(COLOURS)]
            ends: Any = span.first, span.last
            axes.axvspan(*ends, color=shade, alpha=0.13, linewidth=0, label=span.name)
    _legend(figure)


def _legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=4)


def _ranges(result: SeriesFindings, figure: Figure) -> None:
    pairs = [(name, span) for name in result.frames for span in result.ranges]
    one_series = len(result.frames) == 1
    if one_series:
        figure.suptitle(pairs[0][0])
    titles = [span.name if one_series else f"{name}, {span.name}" for name, span in pairs]
    for (name, span), axes in zip(pairs, panels(figure, titles), strict=True):
        _levels(result, name, result.frames[name][span.holds(result.series[name])], axes)
    _legend(figure)


def _on_two_scales(column: str, result: SeriesFindings, figure: Figure) -> None:
    for axes, log in zip(panels(figure, ["linear scale", "log scale"]), (False, True), strict=True):
        for name, frame in result.frames.items():
            values = frame[column].where(frame[column] > 0) if log else frame[column]
            line = _broken(values, result.series[name])
            axes.plot(
                *line,
                "." if column == "change" else ".-",
                markersize=3 if column == "change" else 1,
                label=name,
            )
        if log and any((frame[column] > 0).any() for frame in result.frames.values()):
            axes.set_yscale("log")
        time_axis(axes, _side_by_side(result, column).index)
        count_ticks(axes.yaxis, axes.get_yscale() == "log")
    figure.axes[0].set_ylabel("change per day" if column == "change" else "")
    _legend(figure)


def _growth(result: SeriesFindings, figure: Figure) -> None:
    frames = result.frames
    for frame, axes in zip(frames.values(), panels(figure, list(frames)), strict=True):
        growth = frame["growth"]
        axes.vlines(frame.index, 1, growth.clip(upper=_LARGEST_GROWTH), linewidth=0.8)
        beyond = frame.index[growth > _LARGEST_GROWTH]
        axes.plot(
            beyond, np.full(len(beyond), _LARGEST_GROWTH), "^", color=COLOURS[1], markersize=4
        )
        axes.axhline(1, color="0.4", linewidth=0.8)
        axes.set_ylabel("growth factor")
        time_axis(axes, frame.index)


def _side_by_side(result: SeriesFindings, column: str) -> pd.DataFrame:
    return pd.DataFrame({name: frame[column] for name, frame in result.frames.items()})


def _heatmap(result: SeriesFindings, figure: Figure) -> None:
    scales = {
        "change": ("change per day", "viridis", None),
        "growth": ("growth factor", "RdBu_r", colors.Normalize(0, 2)),
    }
    for axes, (column, (title, colours, norm)) in zip(
        figure.subplots(2), scales.items(), strict=True
    ):
        for row, (name, frame) in enumerate(result.frames.items()):
            series = result.series[name]
            ends = series.index.to_numpy()
            starts = ends - (as_durations(series.periods) if series.dated else series.periods)
            # Each value fills its own period, and whatever lies between two stays blank.
            edges = np.column_stack([starts, ends]).ravel()
            cells = np.column_stack([frame[column], np.full(len(ends), np.nan)]).ravel()[None, :-1]
            norm = norm or colors.Normalize(
                *np.nanpercentile(_side_by_side(result, column).fillna(0), [0, 100])
            )
            mesh = axes.pcolormesh(
                edges, [row - 0.5, row + 0.5], cells, cmap=colours, norm=norm, rasterized=True
            )
        axes.set_yticks(range(len(result.frames)), list(result.frames))
        axes.invert_yaxis()
        axes.set_facecolor("0.8")
        axes.set_title(title)
        time_axis(axes, _side_by_side(result, column).index)
        bar = figure.colorbar(
            mesh, ax=axes, aspect=10, pad=0.02, extend="max" if column == "growth" else "neither"
        )
        count_ticks(bar.ax.yaxis)


def _plots(result: SeriesFindings) -> list[Plot]:
    count = len(result.frames)
    growth = (
        "Growth factor: each change per day over the one before. "
        f"A triangle marks one above {_LARGEST_GROWTH}."
    )
    every: dict[str, tuple[str, Callable[[SeriesFindings, Figure], None], tuple[float, float]]] = {
        "values": ("Each series.", _values, panels_size(count)),
        "comparison": ("The series on shared axes.", partial(_on_two_scales, "value"), (9.0, 3.8)),
        "ranges": ("Range by range.", _ranges, panels_size(count * len(result.ranges) or 1)),
        "change": ("Change per day.", partial(_on_two_scales, "change"), (9.0, 3.8)),
        "growth": (growth, _growth, panels_size(count)),
        "heatmap": ("Change and growth. Grey is undefined.", _heatmap, (9.0, 2.6 + 0.6 * count)),
    }
    wanted = {"comparison": count > 1, "heatmap": count > 1, "ranges": bool(result.ranges)}
    names: Sequence[str] = result.keys.plots or [name for name in every if wanted.get(name, True)]
    return [
        Plot(name, every[name][0], partial(every[name][1], result), every[name][2])
        for name in dict.fromkeys(names)
    ]


def sections(result: SeriesFindings) -> list[Section]:
    tables = [ReportTable("summary", "Each series in brief.", result.table)]
    return [Section("The data", credit_lines(result.series.values()), _plots(result), tables)]

"""Sensitivity indices: bars with intervals, curves over time, and convergence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...analysis.sensitivity.indices import (
    Estimate,
    IndexFindings,
    at_last_day,
    titled_columns,
)
from ...analysis.sensitivity.sobol import SobolFindings
from ...common.arrays import Array, Integers
from ...errors import shorten
from ..contents import ReportTable, Section
from ..figures.panels import Panel, key, panel_plots
from ..figures.style import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 30
_MOST_LINES = 8
_MOST_PAIRS = 10
_NAMES = {"S1": "first order (S1)", "ST": "total (ST)", "prcc": "PRCC", "mu_star": "mu*"}
_MEANINGS = {
    "sobol": "S1 is the share of an output's variance that a parameter explains alone, and ST its "
    "share with every interaction. Estimates are not clipped, so a small one can be negative.",
    "prcc": "A PRCC is the rank correlation of a parameter with an output once the other "
    "parameters' effects are removed. It measures only monotone effects.",
    "morris": "mu_star is the mean size of a parameter's effects, and mu their mean. A large sigma "
    "means that the effect is not linear, or depends on other parameters.",
    "efast": "S1 is the share of an output's variance that a parameter explains alone, and ST its "
    "share with every interaction. An interval covers the variation between repeats, and not "
    "eFAST's bias. The dummy shows that bias: it is the index that a parameter with no effect "
    "gets in the same place. An index that does not stand above its dummy may be bias alone.",
    "pawn": "PAWN is how far an output's cumulative distribution moves when a parameter is held "
    "within a slice of its range: the median over slices, and the largest.",
    "delta": "Delta is how far an output's density moves, on average, once a parameter is known.",
}


def sections(result: IndexFindings) -> list[Section]:
    bars: list[Panel] = []
    pairs: list[Panel] = []
    scatter: list[Panel] = []
    curves: list[Panel] = []
    for output, estimates in result.by_output().items():
        shown = [e for e in estimates if e.index not in ("S2", "mu", "sigma")]
        spec, by_index = shown[0].spec, {e.index: e for e in estimates}
        for title, columns in titled_columns(spec):
            if spec.is_series:
                for e in shown:
                    curves.append(Panel(title, partial(_over_time, e, columns, result), output))
                continue
            bars.append(Panel(title, partial(_bars, shown, columns[0], _MOST_BARS), output))
            if "S2" in by_index:
                draw = partial(_bars, [by_index["S2"]], columns[0], _MOST_PAIRS)
                pairs.append(Panel(title, draw, output))
            if "sigma" in by_index:
                draw = partial(_scatter, shown[0], by_index["sigma"], columns[0])
                scatter.append(Panel(title, draw, output))
    name, count = result.method, len(result.estimates[0].parameters)
    bounded = any(np.isfinite(e.low).any() for e in result.estimates)
    level = f", with {result.settings.level} intervals" if bounded else ""
    largest = f" The {_MOST_BARS} largest are shown." if count > _MOST_BARS else ""
    lines = f" The {_MOST_LINES} largest are shown." if count > _MOST_LINES else ""
    if "dummy" in result.estimates[0].more:
        largest += " A hatched bar is not shown to stand above its dummy."
        lines += " Dotted lines are the dummies."
    height = 0.9 + 0.24 * min(count, _MOST_BARS)
    plots = [
        *panel_plots(name, f"{result.title}{level}.{largest}", bars, height),
        *panel_plots(f"{name}-pairs", f"The largest second-order indices{level}.", pairs, 2.6),
        *panel_plots(f"{name}-spread", "The spread of effects against their size.", scatter, 2.8),
        *panel_plots(f"{name}-time", f"{result.title} over time{level}.{lines}", curves, 2.7, 2),
    ]
    table = ReportTable(name, f"{result.title}{level}.", result.table)
    found = [Section(result.title, [_MEANINGS[name]], plots, [table])]
    if isinstance(result, SobolFindings) and len(result.history) > 1:
        found.append(_convergence_section(result, level + "." + lines))
    return found


def _largest(values: Array, most: int) -> Integers:
    """The rows with the largest values, in their own order."""
    size = np.nan_to_num(np.abs(values)).reshape(len(values), -1).max(axis=1)
    return np.sort(np.argsort(-size, kind="stable")[:most])


def _marked_undefined(axes: Axes, values: Array) -> bool:
    """If no value is finite, say so in the panel and return True."""
    if np.isfinite(values).any():
        return False
    axes.set_axis_off()
    axes.text(0.5, 0.5, "undefined", ha="center", color="0.4", transform=axes.transAxes)
    return True


def _bars(estimates: Sequence[Estimate], column: int, most: int, axes: Axes) -> None:
    if _marked_undefined(axes, estimates[-1].value[:, column]):
        return
    rows, thickness = _largest(estimates[-1].value[:, column], most), 0.76 / len(estimates)
    for number, e in enumerate(estimates):
        places = np.arange(len(rows)) + (number - (len(estimates) - 1) / 2) * thickness
        value, low, high = (array[rows, column] for array in (e.value, e.low, e.high))
        colour = COLOURS[5] if number < len(estimates) - 1 else COLOURS[0]
        axes.barh(places, value, thickness, color=colour, label=key(_NAMES.get(e.index, e.index)))
        axes.hlines(places, low, high, color="black", linewidth=1.1)
        if "dummy" in e.more:
            _mark_dummies(axes, e, (rows, column), places, thickness)
    axes.axvline(0, color="0.3", linewidth=0.6)
    axes.set_yticks(range(len(rows)), [shorten(e.parameters[row], 20) for row in rows])
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    if len(estimates) == 1:
        axes.set_xlabel(_NAMES.get(e.index, e.index))
    if e.index == "prcc":
        axes.set_xlim(-1, 1)


def _mark_dummies(
    axes: Axes, e: Estimate, at: tuple[Integers, int], places: NDArray[Any], thickness: float
) -> None:
    """A tick at each dummy's level, and hatching on the bars that do not stand above it."""
    within = ~e.more["above_dummy"][at] & np.isfinite(e.value[at])
    hatching: dict[str, Any] = {
        "fill": False,
        "hatch": "/////",
        "edgecolor": "white",
        "linewidth": 0,
    }
    axes.barh(places[within], e.value[at][within], thickness, **hatching)
    ends = places - thickness / 2, places + thickness / 2
    axes.vlines(e.more["dummy"][at], *ends, color=COLOURS[1], linewidth=2, label=key("dummy"))


def _scatter(size: Estimate, spread: Estimate, column: int, axes: Axes) -> None:
    x, y = size.value[:, column], spread.value[:, column]
    if _marked_undefined(axes, y):
        return
    axes.plot(x, y, "o", markersize=4, clip_on=False)
    for row in _largest(x, _MOST_LINES):
        label = shorten(size.parameters[row], 16)
        axes.annotate(label, (x[row], y[row]), xytext=(3, 3), textcoords="offset points", size=8)
    reach = 1.15 * np.nanmax([x, y])
    axes.set(xlabel="mu*", ylabel="sigma", xlim=(0, reach or 1), ylim=(0, reach or 1))


def _lines(
    axes: Axes, x: Sequence[float], names: Sequence[str], rows: Integers, values: Sequence[Array]
) -> None:
    value, low, high = values
    for colour, row in zip(COLOURS, rows, strict=False):
        axes.fill_between(x, low[row], high[row], color=colour, alpha=0.18, linewidth=0)
        marker = "." if len(x) < 12 else ""
        axes.plot(x, value[row], color=colour, linewidth=1.3, marker=marker, label=key(names[row]))


def _leading(result: IndexFindings) -> Integers:
    """The same parameters in every panel, so that a colour has one meaning."""
    sizes = [np.nan_to_num(np.abs(e.value)) for e in result.estimates if e.index != "S2"]
    shares = [(size / np.maximum(size.max(axis=0), 1e-300)).mean(axis=1) for size in sizes]
    return _largest(np.sum(shares, axis=0), _MOST_LINES)


def _over_time(e: Estimate, columns: Integers, result: IndexFindings, axes: Axes) -> None:
    if _marked_undefined(axes, e.value[:, columns]):
        return
    values = [array[:, columns] for array in (e.value, e.low, e.high)]
    _lines(axes, e.spec.times, e.parameters, _leading(result), values)
    if "dummy" in e.more:
        for colour, row in zip(COLOURS, _leading(result), strict=False):
            axes.plot(e.spec.times, e.more["dummy"][row, columns], ":", color=colour, linewidth=1)
    axes.set(xlabel="day", ylabel=_NAMES.get(e.index, e.index))
    if e.index in ("S1", "ST"):
        _keep_near(axes, np.vstack([values[0], e.more.get("dummy", e.value)[:, columns]]))


def _keep_near(axes: Axes, values: Array) -> None:
    """A few very wide intervals must not flatten the curves."""
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, np.nanmin(values) - 0.1), min(top, np.nanmax(values) + 0.2))


def _convergence_section(result: SobolFindings, ending: str) -> Section:
    panels: list[Panel] = []
    for place, estimate in enumerate(result.estimates):
        if estimate.index == "ST":
            spec = estimate.spec
            for title, columns in titled_columns(spec):
                draw = partial(_convergence, result, place, columns[-1])
                panels.append(Panel(at_last_day(title, spec), draw, spec.name))
    caption = f"Total indices from the first n base points{ending}"
    plots = panel_plots("convergence", caption, panels, 2.5)
    table = ReportTable("convergence", "Indices from the first n base points.", result.convergence)
    return Section("Convergence", plots=plots, tables=[table])


def _convergence(result: SobolFindings, place: int, column: int, axes: Axes) -> None:
    steps = [estimates[place] for estimates in result.history.values()]
    values = [
        np.stack([e.arrays()[part][:, column] for e in steps], axis=1) for part in steps[0].arrays()
    ]
    if _marked_undefined(axes, values[0]):
        return
    powers = [n.bit_length() - 1 for n in result.history]  # log2 of n
    _lines(axes, powers, steps[0].parameters, _leading(result), values)
    ticks = powers[:: -math.ceil(len(powers) / 3)]  # three at most, from the last
    axes.set_xticks(ticks, [f"{2**power:,}" for power in ticks])
    axes.set(xlabel="n", ylabel="ST")
    _keep_near(axes, values[0])

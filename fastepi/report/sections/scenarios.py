"""Reductions by scenario, curves over time, and contour maps over a grid."""

from __future__ import annotations

import datetime
import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...analysis.reductions import ScenarioFindings, percent_reduction
from ..figures.style import COLOURS
from ..section import Plot, ReportTable, Section

_MOST_PLOTS = 24
_CURVES_A_PANEL = 6
_SCENARIO_COLOURS = [colour for colour in COLOURS if colour != "#000000"]


def sections(result: ScenarioFindings) -> list[Section]:
    others = len(result.names) - 1
    moving = [name for name, axis in result.axes.items() if len(axis) > 1]
    plots = []
    if 1 <= len(moving) <= 2:
        for output in result.scalars:
            plots += _grid_plots(result, output, moving)
    elif result.scalars:
        rows, columns = _layout(min(len(result.scalars), 12), 3)
        size = (7.0 + columns / 2, rows * (1.1 + 0.22 * others))
        caption = "Reduction from the baseline, in percent" + _spread(result, "Lines")
        plots.append(Plot("reductions", caption, partial(_draw_reductions, result), size))
    for output in result.curves:
        rows, columns = _layout(math.ceil(others / _CURVES_A_PANEL), 2)
        caption = f"{output} in each scenario{_spread(result, 'Bands')}"
        draw = partial(_draw_curves, result, output)
        plots.append(Plot(f"scenarios_{output}", caption, draw, (5.0 + 2.5 * columns, 3.5 * rows)))
    paragraphs = [
        "A reduction is 100 * (baseline - scenario) / |baseline|, so a rise is negative."
        + " It is taken within each member, with the same parameters." * (result.member_count > 1),
        *(f"{s.name}: {s.about}" for s in result.study.scenarios if s.about),
    ]
    if len(plots) > _MOST_PLOTS:
        paragraphs.append(f"The first {_MOST_PLOTS} of {len(plots)} figures are shown.")
    tables = [ReportTable("scenarios", result.title(), result.table)] if result.scalars else []
    return [Section("Scenarios", paragraphs, plots[:_MOST_PLOTS], tables)]


def _spread(result: ScenarioFindings, marks: str) -> str:
    if result.axes:
        return f". {marks} span the grid."
    return (
        f". {marks} hold {100 * result.confidence:g}% of members."
        if result.member_count > 1
        else "."
    )


def _layout(panels: int, widest: int) -> tuple[int, int]:
    columns = 2 if panels == 4 else min(panels, widest)
    return math.ceil(panels / columns), columns


def _panels(figure: Figure, count: int, widest: int, **shared: Any) -> list[Any]:
    axes = list(figure.subplots(*_layout(count, widest), squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _draw_reductions(result: ScenarioFindings, figure: Figure) -> None:
    table, outputs = result.table, list(result.scalars)[:12]
    for ax, output in zip(_panels(figure, len(outputs), 3, sharey=True), outputs, strict=True):
        rows = table[table["output"] == output].iloc[1:]
        places = np.arange(len(rows))
        colours = np.where(rows["reduction"] < 0, COLOURS[1], COLOURS[0])
        ax.barh(places, rows["reduction"], 0.7, color=colours)
        if result.member_count > 1:
            ax.hlines(places, rows["reduction_low"], rows["reduction_high"], color="black")
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set_yticks(places, rows["scenario"])
        ax.set(title=output, xlabel="reduction, %", ylim=(len(rows) - 0.4, -0.6))


def _draw_curves(result: ScenarioFindings, output: str, figure: Figure) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    curves, start, others = result.curves[output], result.study.start, len(result.names) - 1
    days: Any = np.arange(curves.middle.shape[1])
    if start:
        days = [start + datetime.timedelta(int(day)) for day in days]
    for panel, ax in enumerate(_panels(figure, math.ceil(others / _CURVES_A_PANEL), 2)):
        own = range(1, others + 1)[panel * _CURVES_A_PANEL :][:_CURVES_A_PANEL]
        for i, colour in zip([0, *own], ["black", *_SCENARIO_COLOURS], strict=False):
            ax.plot(days, curves.middle[i], color=colour, zorder=3 - (i > 0), lw=1.4)
            if result.member_count > 1:
                ax.fill_between(days, curves.low[i], curves.high[i], color=colour, alpha=0.15, lw=0)
        ax.legend(ax.lines, [result.names[i] for i in [0, *own]])
        ax.set(xlabel="" if start else "day", ylabel=output)
        if start:
            ax.xaxis.set_major_locator(locator := AutoDateLocator())
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _grid_plots(result: ScenarioFindings, output: str, moving: list[str]) -> list[Plot]:
    where = " and ".join(moving)
    if len(moving) == 1:
        draw = partial(_draw_sweep, result, output, moving[0])
        return [
            Plot(f"sweep_{output}", f"{output} and its reduction over {where}.", draw, (8, 3.5))
        ]
    return [
        Plot(
            f"contours_{output}_{name}",
            f"{output} in the scenario {name}, and its reduction from the baseline, over {where}.",
            partial(_draw_contours, result, output, moving, i),
            (9.0, 3.8),
        )
        for i, name in enumerate(result.names)
        if i
    ]


def _scale(result: ScenarioFindings, name: str) -> str:
    return "log" if result.study.vary[name].kind == "loguniform" else "linear"


def _draw_sweep(result: ScenarioFindings, output: str, name: str, figure: Figure) -> None:
    values, order = result.scalars[output], np.argsort(result.axes[name])
    measures = {output: values, "reduction, %": percent_reduction(values)}
    for ax, (label, array) in zip(figure.subplots(1, 2), measures.items(), strict=False):
        ax.plot(result.axes[name][order], array[order, 0], color="black")
        ax.plot(result.axes[name][order], array[order, 1:])
        ax.set(xlabel=name, ylabel=label, xscale=_scale(result, name))
    figure.legend(ax.lines, result.names, loc="outside right upper")


def _draw_contours(
    result: ScenarioFindings, output: str, moving: list[str], scenario: int, figure: Figure
) -> None:
    x, y = (result.axes[name] for name in moving)
    values, order = result.scalars[output], np.ix_(np.argsort(x), np.argsort(y))
    measures = [(output, values, "viridis"), ("reduction, %", percent_reduction(values), "RdBu")]
    for ax, (label, array, colours) in zip(figure.subplots(1, 2), measures, strict=True):
        z = np.ma.masked_invalid(array[:, scenario].reshape(len(x), len(y))[order].T)
        ax.set(xlabel=moving[0], ylabel=moving[1], title=f"{result.names[scenario]}: {label}")
        ax.set(xscale=_scale(result, moving[0]), yscale=_scale(result, moving[1]))
        if not z.count() or z.min() == z.max():
            text = f"{z.min():.6g} throughout" if z.count() else "undefined"
            ax.text(0.5, 0.5, text, ha="center", transform=ax.transAxes)
            continue
        reach = 1.15 * float(np.abs(z).max())
        centred = {"vmin": -reach, "vmax": reach} if colours == "RdBu" else {}
        filled = ax.contourf(np.sort(x), np.sort(y), z, 12, cmap=colours, **centred)
        ax.contour(filled, colors="black", linewidths=0.3, linestyles="solid")
        figure.colorbar(filled, ax=ax)

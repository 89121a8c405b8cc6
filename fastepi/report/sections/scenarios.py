"""Reductions by scenario, curves over time, and contour maps over a grid."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...analysis.reductions import ScenarioFindings, percent_reduction
from ...outputs.functions import functions_in, parse_output
from ..contents import Plot, ReportTable, Section
from ..figures.maps import GridAxis, GridMap
from ..figures.panels import add_panels, grid_shape
from ..figures.series_axes import time_axis
from ..figures.style import COLOURS

_MOST_PLOTS = 24
_MOST_PANELS = 12
_CURVES_A_PANEL = 6
_SCENARIO_COLOURS = [colour for colour in COLOURS if colour != "#000000"]


def sections(result: ScenarioFindings) -> list[Section]:
    others = len(result.names) - 1
    varied = [
        GridAxis(name, np.asarray(points), is_log=result.study.vary[name].kind == "loguniform")
        for name, points in result.axes.items()
        if len(points) > 1
    ]
    plots = []
    if 1 <= len(varied) <= 2:
        for output in result.scalars:
            plots += _grid_plots(result, output, varied)
    elif result.scalars:
        rows, columns = grid_shape(min(len(result.scalars), _MOST_PANELS))
        size = (7.0 + columns / 2, rows * (1.1 + 0.22 * others))
        caption = "Reduction from the baseline, in percent" + _spread(result, "Lines")
        plots.append(Plot("reductions", caption, partial(_draw_reductions, result), size))
    for output in result.curves:
        rows, columns = grid_shape(math.ceil(others / _CURVES_A_PANEL), 2)
        caption = f"{_with_period(result, output)} in each scenario{_spread(result, 'Bands')}"
        draw = partial(_draw_curves, result, output)
        plots.append(Plot(f"scenarios_{output}", caption, draw, (5.0 + 2.5 * columns, 3.5 * rows)))
    definition = "A reduction is 100 * (baseline - scenario) / |baseline|, so a rise is negative."
    if result.member_count > 1:
        definition += " It is taken within each member, with the same parameters."
    paragraphs = [definition, *(f"{s.name}: {s.about}" for s in result.study.scenarios if s.about)]
    if len(plots) > _MOST_PLOTS:
        paragraphs.append(f"The first {_MOST_PLOTS} of {len(plots)} figures are shown.")
    tables = [ReportTable("scenarios", result.title(), result.table)] if result.scalars else []
    return [Section("Scenarios", paragraphs, plots[:_MOST_PLOTS], tables)]


def _spread(result: ScenarioFindings, marks: str) -> str:
    """The end of a caption: what its lines or bands show."""
    if result.axes:
        return f". {marks} span the grid."
    if result.member_count > 1:
        return f". {marks} hold {100 * result.confidence:g}% of members."
    return "."


def _with_period(result: ScenarioFindings, curve: str) -> str:
    """Daily counts say so, since a fit on the same page may show them by the week."""
    formula = result.study.outputs.get(curve) or result.study.outputs[curve.rpartition("[")[0]]
    return f"{curve} (per day)" if "daily" in functions_in(parse_output(formula)) else curve


def _draw_reductions(result: ScenarioFindings, figure: Figure) -> None:
    table, outputs = result.table, list(result.scalars)[:_MOST_PANELS]
    for ax, output in zip(add_panels(figure, len(outputs), sharey=True), outputs, strict=True):
        rows = table[table["output"] == output].iloc[1:]  # all but the baseline
        places = np.arange(len(rows))
        colours = np.where(rows["reduction"] < 0, COLOURS[1], COLOURS[0])
        ax.barh(places, rows["reduction"], 0.7, color=colours)
        if result.member_count > 1:
            ax.hlines(places, rows["reduction_low"], rows["reduction_high"], color="black")
        ax.axvline(0, color="black", linewidth=0.8)
        ax.set_yticks(places, rows["scenario"])
        ax.set(title=output, xlabel="reduction, %", ylim=(len(rows) - 0.4, -0.6))


def _draw_curves(result: ScenarioFindings, output: str, figure: Figure) -> None:
    curves, start, others = result.curves[output], result.study.start, range(1, len(result.names))
    count = curves.middle.shape[1]
    days = pd.date_range(start, periods=count, unit="s") if start else pd.RangeIndex(count)
    groups = [others[i : i + _CURVES_A_PANEL] for i in range(0, len(others), _CURVES_A_PANEL)]
    for ax, own in zip(add_panels(figure, len(groups), 2), groups, strict=True):
        for i, colour in zip([0, *own], ["black", *_SCENARIO_COLOURS], strict=False):
            ax.plot(days, curves.middle[i], color=colour, zorder=3 if i == 0 else 2, lw=1.4)
            if result.member_count > 1:
                ax.fill_between(days, curves.low[i], curves.high[i], color=colour, alpha=0.15, lw=0)
        ax.legend(ax.lines, [result.names[i] for i in [0, *own]])
        ax.set_ylabel(_with_period(result, output))
        time_axis(ax, days)


def _grid_plots(result: ScenarioFindings, output: str, varied: list[GridAxis]) -> list[Plot]:
    where = " and ".join(axis.name for axis in varied)
    if len(varied) == 1:
        draw = partial(_draw_sweep, result, output, varied[0])
        return [
            Plot(f"sweep_{output}", f"{output} and its reduction over {where}.", draw, (8, 3.5))
        ]
    return [
        Plot(
            f"contours_{output}_{name}",
            f"{output} in the scenario {name}, and its reduction from the baseline, over {where}.",
            partial(_draw_contours, result, output, varied, i),
            (9.0, 3.8),
        )
        for i, name in enumerate(result.names[1:], 1)
    ]


def _draw_sweep(result: ScenarioFindings, output: str, x: GridAxis, figure: Figure) -> None:
    values = result.scalars[output]
    measures = {output: values, "reduction, %": percent_reduction(values)}
    for ax, (label, array) in zip(figure.subplots(1, 2), measures.items(), strict=False):
        ax.plot(x.rising, array[x.order, 0], color="black")
        ax.plot(x.rising, array[x.order, 1:])
        ax.set(xlabel=x.name, ylabel=label, xscale=x.scale)
    figure.legend(ax.lines, result.names, loc="outside right upper")


def _draw_contours(
    result: ScenarioFindings, output: str, varied: list[GridAxis], scenario: int, figure: Figure
) -> None:
    (x, y), (left, right) = varied, figure.subplots(1, 2)
    values, name = result.scalars[output], result.names[scenario]
    GridMap(left, x, y, values[:, scenario], f"{name}: {output}").draw_contours(outlined=True)
    percents = percent_reduction(values)[:, scenario]
    reductions = GridMap(right, x, y, percents, f"{name}: reduction, %")
    reductions.draw_contours(signed=True, outlined=True)
    reductions.draw_legend()  # it serves both: a gap on the left is a gap here too

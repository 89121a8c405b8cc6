"""Curves and maps of a grid study."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps, ticker

from ...steady.long_run_codes import describe_outcome
from ..contents import Plot, ReportTable, Section
from ..figures.maps import MISSING, MOST_REGIONS, GridAxis, GridMap
from ..figures.panels import add_panels, grid_shape
from ..figures.style import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...analysis.sweep import SweepFindings
    from ...common.arrays import Array
    from ...outputs.spec import Cell

_MOST_PLOTS, _MOST_CURVES, _MOST_STRATA = 24, 12, 20
_FEW = 6  # values on an axis; so few are drawn as a curve each, since a map would be guesswork
_MOST_DOTS = 30  # on a curve; with more points, it is a plain line


def sections(sweep: SweepFindings) -> list[Section]:
    names = list(sweep.axes)
    varied = [name for name in names if len(sweep.axes[name]) > 1] or names
    axes = [GridAxis(name, sweep.axes[name], _is_geometric(sweep.axes[name])) for name in varied]
    plots = []
    for output in sweep.store.outputs:
        plots += _plots(sweep, [cell for cell in sweep.layers if cell.output.name == output], axes)
    shape = " x ".join(f"{len(axis):,}" for axis in sweep.axes.values())
    paragraphs = [f"A grid of {shape} points over {_listed(names)}."]
    if len(plots) > _MOST_PLOTS:
        paragraphs.append(f"The first {_MOST_PLOTS} of {len(plots)} figures are drawn.")
    title, frame = sweep.printed_tables()[0]
    tables = [ReportTable("sweep", title or "The points of the grid", frame)]
    return [Section("Sweep", paragraphs, plots[:_MOST_PLOTS], tables)]


def _plots(sweep: SweepFindings, layers: list[Cell], axes: list[GridAxis]) -> list[Plot]:
    """Of one output, whose cells are `layers`."""
    output, listed = layers[0].output, _listed([axis.name for axis in axes])

    def each(caption: str, draw: Callable[..., None], size: tuple[float, float]) -> list[Plot]:
        return [Plot(c.name, f"{c.name} {caption}", partial(draw, c), size) for c in layers]

    if output.is_series:
        caption = f"over time, as {listed} changes."
        if len(axes) > 1:
            caption = "over time; the other parameters are mid-grid."
        return each(caption, partial(_families, sweep, axes), (7.0, 3.6 * len(axes)))
    if len(axes) == 2:
        by, along = sorted(axes, key=lambda axis: len(axis.points))
        if len(by.points) <= _FEW < len(along.points) and not sweep.meaning(layers[0]).is_count:
            caption = f"against {along.name}, for each value of {by.name}."
            return each(caption, partial(_slices, sweep, along, by), (7.0, 4.0))
        return each(f"over {listed}.", partial(_map, sweep, axes[0], axes[1]), (6.5, 5))
    if not axes:
        return []
    caption = f"{output.name} against {listed}."
    if len(axes) > 2:
        caption += " Lines are means over the other parameters, and bands their range."
    if len(layers) > _MOST_STRATA:
        caption += f" The first {_MOST_STRATA} of {len(layers)} curves are drawn."
    size = (7.0, 4.0 if len(axes) == 1 else 2.6 * grid_shape(len(axes))[0])
    return [Plot(output.name, caption, partial(_curves, sweep, axes, layers), size)]


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _is_geometric(axis: Array) -> bool:
    """Whether the points span a wide range, in steps of roughly one ratio."""
    if len(axis) < 3 or axis.min() <= 0 or axis.max() < 20 * axis.min():
        return False
    ratios = np.diff(np.log(np.sort(axis)))
    return bool(ratios.max() < 3 * ratios.min())


def _curves(sweep: SweepFindings, axes: list[GridAxis], layers: list[Cell], figure: Figure) -> None:
    panels, meaning = add_panels(figure, len(axes), sharey=True), sweep.meaning(layers[0])
    style = "steps-mid" if meaning.is_count and len(axes) == 1 else "default"
    for ax, axis in zip(panels, axes, strict=True):
        x, missing = axis.rising, np.zeros(len(axis.points), bool)
        if len(layers) > len(COLOURS):  # or the colours would repeat
            count = min(len(layers), _MOST_STRATA)
            ax.set_prop_cycle(color=colormaps["turbo"](np.linspace(0.05, 0.95, count)))
        for layer in layers[:_MOST_STRATA]:
            values = np.ma.masked_invalid(_rows_by(sweep, layer, axis)[axis.order])
            label = ", ".join(layer.labels) or None
            (line,) = ax.plot(x, values.mean(1), _line_style(x), ms=3, drawstyle=style, label=label)
            if len(axes) > 1:
                ax.fill_between(x, values.min(1), values.max(1), color=line.get_color(), alpha=0.15)
            missing |= np.ma.getmaskarray(values).any(1)
        _mark_missing(ax, x[missing])
        if meaning.function == "r0":
            _mark_threshold(ax)
        if meaning.function == "long_run" and len(axes) == 1:
            seen = sorted({int(v) for c in layers for v in sweep.grid(c).flat if np.isfinite(v)})
            ax.set_yticks(seen, [describe_outcome(code) for code in seen])
        elif meaning.is_count:
            ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        ax.set(xlabel=axis.name, xscale=axis.scale)
    panels[0].set_ylabel(layers[0].output.name)
    if panels[0].get_legend_handles_labels()[0]:
        panels[0].legend(ncols=2 if len(layers) > len(COLOURS) else 1)


def _slices(sweep: SweepFindings, x: GridAxis, by: GridAxis, layer: Cell, figure: Figure) -> None:
    ax, curves = figure.subplots(), _rows_by(sweep, layer, by)[:, x.order]
    for value, curve in zip(by.points, curves, strict=True):
        ax.plot(x.rising, curve, _line_style(x.points), ms=3, label=f"{by.name} = {value:.4g}")
    _mark_missing(ax, x.rising[~np.isfinite(curves).all(0)])
    if sweep.meaning(layer).function == "r0":
        _mark_threshold(ax)
    ax.set(xlabel=x.name, ylabel=layer.name, xscale=x.scale)
    ax.legend()


def _rows_by(sweep: SweepFindings, layer: Cell, axis: GridAxis) -> Array:
    """A row of values for each point of `axis`."""
    grid = np.moveaxis(sweep.grid(layer), list(sweep.axes).index(axis.name), 0)
    return grid.reshape(len(axis.points), -1)


def _line_style(x: Array) -> str:
    return "o-" if len(x) <= _MOST_DOTS else "-"


def _mark_threshold(ax: Axes) -> None:
    ax.axhline(1, color="black", linewidth=0.8, linestyle=":")


def _mark_missing(ax: Axes, x: Array) -> None:
    if len(x):
        heights, foot = np.full(len(x), 0.02), ax.get_xaxis_transform()
        ax.plot(x, heights, "x", color="0.4", ms=4, transform=foot, label=MISSING)


def _families(sweep: SweepFindings, axes: list[GridAxis], layer: Cell, figure: Figure) -> None:
    """A panel for each parameter, with a curve over time for some of its values."""
    panels = figure.subplots(max(len(axes), 1), 1, sharex=True, squeeze=False)[:, 0]
    for ax, axis in zip(panels, axes, strict=False):
        name, points, along = axis.name, axis.points, list(sweep.axes).index(axis.name)
        chosen = np.unique(np.linspace(0, len(points) - 1, _MOST_CURVES).round().astype(int))
        place = [size // 2 for size in sweep.shape]
        held = [f"{n} = {a[len(a) // 2]:.4g}" for n, a in sweep.axes.items() if n != name]
        shades = colormaps["viridis"](np.linspace(0, 0.9, len(chosen)))
        for index, shade in zip(axis.order[chosen], shades, strict=True):
            place[along] = index
            label = f"{points[index]:.4g}" + (" (failed)" if sweep.failed[tuple(place)] else "")
            ax.plot(layer.output.times, sweep.curve(layer, tuple(place)), color=shade, label=label)
        ax.legend(title=name, loc="center left", bbox_to_anchor=(1, 0.5))
        ax.set(ylabel=layer.name, title=", ".join(held))
    panels[-1].set_xlabel("day")


def _map(sweep: SweepFindings, x: GridAxis, y: GridAxis, layer: Cell, figure: Figure) -> None:
    chart = GridMap(figure.subplots(), x, y, sweep.grid(layer), layer.name)
    meaning, distinct = sweep.meaning(layer), len(np.unique(chart.values.compressed()))
    if not (meaning.is_count and 0 < distinct <= MOST_REGIONS):
        chart.draw_contours(layer.name)
    elif meaning.function == "long_run":
        chart.draw_regions(lambda code: describe_outcome(int(code)))
    else:
        chart.draw_regions("{:g}".format)
    if r0 := _r0_beside(sweep, layer):
        chart.draw_threshold(r0.name, sweep.grid(r0))
    chart.draw_legend()


def _r0_beside(sweep: SweepFindings, layer: Cell) -> Cell | None:
    """The first R0 that applies to the layer's scenario, or the layer itself if it is one."""
    for cell in [layer, *sweep.scalars]:
        if sweep.meaning(cell).function == "r0" and set(cell.labels) <= set(layer.labels):
            return cell
    return None

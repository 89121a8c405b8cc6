"""Curves and maps of a grid study."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps, colors, lines, patches, ticker
from matplotlib.cm import ScalarMappable

from ...steady.long_run_codes import describe_outcome
from ..figures.style import COLOURS
from ..section import Plot, ReportTable, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...analysis.sweep import SweepFindings
    from ...common.arrays import Array
    from ...outputs.spec import Cell

_MOST_PLOTS, _MOST_CURVES, _MOST_STRATA = 24, 12, 20
_FEW = 6  # values on an axis; so few are drawn as a curve each, since a map would be guesswork
_MISSING = "#DDDDDD"


def sections(sweep: SweepFindings) -> list[Section]:
    names, plots = list(sweep.axes), []
    long = [name for name in names if len(sweep.axes[name]) > 1] or names
    sizes = [len(sweep.axes[name]) for name in long]
    for output in sweep.store.outputs:
        layers = [layer for layer in sweep.layers if layer.output.name == output]
        if layers[0].output.is_series:
            for layer in layers:
                caption = f"{layer.name} over time, as {_listed(long)} changes."
                if len(long) > 1:
                    caption = f"{layer.name} over time; the other parameters are mid-grid."
                size = (7.0, 3.6 * len(long))
                plots.append(
                    Plot(layer.name, caption, partial(_families, sweep, layer, long), size)
                )
        elif (
            len(long) == 2
            and min(sizes) <= _FEW < max(sizes)
            and not sweep.meaning(layers[0]).is_count
        ):
            by, along = sorted(long, key=lambda name: len(sweep.axes[name]))
            for layer in layers:
                caption = f"{layer.name} against {along}, for each value of {by}."
                plots.append(Plot(layer.name, caption, partial(_slices, sweep, layer, along, by)))
        elif len(long) == 2:
            for layer in layers:
                caption = f"{layer.name} over {_listed(long)}."
                plots.append(Plot(layer.name, caption, partial(_map, sweep, layer, long), (6.5, 5)))
        elif long:
            caption = f"{output} against {_listed(long)}."
            if len(long) > 2:
                caption += " Lines are means over the other parameters, and bands their range."
            if len(layers) > _MOST_STRATA:
                caption += f" The first {_MOST_STRATA} of {len(layers)} curves are drawn."
            size = (7.0, 4.0 if len(long) == 1 else 2.6 * -(-len(long) // 3))
            plots.append(Plot(output, caption, partial(_curves, sweep, layers, long), size))
    shape = " x ".join(f"{len(axis):,}" for axis in sweep.axes.values())
    paragraphs = [f"A grid of {shape} points over {_listed(names)}."]
    if len(plots) > _MOST_PLOTS:
        paragraphs.append(f"The first {_MOST_PLOTS} of {len(plots)} figures are drawn.")
    title, frame = sweep.printed_tables()[0]
    tables = [ReportTable("sweep", title or "The points of the grid", frame)]
    return [Section("Sweep", paragraphs, plots[:_MOST_PLOTS], tables)]


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _is_geometric(axis: Array) -> bool:
    if len(axis) < 3 or axis.min() <= 0 or axis.max() < 20 * axis.min():
        return False
    ratios = np.diff(np.log(np.sort(axis)))
    return bool(ratios.max() < 3 * ratios.min())


def _curves(sweep: SweepFindings, layers: list[Cell], names: list[str], figure: Figure) -> None:
    columns = min(len(names), 3)
    panels = figure.subplots(-(-len(names) // columns), columns, sharey=True, squeeze=False)
    for spare in panels.flat[len(names) :]:
        spare.remove()
    function = sweep.meaning(layers[0]).function
    for ax, name in zip(panels.flat, names, strict=False):
        along, order = list(sweep.axes).index(name), np.argsort(sweep.axes[name])
        x, missing = sweep.axes[name][order], np.zeros(len(order), bool)
        if len(layers) > len(COLOURS):  # or the colours would repeat
            count = min(len(layers), _MOST_STRATA)
            ax.set_prop_cycle(color=colormaps["turbo"](np.linspace(0.05, 0.95, count)))
        for layer in layers[:_MOST_STRATA]:
            values = np.ma.masked_invalid(np.moveaxis(sweep.grid(layer), along, 0))
            values = values.reshape(len(x), -1)[order]
            style = "steps-mid" if sweep.meaning(layer).is_count and len(names) == 1 else "default"
            marker = "o" if len(x) <= 30 else None
            label = ", ".join(layer.labels) or None
            (line,) = ax.plot(x, values.mean(1), marker=marker, ms=3, drawstyle=style, label=label)
            if len(names) > 1:
                ax.fill_between(x, values.min(1), values.max(1), color=line.get_color(), alpha=0.15)
            missing |= np.ma.getmaskarray(values).any(1)
        _mark_missing(ax, x[missing])
        if function == "r0":
            ax.axhline(1, color="black", linewidth=0.8, linestyle=":")
        if function == "long_run" and len(names) == 1:
            seen = sorted({int(v) for l in layers for v in sweep.grid(l).flat if np.isfinite(v)})
            ax.set_yticks(seen, [describe_outcome(code) for code in seen])
        elif sweep.meaning(layers[0]).is_count:
            ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        ax.set(xlabel=name, xscale="log" if _is_geometric(x) else "linear")
    panels[0, 0].set_ylabel(layers[0].output.name)
    if panels[0, 0].get_legend_handles_labels()[0]:
        panels[0, 0].legend(ncols=1 + (len(layers) > 8))


def _slices(sweep: SweepFindings, layer: Cell, along: str, by: str, figure: Figure) -> None:
    ax, order = figure.subplots(), np.argsort(sweep.axes[along])
    x, values = sweep.axes[along][order], sweep.axes[by]
    grid = np.moveaxis(sweep.grid(layer), list(sweep.axes).index(by), 0)
    curves = grid.reshape(len(values), -1)[:, order]
    for value, curve in zip(values, curves, strict=True):
        ax.plot(x, curve, marker="o" if len(x) <= 30 else None, ms=3, label=f"{by} = {value:.4g}")
    _mark_missing(ax, x[~np.isfinite(curves).all(0)])
    if sweep.meaning(layer).function == "r0":
        ax.axhline(1, color="black", linewidth=0.8, linestyle=":")
    ax.set(xlabel=along, ylabel=layer.name, xscale="log" if _is_geometric(x) else "linear")
    ax.legend()


def _mark_missing(ax: Axes, x: Array) -> None:
    if len(x):
        foot: Any = {"transform": ax.get_xaxis_transform(), "label": "failed or undefined"}
        ax.plot(x, np.full(len(x), 0.02), "x", color="0.4", ms=4, **foot)


def _families(sweep: SweepFindings, layer: Cell, names: list[str], figure: Figure) -> None:
    panels = figure.subplots(max(len(names), 1), 1, sharex=True, squeeze=False)[:, 0]
    for ax, name in zip(panels, names, strict=False):
        axis, along = sweep.axes[name], list(sweep.axes).index(name)
        chosen = np.unique(np.linspace(0, len(axis) - 1, _MOST_CURVES).round().astype(int))
        place = [size // 2 for size in sweep.shape]
        held = [f"{n} = {a[len(a) // 2]:.4g}" for n, a in sweep.axes.items() if n != name]
        shades = colormaps["viridis"](np.linspace(0, 0.9, len(chosen)))
        for index, shade in zip(np.argsort(axis)[chosen], shades, strict=True):
            place[along] = index
            label = f"{axis[index]:.4g}" + (" (failed)" if sweep.failed[tuple(place)] else "")
            ax.plot(layer.output.times, sweep.curve(layer, tuple(place)), color=shade, label=label)
        ax.legend(title=name, loc="center left", bbox_to_anchor=(1, 0.5))
        ax.set(ylabel=layer.name, title=", ".join(held))
    panels[-1].set_xlabel("day")


def _map(sweep: SweepFindings, layer: Cell, names: list[str], figure: Figure) -> None:
    ax = figure.subplots()
    x, y = (np.sort(sweep.axes[name]) for name in names)

    def plane(of: Cell) -> Any:
        order = np.ix_(*(np.argsort(sweep.axes[name]) for name in names))
        return np.ma.masked_invalid(sweep.grid(of).reshape(len(x), len(y))[order].T)

    values = plane(layer)
    ax.set(xlabel=names[0], ylabel=names[1], title=layer.name, facecolor=_MISSING)
    ax.set(xscale="log" if _is_geometric(x) else "linear")
    ax.set(yscale="log" if _is_geometric(y) else "linear")
    key: list[Any] = []
    if (
        values.count()
        and sweep.meaning(layer).is_count
        and len(np.unique(values.compressed())) <= 12
    ):
        key += _regions(ax, x, y, values, sweep.meaning(layer).function == "long_run")
    elif values.count():
        _contours(ax, x, y, values, layer.name)
    thresholds = [l for l in sweep.scalars if sweep.meaning(l).function == "r0"]
    thresholds = [l for l in thresholds if set(l.labels) <= set(layer.labels)]
    for threshold in [layer] if layer in thresholds else thresholds[:1]:
        number = plane(threshold)
        if number.count() and number.min() < 1 < number.max():
            ax.contour(x, y, number, [1], colors="white", linewidths=3.2)
            ax.contour(x, y, number, [1], colors="black", linewidths=1.6)
            key.append(lines.Line2D([], [], color="black", label=f"{threshold.name} = 1"))
    if values.count() < values.size:
        key.append(patches.Patch(color=_MISSING, label="failed or undefined"))
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    if key:
        figure.legend(handles=key, loc="outside lower center", ncols=min(len(key), 3))


def _regions(ax: Axes, x: Array, y: Array, values: Any, are_fates: bool) -> list[Any]:
    seen = np.unique(values.compressed())
    palette = [*COLOURS[:6], *colormaps["Dark2"](range(6))][: len(seen)]
    ranks = np.ma.masked_array(np.searchsorted(seen, values.filled(0)), values.mask)
    shades: Any = {"cmap": colors.ListedColormap(palette), "vmin": -0.5, "vmax": len(seen) - 0.5}
    ax.pcolormesh(_edges(x), _edges(y), ranks, rasterized=True, **shades)
    labels = [describe_outcome(int(value)) if are_fates else f"{value:g}" for value in seen]
    return [patches.Patch(color=c, label=label) for c, label in zip(palette, labels, strict=True)]


def _edges(axis: Array) -> Array:
    middles = np.sqrt(axis[1:] * axis[:-1]) if _is_geometric(axis) else (axis[1:] + axis[:-1]) / 2
    return np.concatenate([axis[:1], middles, axis[-1:]])


def _contours(ax: Axes, x: Array, y: Array, values: Any, name: str) -> None:
    low, high = float(values.min()), float(values.max())
    if low > 0 and high > 1000 * low:
        first, last = np.floor(np.log10(low)), np.ceil(np.log10(high))
        step = 0.5 if last - first <= 6 else np.ceil((last - first) / 14)
        levels = 10 ** np.arange(first, last + step, step)
    else:
        pad = 0.0 if high - low > 1e-9 * abs(high) else abs(high) * 1e-3 or 1.0
        levels = np.asarray(ticker.MaxNLocator(12).tick_values(low - pad, high + pad))
    norm = colors.BoundaryNorm(levels, 256)
    if values.count() < values.size:
        # Cell by cell, so that nothing is painted over a missing point or left out beside one.
        ax.pcolormesh(_edges(x), _edges(y), values, norm=norm, cmap="viridis", rasterized=True)
    else:
        ax.contourf(x, y, values, levels, norm=norm, cmap="viridis")
    ax.figure.colorbar(ScalarMappable(norm, "viridis"), ax=ax, label=name, format="%.4g")

"""Maps of a value over two parameters: filled contours, or regions of a few values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ...common.arrays import Array, Integers
from .style import COLOURS, legend_below

MOST_REGIONS = 12
MISSING = "failed or undefined"
_MISSING_COLOUR = "#DDDDDD"
_LEVELS = 12
_LOG_RATIO = 1000  # of the highest value to the lowest; above it, the levels are logarithmic
_ROUNDING = 1e-9  # values this close, relatively, are one value


@dataclass(frozen=True)
class GridAxis:
    name: str
    points: Array  # in the design's order
    is_log: bool

    @property
    def scale(self) -> str:
        return "log" if self.is_log else "linear"

    @property
    def order(self) -> Integers:
        return np.argsort(self.points)

    @property
    def rising(self) -> Array:
        return np.sort(self.points)

    @property
    def edges(self) -> Array:
        """Of a cell around each point."""
        x = self.rising
        middles = np.sqrt(x[1:] * x[:-1]) if self.is_log else (x[1:] + x[:-1]) / 2
        return np.concatenate([x[:1], middles, x[-1:]])


class GridMap:
    """One panel. `values` has a number for each point of the grid, with `y` changing fastest."""

    def __init__(self, axes: Axes, x: GridAxis, y: GridAxis, values: Array, title: str) -> None:
        self._axes, self._x, self._y = axes, x, y
        self.values = self._plane(values)
        self.has_gaps = self.values.count() < self.values.size
        self._legend: list[Artist] = []
        axes.set(xlabel=x.name, ylabel=y.name, title=title, facecolor=_MISSING_COLOUR)
        axes.set(xscale=x.scale, yscale=y.scale)
        axes.set(xlim=(x.rising[0], x.rising[-1]), ylim=(y.rising[0], y.rising[-1]))

    def draw_regions(self, describe: Callable[[float], str]) -> None:
        """A colour for each value, of which there may be MOST_REGIONS."""
        seen = np.unique(self.values.compressed())
        palette = [*COLOURS[:6], *colormaps["Dark2"](range(6))][: len(seen)]
        ranks = np.ma.masked_array(np.searchsorted(seen, self.values.filled(0)), self.values.mask)
        norm = colors.Normalize(-0.5, len(seen) - 0.5)
        self._fill_cells(ranks, colors.ListedColormap(palette), norm)
        for colour, value in zip(palette, seen, strict=True):
            self._legend.append(Patch(color=colour, label=describe(value)))

    def draw_contours(self, label: str = "", signed: bool = False, outlined: bool = False) -> None:
        """With a colour bar. `signed` values are red below zero and blue above."""
        if not self.values.count():
            self._write("undefined")
            return
        low, high = float(self.values.min()), float(self.values.max())
        if high - low <= _ROUNDING * abs(high):
            self._fill_cells(self.values, colors.ListedColormap(["white"]), colors.Normalize())
            self._write(f"{low:.6g} {'where defined' if self.has_gaps else 'throughout'}")
            return
        if not signed and low > 0 and high > _LOG_RATIO * low:
            levels = _log_levels(low, high)
        else:
            levels = np.asarray(ticker.MaxNLocator(_LEVELS).tick_values(low, high))
        shades = _red_to_blue(levels) if signed else colormaps["viridis"]
        norm = colors.BoundaryNorm(levels, shades.N)
        axes, x, y = self._axes, self._x.rising, self._y.rising
        if self.has_gaps:
            # Cell by cell, so that nothing is painted over a missing point or left out beside one.
            self._fill_cells(self.values, shades, norm)
        else:
            filled = axes.contourf(x, y, self.values, levels, norm=norm, cmap=shades)
            if outlined:
                axes.contour(filled, colors="black", linewidths=0.3, linestyles="solid")
        axes.figure.colorbar(ScalarMappable(norm, shades), ax=axes, label=label, format="%.4g")

    def draw_threshold(self, name: str, values: Array) -> None:
        """The line on which other values cross 1, if they do."""
        plane, x, y = self._plane(values), self._x.rising, self._y.rising
        if plane.count() and plane.min() < 1 < plane.max():
            self._axes.contour(x, y, plane, [1], colors="white", linewidths=3.2)
            self._axes.contour(x, y, plane, [1], colors="black", linewidths=1.6)
            self._legend.append(Line2D([], [], color="black", label=f"{name} = 1"))

    def draw_legend(self) -> None:
        handles = list(self._legend)
        if self.has_gaps:
            handles.append(Patch(color=_MISSING_COLOUR, label=MISSING))
        if handles:
            legend_below(self._axes, handles)

    def _plane(self, values: Array) -> np.ma.MaskedArray:
        """A row for each y and a column for each x, both rising."""
        grid = values.reshape(len(self._x.points), len(self._y.points))
        return np.ma.masked_invalid(grid[np.ix_(self._x.order, self._y.order)].T)

    def _fill_cells(
        self, plane: np.ma.MaskedArray, shades: colors.Colormap, norm: colors.Normalize
    ) -> None:
        x, y = self._x.edges, self._y.edges
        self._axes.pcolormesh(x, y, plane, cmap=shades, norm=norm, rasterized=True)

    def _write(self, text: str) -> None:
        self._axes.text(0.5, 0.5, text, ha="center", transform=self._axes.transAxes)


def _log_levels(low: float, high: float) -> Array:
    """Half decades; over a wide range, whole decades in at most 14 steps."""
    first, last = np.floor(np.log10(low)), np.ceil(np.log10(high))
    step = 0.5 if last - first <= 6 else np.ceil((last - first) / 14)
    return 10 ** np.arange(first, last + step, step)


def _red_to_blue(levels: Array) -> colors.Colormap:
    """A colour for each band between two levels, with white at zero."""
    reach = 1.15 * np.abs(levels).max()  # the scale's ends are too dark to tell apart
    middles = (levels[1:] + levels[:-1]) / 2
    return colors.ListedColormap(colormaps["RdBu"](0.5 + 0.5 * middles / reach))

"""Figures with one small panel for each output."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from ...errors import shorten
from ..contents import Plot

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROWS_A_FIGURE = 2
_MOST_FIGURES = 4
_TITLE_LETTERS = 90  # across the whole figure
_WIDTH, _LETTER_WIDTH = 8.0, 0.075  # inches


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], None]
    output: str  # that it shows a part of


def grid_shape(count: int, most_columns: int = 3) -> tuple[int, int]:
    """Rows and columns for so many panels. Four make a square."""
    columns = 2 if count == 4 else min(count, most_columns)
    return math.ceil(count / columns), columns


def add_panels(
    figure: Figure, count: int, most_columns: int = 3, sharey: bool = False
) -> list[Axes]:
    """Empty panels, row by row."""
    rows, columns = grid_shape(count, most_columns)
    panels = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for spare in panels[count:]:
        spare.remove()
    return panels[:count]


def key(name: str) -> str:
    """A label for the figure's legend. Without the space, Matplotlib would hide a name like _k."""
    return " " + shorten(name, 24)


def panel_plots(
    name: str,
    caption: str,
    panels: Sequence[Panel],
    height: float,
    columns: int = 3,
) -> list[Plot]:
    """As many figures as the panels need, up to a limit, each with one legend for all."""
    shown = list(panels)
    per_figure = columns * _ROWS_A_FIGURE
    most = per_figure * _MOST_FIGURES
    if len(shown) > most:
        caption += f" {most} of {len(shown):,} panels are shown; the table has all."
        shown = _round_robin(shown, most)
    plots = []
    for number, first in enumerate(range(0, len(shown), per_figure)):
        some = shown[first : first + per_figure]
        rows, across = grid_shape(len(some), columns)
        size = (_WIDTH if across > 1 else 0.7 * _WIDTH, rows * height + 0.4)
        draw = partial(_draw, some, columns)
        plots.append(Plot(f"{name}-{number + 1}" if number else name, caption, draw, size))
    return plots


def _round_robin(panels: Sequence[Panel], most: int) -> list[Panel]:
    """The outputs take turns, so that one with many strata does not crowd out the next."""
    turn_of: dict[str, dict[str, int]] = {}  # by output, then title; equal titles share a turn
    turns = []
    for panel in panels:
        titles = turn_of.setdefault(panel.output, {})
        turns.append(titles.setdefault(panel.title, len(titles)))
    chosen = sorted(range(len(panels)), key=lambda place: turns[place])[:most]
    return [panels[place] for place in sorted(chosen)]


def _draw(panels: Sequence[Panel], most_columns: int, figure: Figure) -> None:
    rows, across = grid_shape(len(panels), most_columns)
    entries: dict[str, Artist] = {}
    for panel, axes in zip(panels, add_panels(figure, len(panels), most_columns), strict=True):
        axes.locator_params(nbins=5)
        axes.ticklabel_format(scilimits=(-3, 5))
        axes.set_title(shorten(panel.title, _TITLE_LETTERS // across), y=1, pad=12)
        panel.draw(axes)
        for artist, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, artist)
    legend_height = _add_legend(figure, entries) if len(entries) > 1 else 0.0
    _set_margins(figure, rows, across, legend_height)


def _add_legend(figure: Figure, entries: dict[str, Artist]) -> float:
    """Below the panels, in as many columns as fit. Returns its height in inches."""
    entry_width = _LETTER_WIDTH * max(map(len, entries)) + 0.5
    columns = max(int(figure.get_figwidth() / entry_width), 1)
    figure.legend(entries.values(), entries, loc="lower center", ncols=columns, columnspacing=1)
    return 0.1 + 0.2 * math.ceil(len(entries) / columns)


def _set_margins(figure: Figure, rows: int, across: int, legend_height: float) -> None:
    """In inches, from the labels' lengths: a layout engine would triple the time to draw."""
    unlabelled = [axes for axes in figure.axes if not axes.get_ylabel()]
    ticks = [tick.get_text() for axes in unlabelled for tick in axes.get_yticklabels()]
    left = 0.25 + _LETTER_WIDTH * max(map(len, ticks), default=0)
    if len(unlabelled) < len(figure.axes):
        left = max(left, 0.8)  # room for an axis label and its numbers
    below, above, right = 0.5, 0.4, 0.25
    width, height = figure.get_size_inches()
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=left / width,
        right=1 - right / width,
        bottom=(below + legend_height) / height,
        top=1 - above / height,
        wspace=left / max((width - right) / across - left, 0.2),
        hspace=(below + above) / max((height - legend_height) / rows - below - above, 0.2),
    )

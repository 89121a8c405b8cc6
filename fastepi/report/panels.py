"""Figures with one small panel for each output."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from ..errors import shorten
from .section import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = tuple[str, Callable[["Axes"], None]]

_WIDTH = 8.0
_ROWS = 2
_FIGURES = 4


def panel_plots(
    name: str,
    caption: str,
    panels: Sequence[Panel],
    height: float,
    columns: int = 3,
    legend: str = "outside lower center",
) -> list[Plot]:
    """As many figures as the panels need, up to a limit, each with one legend for all."""
    each = columns * _ROWS
    if len(panels) > each * _FIGURES:
        caption += f" The first {each * _FIGURES} of {len(panels):,} panels; the table has all."
    plots = []
    for number, first in enumerate(range(0, min(len(panels), each * _FIGURES), each)):
        some = panels[first : first + each]
        across = 2 if len(some) == 4 else min(columns, len(some))
        rows = -(-len(some) // across)
        size = (_WIDTH if across > 1 else 0.7 * _WIDTH, rows * height + 0.4)
        draw = partial(_draw, some, rows, across, legend)
        plots.append(Plot(f"{name}-{number + 1}" if number else name, caption, draw, size))
    return plots


def _draw(panels: Sequence[Panel], rows: int, across: int, legend: Any, figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for place, (title, draw) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, across, place)
        axes.locator_params(nbins=4)
        axes.set_title(shorten(title, 90 // across), y=1)  # a fixed y spares a layout pass
        draw(axes)
        for artist in [*axes.containers, *axes.collections, *axes.lines]:
            # A trailing space marks a label for the legend, which may then start with "_".
            if (label := str(artist.get_label())).endswith(" "):
                entries.setdefault(label, artist)
    if len(entries) > 1:
        labels = [f" {shorten(label.strip(), 24)}" for label in entries]
        columns = min(len(entries), 7 if across > 1 else 4)
        figure.legend(entries.values(), labels, loc=legend, ncols=columns, columnspacing=1.2)

"""Figures with one small panel for each output."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from ...errors import shorten
from ..section import Plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panel = tuple[str, Callable[["Axes"], None]]

_WIDTH = 8.0
_ROWS = 2
_FIGURES = 4
_LETTER = 0.075  # inches
_KEY = " "  # in front of a label, so that a name may start with "_"


def key(name: str) -> str:
    """A label that goes in the figure's legend."""
    return _KEY + shorten(name, 24)


def panel_plots(
    name: str,
    caption: str,
    panels: Sequence[Panel],
    height: float,
    columns: int = 3,
) -> list[Plot]:
    """As many figures as the panels need, up to a limit, each with one legend for all."""
    each = columns * _ROWS
    if len(panels) > each * _FIGURES:
        caption += f" {each * _FIGURES} of {len(panels):,} panels are shown; the table has all."
        panels = _shared_out(panels, each * _FIGURES)
    plots = []
    for number, first in enumerate(range(0, len(panels), each)):
        some = panels[first : first + each]
        across = 2 if len(some) == 4 else min(columns, len(some))
        rows = -(-len(some) // across)
        size = (_WIDTH if across > 1 else 0.7 * _WIDTH, rows * height + 0.4)
        draw = partial(_draw, some, rows, across)
        plots.append(Plot(f"{name}-{number + 1}" if number else name, caption, draw, size))
    return plots


def _shared_out(panels: Sequence[Panel], most: int) -> list[Panel]:
    """The outputs take turns, so that one with many strata does not crowd out the next."""
    titles: dict[str, dict[str, int]] = {}
    turns = []
    for title, _ in panels:
        seen = titles.setdefault(title.partition("[")[0], {})
        turns.append(seen.setdefault(title, len(seen)))
    return [panels[i] for i in sorted(sorted(range(len(panels)), key=turns.__getitem__)[:most])]


def _draw(panels: Sequence[Panel], rows: int, across: int, figure: Figure) -> None:
    entries: dict[str, Any] = {}
    for place, (title, draw) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, across, place)
        axes.locator_params(nbins=5)
        axes.ticklabel_format(scilimits=(-3, 5))
        axes.set_title(shorten(title, 90 // across), y=1, pad=12)
        draw(axes)
        artists: list[Any] = [*axes.containers, *axes.collections, *axes.lines]
        for artist in artists:
            if isinstance(label := artist.get_label(), str) and label.startswith(_KEY):
                entries.setdefault(label, artist)
    legend = 0.0
    if len(entries) > 1:
        width = figure.get_figwidth()
        fit = max(int(width / (_LETTER * max(map(len, entries)) + 0.5)), 1)
        figure.legend(entries.values(), entries, loc="lower center", ncols=fit, columnspacing=1)
        legend = 0.1 + 0.2 * -(-len(entries) // fit)
    _set_margins(figure, rows, across, legend)


def _set_margins(figure: Figure, rows: int, across: int, legend: float) -> None:
    """In inches, from the labels' lengths: a layout engine would triple the time to draw."""
    named = [axes for axes in figure.axes if not axes.get_ylabel()]
    longest = max((len(t.get_text()) for a in named for t in a.get_yticklabels()), default=0)
    left = max(0.25 + _LETTER * longest, 0.8 if len(named) < len(figure.axes) else 0.0)
    below, above, right = 0.5, 0.4, 0.25
    width, height = figure.get_size_inches()
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left=left / width,
        right=1 - right / width,
        bottom=(below + legend) / height,
        top=1 - above / height,
        wspace=left / max((width - right) / across - left, 0.2),
        hspace=(below + above) / max((height - legend) / rows - below - above, 0.2),
    )

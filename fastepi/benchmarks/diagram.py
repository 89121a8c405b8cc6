"""Work-precision diagrams."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ..report.figures.style import COLOURS, drawn
from .race import Race, Trial

_ORDER = ("fastepi", "heyoka", "CyRK", "numbalsoda", "diffrax", "libRoadRunner", "solve_ivp")
_COLUMNS = 3


def frontier(trials: list[Trial]) -> list[Trial]:
    """The trials that none beats on both time and error, quickest first."""
    kept: list[Trial] = []
    for trial in sorted(trials, key=lambda trial: trial.microseconds):
        if trial.error < (kept[-1].error if kept else 1e-2):
            kept.append(trial)
    return kept


def _draw_race(axes: Axes, race: Race) -> None:
    for name in race.best:
        points = frontier([trial for trial in race.trials if trial.solver == name])
        errors, times = [max(p.error, 1e-15) for p in points], [p.microseconds for p in points]
        axes.loglog(errors, times, "o-", ms=3, label=name, color=COLOURS[_ORDER.index(name)])
    axes.set_xlim(1e-3, 1e-13)
    axes.set_xticks([1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"1e{math.log10(value):.0f}"))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)


def save_diagram(races: Mapping[str, Race], path: Path) -> None:
    columns, rows = min(len(races), _COLUMNS), math.ceil(len(races) / _COLUMNS)

    def draw(figure: Figure) -> None:
        lines: dict[str, Any] = {}
        for place, (title, race) in enumerate(races.items(), 1):
            axes = figure.add_subplot(rows, columns, place, title=title)
            _draw_race(axes, race)
            lines |= {str(line.get_label()): line for line in axes.lines}
        figure.supxlabel("relative error, 99th percentile", fontsize=9)
        figure.supylabel("microseconds a member, one core", fontsize=9)
        figure.legend(
            list(lines.values()), list(lines), loc="outside upper center", ncols=2 * columns + 1
        )

    drawn(draw, (3.0 * columns + 1, 2.4 * rows + 0.9)).savefig(path, dpi=110)

"""Time courses, with any data drawn over them."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from ...errors import shorten
from ...model.strata.dimensions import split_name
from ..contents import ReportTable, Section
from ..figures.panels import Panel, key, panel_plots
from ..figures.series_axes import time_axis
from ..figures.style import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ...analysis.named_runs import NamedRun, TrajectoryFindings

_DASHES = ("-", "--", ":", "-.")
_DECADES = 12  # on a log scale; a tail that dies out would otherwise flatten the rest


def sections(result: TrajectoryFindings) -> list[Section]:
    runs, log = result.runs, result.keys.log
    labels = list(next(iter(runs.values())).curves)
    if result.keys.panels == "runs":
        groups = {name: {label: (run, label) for label in labels} for name, run in runs.items()}
    else:
        groups = {label: {name: (run, label) for name, run in runs.items()} for label in labels}
    panels = [
        Panel(title, partial(_draw, lines, log), split_name(title)[0])
        for title, lines in groups.items()
    ]
    caption = "The model, day by day."
    if any(run.data for run in runs.values()):
        caption += " Dots are data."
    plots = panel_plots("curves", caption, panels, 3.4 if len(panels) == 1 else 2.6)
    tables = [ReportTable(name, *entry) for name, entry in result.titled_tables().items()]
    daily = result.curves.reset_index(allow_duplicates=True)
    if any(run.start for run in runs.values()):
        dates = [str(day.date()) for run in runs.values() for day in run.when(run.curves.index)]
        daily.insert(2, "date", dates, allow_duplicates=True)
    return [Section("Simulation", (), plots, [*tables, ReportTable("curves", "Every day.", daily)])]


def _draw(lines: dict[str, tuple[NamedRun, str]], log: bool, axes: Axes) -> None:
    drawn: list[pd.Series] = []
    for number, (name, (run, label)) in enumerate(lines.items()):
        turn, colour = divmod(number, len(COLOURS))
        curve, dash = run.curves[label], _DASHES[turn % len(_DASHES)]
        axes.plot(run.when(curve.index), curve, dash, color=COLOURS[colour], label=key(name))
        data = run.data.get(label)
        if data is not None and not any(data.equals(other) for other in drawn):
            shared = all(data.equals(other.data.get(of)) for other, of in lines.values())
            shade = "#666666" if shared else COLOURS[colour]
            axes.plot(run.when(data.index), data, ".", color=shade, ms=2.5, alpha=0.6, zorder=1)
            drawn.append(data)
    ends = [time for run, _ in lines.values() for time in run.when(run.curves.index[[0, -1]])]
    time_axis(axes, pd.Index(sorted(ends)), month_ticks=(2, 5))
    if isinstance(ends[0], pd.Timestamp):
        axes.tick_params("x", labelsize=8)
    if len(lines) == 1 and name == label and axes.get_title() != label:
        axes.set_ylabel(shorten(label, 30))  # no legend names it
    if log and axes.dataLim.y1 > 0:
        axes.set_yscale("log", nonpositive="mask")
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.yaxis.set_minor_formatter(lambda value, _: "")
        top = axes.dataLim.y1
        axes.set_ylim(max(axes.dataLim.minposy, top * 10.0**-_DECADES) / 2, 2 * top)

"""Bifurcation diagrams."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from ..figures.style import COLOURS
from ..section import Plot, ReportTable, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...analysis.thresholds.bifurcation.result import BifurcationFindings

_MARKERS = {"transcritical": "o", "fold": "s", "hopf": "D", "border": "^"}
_LINES: dict[bool, tuple[str, Any, str]] = {
    True: (COLOURS[0], "-", "stable"),
    False: (COLOURS[1], "--", "unstable"),
}


def sections(result: BifurcationFindings) -> list[Section]:
    title, points = result.printed_tables()[0]
    plots, tables = [], [ReportTable("points", "Special points; periods are in days", points)]
    for number, label in enumerate(result.shown if result.branches else ()):
        name = "diagram" if number == 0 else f"diagram_{number + 1}"
        caption = f"{label} at equilibrium against {result.parameter}."
        plots.append(Plot(name, caption, partial(_diagram, result, label, False)))
        if _follows_r0(result):
            caption = f"{label} at equilibrium against R0, as {result.parameter} changes."
            plots.append(Plot(f"{name}_R0", caption, partial(_diagram, result, label, True)))
    frames = [
        pd.DataFrame({"branch": number, "value": b.values, "R0": b.r0, "stable": b.stable}).join(
            pd.DataFrame(b.states), rsuffix=" (state)"
        )
        for number, b in enumerate(result.branches, 1)
    ]
    if frames:
        tables.append(ReportTable("branches", "The branches", pd.concat(frames, ignore_index=True)))
    return [Section("Bifurcations", [f"{title}."], plots, tables)]


def _follows_r0(result: BifurcationFindings) -> bool:
    """R0 can stand for the parameter only if it moves one way with it."""
    values = np.concatenate([branch.values for branch in result.branches])
    numbers = np.concatenate([branch.r0 for branch in result.branches])[np.argsort(values)]
    numbers = numbers[np.isfinite(numbers)]
    if len(numbers) < 0.9 * len(values) or np.ptp(numbers) <= 1e-6 * numbers.max():
        return False
    changes = np.diff(numbers) / np.ptp(numbers)
    return bool((changes > -1e-9).all() or (changes < 1e-9).all())


def _diagram(result: BifurcationFindings, label: str, by_r0: bool, figure: Figure) -> None:
    ax, expr, top = figure.subplots(), result.shown[label], 0.0
    for branch in result.branches:
        x = branch.r0 if by_r0 else branch.values
        y = result.height(expr, branch.values, branch.states)
        top = max(top, np.nanmax(y, initial=0.0))
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(branch.stable)) + 1, len(x)]):
            colour, style, _ = _LINES[bool(branch.stable[start])]
            ax.plot(x[start:stop], y[start:stop], style, color=colour, linewidth=1.6)
    key = [Line2D([], [], color=c, linestyle=s, label=name) for c, s, name in _LINES.values()]
    heights, named = [], set()
    for point in result.points:
        where = point.r0 if by_r0 else point.value
        heights.append(result.height(expr, point.value, point.state)[0])
        kind = point.kind.replace("hopf", "Hopf")
        name = ", ".join(filter(None, [kind, point.direction or point.criticality]))
        look: Any = {
            "marker": _MARKERS[point.kind],
            "color": "black",
            "mfc": "white",
            "ls": "",
            "ms": 6,
        }
        ax.plot(where, heights[-1], zorder=3, **look)
        text = f"{kind} {where:.4g}"
        ax.annotate(text, (where, heights[-1]), (7, 5), textcoords="offset points", fontsize=8)
        if name not in named:
            named.add(name)
            key.append(Line2D([], [], label=name, **look))  # type: ignore[arg-type]
    lowest = min((height for height in heights if height > 0), default=top)
    if top > 30 * lowest:
        # Smooth, where the usual symmetric logarithm would draw a corner that is not there.
        width = 10 ** np.floor(np.log10(max(lowest, 1e-6 * top)))
        limits = ax.get_ylim()
        ax.set_yscale("asinh", linear_width=width / 2)
        ax.set_yticks([0, *(width * 10 ** np.arange(np.floor(np.log10(top / width)) + 1))])
        ax.set_ylim(-0.15 * width if limits[0] > -0.06 * top else None, 1.4 * top)
        ax.minorticks_off()
        ax.yaxis.set_major_formatter("{x:g}")
        label += "\n(logarithmic, but linear near 0)"
    low, high = result.bounds
    if not by_r0 and low > 0 and high > 100 * low:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="R0" if by_r0 else result.parameter, ylabel=label)
    figure.legend(handles=key, loc="outside lower center", ncols=min(len(key), 3))

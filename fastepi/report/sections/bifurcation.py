"""Bifurcation diagrams."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from ..contents import Plot, ReportTable, Section
from ..figures.style import COLOURS, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...analysis.thresholds.bifurcation.result import BifurcationFindings, Branch

_POINTS = {  # each kind's name and marker
    "transcritical": ("transcritical", "o"),
    "fold": ("fold", "s"),
    "hopf": ("Hopf", "D"),
    "border": ("border", "^"),
}
_LINES: dict[bool, tuple[str, Literal["-", "--"], str]] = {
    True: (COLOURS[0], "-", "stable"),
    False: (COLOURS[1], "--", "unstable"),
}
_LABEL_SIZE = (0.15, 0.05)  # as shares of the axes
_ROUNDING = 1e-9  # of the range of R0


def sections(result: BifurcationFindings) -> list[Section]:
    title, points = result.printed_tables()[0]
    plots, tables = [], [ReportTable("points", "Special points; periods are in days", points)]
    if result.branches:
        plots = _plots(result)
        frames = [_branch_table(number, b) for number, b in enumerate(result.branches, 1)]
        tables.append(ReportTable("branches", "The branches", pd.concat(frames, ignore_index=True)))
    return [Section("Bifurcations", [f"{title}."], plots, tables)]


def _plots(result: BifurcationFindings) -> list[Plot]:
    plots = []
    for number, label in enumerate(result.shown):
        name = "diagram" if number == 0 else f"diagram_{number + 1}"
        caption = f"{label} at equilibrium against {result.parameter}."
        plots.append(Plot(name, caption, partial(_diagram, result, label, False)))
        if _follows_r0(result):
            caption = f"{label} at equilibrium against R0, as {result.parameter} changes."
            plots.append(Plot(f"{name}_R0", caption, partial(_diagram, result, label, True)))
    return plots


def _branch_table(number: int, branch: Branch) -> pd.DataFrame:
    own = {"branch": number, "value": branch.values, "R0": branch.r0, "stable": branch.stable}
    states = {f"{name} (state)" if name in own else name: x for name, x in branch.states.items()}
    return pd.DataFrame({**own, **states})


def _follows_r0(result: BifurcationFindings) -> bool:
    """R0 can stand for the parameter only if it moves one way with it."""
    values = np.concatenate([branch.values for branch in result.branches])
    numbers = np.concatenate([branch.r0 for branch in result.branches])[np.argsort(values)]
    numbers = numbers[np.isfinite(numbers)]
    mostly_defined = len(numbers) >= 0.9 * len(values)
    if not mostly_defined or np.ptp(numbers) <= 1e-6 * numbers.max():
        return False
    changes = np.diff(numbers) / np.ptp(numbers)
    return bool((changes > -_ROUNDING).all() or (changes < _ROUNDING).all())


def _diagram(result: BifurcationFindings, label: str, by_r0: bool, figure: Figure) -> None:
    ax, expr, top = figure.subplots(), result.shown[label], 0.0
    for branch in result.branches:
        x = branch.r0 if by_r0 else branch.values
        y = result.height(expr, branch.values, branch.states)
        top = max(top, np.nanmax(y, initial=0.0))
        changes = np.flatnonzero(np.diff(branch.stable)) + 1  # of stability
        for start, stop in pairwise([0, *changes, len(x)]):
            colour, style, _ = _LINES[bool(branch.stable[start])]
            ax.plot(x[start:stop], y[start:stop], style, color=colour, linewidth=1.6)
    key = {n: Line2D([], [], color=c, linestyle=s, label=n) for c, s, n in _LINES.values()}
    heights, labels = [], []
    for point in result.points:
        where = point.r0 if by_r0 else point.value
        heights.append(result.height(expr, point.value, point.state)[0])
        kind, marker = _POINTS[point.kind]
        name = ", ".join(filter(None, [kind, point.direction or point.criticality]))
        (dot,) = ax.plot(where, heights[-1], marker, c="black", mfc="white", zorder=3, label=name)
        key.setdefault(name, dot)
        labels.append((f"{kind} {where:.4g}", (where, heights[-1])))
    lowest = min((height for height in heights if height > 0), default=top)
    if top > 30 * lowest:
        _logarithmic_heights(ax, lowest, top)
        label += "\n(logarithmic, but linear near 0)"
    low, high = result.bounds
    if not by_r0 and low > 0 and high > 100 * low:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="R0" if by_r0 else result.parameter, ylabel=label)
    _label_points(ax, labels)
    legend_below(ax, list(key.values()))


def _label_points(ax: Axes, labels: list[tuple[str, tuple[float, float]]]) -> None:
    """Labels that would overlap are joined, beside the first of their points."""
    ax.autoscale_view()
    to_shares = (ax.transData - ax.transAxes).transform
    groups: dict[tuple[float, float], list[str]] = {}
    for text, place in labels:
        near = (x for x in groups if (abs(to_shares(x) - to_shares(place)) < _LABEL_SIZE).all())
        groups.setdefault(next(near, place), []).append(text)
    for place, texts in groups.items():
        ax.annotate(", ".join(texts), place, (9, 5), textcoords="offset points", fontsize=8)


def _logarithmic_heights(ax: Axes, lowest: float, top: float) -> None:
    """An asinh scale: the usual symlog would draw a corner that is not there."""
    width = 10 ** np.floor(np.log10(max(lowest, 1e-6 * top)))  # of the linear part
    has_negatives = ax.get_ylim()[0] <= -0.06 * top  # lower than the margin alone would reach
    ax.set_yscale("asinh", linear_width=width / 2)
    ax.set_yticks([0, *(width * 10 ** np.arange(np.floor(np.log10(top / width)) + 1))])
    ax.set_ylim(None if has_negatives else -0.15 * width, 1.4 * top)
    ax.minorticks_off()
    ax.yaxis.set_major_formatter("{x:g}")

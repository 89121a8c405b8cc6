"""R0, its parts and its elasticities."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from ..contents import Plot, ReportTable, Section
from ..figures.style import COLOURS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ...analysis.thresholds.reproduction.result import ReproductionFindings

_MOST_BARS = 30
_MOST_NAMES = 24


def sections(result: ReproductionFindings) -> list[Section]:
    shown = ", ".join(result.infected[:_MOST_NAMES])
    if len(result.infected) > _MOST_NAMES:
        shown += " ..."
    paragraphs = [f"R0 is {result.value:.6g}. The infected states are {shown}."]
    if result.formula:
        paragraphs += [f"R0 = {result.formula}", f"In LaTeX: {result.latex}"]
    plots = []
    ranked = result.table[result.table.elasticity.abs() > 0].head(_MOST_BARS)
    if len(ranked):
        caption = "The percentage by which R0 changes when a parameter rises by 1%."
        bars = partial(_bars, list(ranked.parameter), list(ranked.elasticity), "elasticity of R0")
        plots.append(Plot("elasticities", caption, bars, (7.0, 0.9 + 0.24 * len(ranked))))
    parts = result.parts.sort_values("value", ascending=False).head(_MOST_BARS)
    if len(parts) > 1:
        labels = [
            f"{flow}, by {state}" for flow, state in zip(parts.flow, parts.infectious, strict=True)
        ]
        caption = "R0 by infection flow and by the state that infects."
        bars = partial(_bars, labels, list(parts.value), "part of R0")
        plots.append(Plot("parts", caption, bars, (7.0, 0.9 + 0.24 * len(parts))))
    tables = [
        ReportTable(name, title, frame) for name, (title, frame) in result.titled_tables().items()
    ]
    if result.effective_by_day is not None:
        caption = "The effective reproduction number along a run from the initial state."
        plots.append(Plot("effective", caption, partial(_effective, result.effective_by_day)))
        tables.append(
            ReportTable(
                "effective", "Effective number by day", result.effective_by_day.reset_index()
            )
        )
    return [Section("Reproduction number", paragraphs, plots, tables)]


def _bars(labels: list[str], values: list[float], axis: str, figure: Figure) -> None:
    ax = figure.subplots()
    colours = [COLOURS[1] if value > 0 else COLOURS[0] for value in values]
    ax.bar_label(ax.barh(labels, values, color=colours), fmt="%.3g", padding=3, fontsize=8)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.margins(x=0.15, y=0.02)
    ax.invert_yaxis()
    ax.set_xlabel(axis)


def _effective(numbers: pd.Series, figure: Figure) -> None:
    ax = figure.subplots()
    ax.plot(numbers.index, numbers.to_numpy())
    ax.axhline(1, color="black", linewidth=0.8, linestyle=":")
    ax.set(xlabel="day", ylabel="effective reproduction number", ylim=(0, None))

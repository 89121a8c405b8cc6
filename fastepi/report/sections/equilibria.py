"""Equilibria and their eigenvalues."""

from __future__ import annotations

from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from ..contents import Plot, ReportTable, Section
from ..figures.style import legend_below

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...analysis.thresholds.equilibria import EquilibriumFindings


def sections(result: EquilibriumFindings) -> list[Section]:
    stable = sum(one.stable for one in result.found)
    paragraphs = [
        f"Equilibria found: {len(result.found)}. Stable: {stable}. The growth rate, per day, and "
        "the period, in days, are those of the leading eigenvalue."
    ]
    caption = "Eigenvalues of the Jacobian. An equilibrium with one in the shaded half is unstable."
    drawable = any(np.abs(one.eigenvalues).max(initial=0) > 0 for one in result.found)
    plots = [Plot("eigenvalues", caption, partial(_eigenvalues, result))] if drawable else []
    tables = [ReportTable(title.lower(), title, frame) for title, frame in result.printed_tables()]
    return [Section("Equilibria", paragraphs, plots, tables)]


def _eigenvalues(result: EquilibriumFindings, figure: Figure) -> None:
    ax = figure.subplots()
    for number, (one, marker) in enumerate(zip(result.found, cycle("os^Dv"), strict=False), 1):
        label = f"{number}: {one.kind}, {one.stability}"
        ax.plot(one.eigenvalues.real, one.eigenvalues.imag, marker, fillstyle="none", label=label)
    real = np.abs(np.concatenate([one.eigenvalues.real for one in result.found]))
    if real.max() > 0:
        smallest = max(real[real > 0].min(), 1e-7 * real.max())
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(smallest)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(axis="x", rotation=45)
    left, right = ax.get_xlim()
    right = max(right, real[real > 0].min(initial=1.0))
    ax.axvspan(0, right, color="0.93", zorder=0)
    ax.set(xlim=(left, right), xlabel="real part, per day", ylabel="imaginary part, per day")
    legend_below(ax, ax.lines)

"""Growth curves against the data that they were fitted to."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...analysis.series.curves import Curve, CurveFindings
from ...common.arrays import Array
from ...data.series import as_durations, credit_lines
from ..contents import Plot, ReportTable, Section
from ..figures.series_axes import count_ticks, panels, panels_size, time_axis
from ..figures.style import COLOURS

_LINE_POINTS = 200


def _place(curve: Curve, axes: Axes, x: Array) -> np.ndarray:
    """Label the horizontal axis, and give the positions of `x` on it."""
    if curve.solution.shape.power:
        axes.set_xlabel("X(t)")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
        count_ticks(axes.xaxis)
        return x
    time_axis(axes, curve.times)
    if curve.observed.dated:
        return np.asarray(np.datetime64(str(curve.range.first), "s") + as_durations(x))
    return x + curve.range.first_day(curve.observed)


def _draw_fit(lag: int, curve: Curve, axes: Axes) -> None:
    x = np.linspace(curve.x.min(), curve.x.max(), _LINE_POINTS)
    value, margin = curve.solution.band(x)
    line, points = _place(curve, axes, x), _place(curve, axes, curve.x)
    axes.plot(points, curve.y, "o", color="0.25", markersize=2.5, alpha=0.7)
    axes.fill_between(
        line, value - margin, value + margin, color=COLOURS[0], alpha=0.25, linewidth=0
    )
    axes.plot(line, value, color=COLOURS[0], linewidth=1.2)
    estimates = curve.estimates()
    lines = [f"b = {estimates['b'][0]:.4g}", f"R\u00b2 = {curve.scores()['R2']:.4f}"]
    for name in ("doubling", "halving"):
        if f"{name}_time" in estimates:
            lines.append(f"{name} in {estimates[f'{name}_time'][0]:.3g} days")
    rising = value[-1] >= value[0]
    corner = (0.04 if rising else 0.96, 0.96)
    axes.text(
        *corner,
        "\n".join(lines),
        transform=axes.transAxes,
        va="top",
        ha="left" if rising else "right",
    )
    if curve.solution.shape.power:
        axes.set_ylabel(f"X(t + {lag})")


def _draw_residuals(curve: Curve, axes: Axes) -> None:
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.plot(_place(curve, axes, curve.x), curve.solution.residuals, "o", markersize=2.5)


def _draw(curves: list[Curve], draw_panel: Callable[[Curve, Axes], None], figure: Figure) -> None:
    one_series = len(curves) > 1 and len({curve.series for curve in curves}) == 1
    if one_series:
        figure.suptitle(curves[0].series)
    titles = [curve.range.name if one_series else curve.title for curve in curves]
    for curve, axes in zip(curves, panels(figure, titles), strict=True):
        draw_panel(curve, axes)
        count_ticks(axes.yaxis)


def sections(result: CurveFindings) -> list[Section]:
    curves, keys = result.curves, result.keys
    share, size = f"{keys.confidence * 100:g}%", panels_size(len(curves))
    text = f"{result.formula}, fitted by least squares. "
    if keys.form == "exponential":
        text += "t counts days from the start of each range. A doubling time is ln 2 / b, in days. "
    text += "Intervals take the errors to be independent"
    text += "." if keys.robust else " and of one size."
    fits = partial(_draw, curves, partial(_draw_fit, keys.lag or 1))
    plots = [
        Plot(
            "curves",
            f"The data, and the fitted curve with its {share} confidence band.",
            fits,
            size,
        ),
        Plot(
            "residuals", "The data less the curve.", partial(_draw, curves, _draw_residuals), size
        ),
    ]
    tables = [
        ReportTable("estimates", f"Estimates, with {share} intervals.", result.table),
        ReportTable("scores", "Quality of fit.", result.scores),
    ]
    return [
        Section("Growth curves", [text, *credit_lines(c.observed for c in curves)], plots, tables)
    ]

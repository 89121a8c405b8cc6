"""Panels and axes for figures of series over time."""

import textwrap

import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from .panels import add_panels, grid_shape

_MOST_DAYS_BY_DAY = 100  # a longer axis is marked in months


def panels_size(count: int) -> tuple[float, float]:
    return (7.0, 4.0) if count == 1 else (9.0, 2.8 * grid_shape(count)[0] + 0.3)


def panels(figure: Figure, titles: list[str]) -> list[Axes]:
    found = add_panels(figure, len(titles))
    for axes, title in zip(found, titles, strict=True):
        axes.set_title(textwrap.fill(title, 80 if len(titles) == 1 else 32))
    return found


def time_axis(axes: Axes, index: pd.Index, month_ticks: tuple[int, int] = (3, 7)) -> None:
    """Mark the horizontal axis for these dates or day numbers, which are in order.

    An axis marked in months aims at a number of ticks in the range `month_ticks`.
    """
    if not isinstance(index, pd.DatetimeIndex):
        axes.set_xlabel("day")
        return
    first, last = index[0], index[-1]
    days = (last - first).days
    if days > _MOST_DAYS_BY_DAY:
        fewest, most = month_ticks
        axes.xaxis.set_major_locator(dates.AutoDateLocator(minticks=fewest, maxticks=most))
        axes.xaxis.set_major_formatter(dates.DateFormatter("%b\n%Y"))
    else:
        axes.xaxis.set_major_locator(ticker.MultipleLocator(days // 4 + 1, dates.date2num(first)))
        axes.xaxis.set_major_formatter(dates.DateFormatter("%d %b"))
        axes.set_xlabel(str(first.year) if first.year == last.year else f"{first.year}-{last.year}")


def count_ticks(axis: Axis, log: bool = False) -> None:
    """Plain numbers with thousands marked; the default for log axes needs TeX-like markup."""
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.10g}"))
    if log:
        axis.set_minor_formatter(ticker.NullFormatter())
        low, high = axis.get_view_interval()
        if high < 100 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))

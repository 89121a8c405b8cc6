"""Panels and axes for figures of observed series."""

import math
import textwrap
from typing import Any

import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_MAX_COLUMNS = 3


def _grid(count: int) -> tuple[int, int]:
    columns = 2 if count == 4 else min(count, _MAX_COLUMNS)
    return math.ceil(count / columns), columns


def panels_size(count: int) -> tuple[float, float]:
    return (7.0, 4.0) if count == 1 else (9.0, 2.8 * _grid(count)[0] + 0.3)


def panels(figure: Figure, titles: list[str]) -> list[Axes]:
    found = [figure.add_subplot(*_grid(len(titles)), place + 1) for place in range(len(titles))]
    for axes, title in zip(found, titles, strict=True):
        axes.set_title(textwrap.fill(title, 80 if len(titles) == 1 else 32))
    return found


def time_axis(axes: Axes, index: pd.Index) -> None:
    if isinstance(index, pd.DatetimeIndex):
        days = (index[-1] - index[0]).days
        short = days <= 100
        locator: ticker.Locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        if short:
            locator = ticker.MultipleLocator(days // 4 + 1, dates.date2num(index[0]))
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.DateFormatter("%d %b" if short else "%b\n%Y"))
        if short:
            axes.set_xlabel("-".join(dict.fromkeys(str(index[end].year) for end in (0, -1))))
    else:
        axes.set_xlabel("day")


def count_ticks(axis: Any, log: bool = False) -> None:
    """Plain numbers with thousands marked; the default for log axes needs TeX-like markup."""
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.10g}"))
    if log:
        axis.set_minor_formatter(ticker.NullFormatter())
        low, high = axis.get_view_interval()
        if high < 100 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))

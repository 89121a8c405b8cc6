"""A look at the data themselves: levels, changes and growth, whole or range by range."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ...common.arrays import EXACT_INTEGERS, Mask
from ...common.schema import Whole
from ...data.options import Time
from ...data.series import DataSeries, time_at
from ...errors import InputError
from ..findings import Findings
from .ranges import SeriesKeys, TimeRange, data_notes, read_ranges, read_series, whole_range

PlotName = Literal["values", "comparison", "ranges", "change", "growth", "heatmap"]


class DescribeKeys(SeriesKeys):
    average: Whole | None = Field(None, ge=2)
    centered: bool = False
    plots: list[PlotName] | None = Field(None, min_length=1)


def _with_change_and_growth(series: DataSeries, average: DataSeries | None) -> pd.DataFrame:
    """`change` is new cases a day, whether the series counts them or sums them."""
    values = series.values
    if series.counts:
        change = values / series.periods
    else:
        change = np.concatenate([[np.nan], np.diff(values) / np.diff(series.days)])
    before = np.concatenate([[np.nan], np.where(series.unbroken, change[:-1], np.nan)])
    defined = (before > 0) & (change >= 0)
    growth = np.divide(change, before, out=np.full(len(change), np.nan), where=defined)
    frame = pd.DataFrame({"value": values, "change": change, "growth": growth}, series.index)
    return (
        frame if average is None else frame.assign(average=pd.Series(average.values, average.index))
    )


class SeriesFindings(Findings):
    """`table` summarises each series and range; `values` has every date."""

    def __init__(
        self,
        keys: DescribeKeys,
        series: Mapping[str, DataSeries],
        averages: Mapping[str, DataSeries],
        ranges: list[TimeRange],
    ) -> None:
        self.keys, self.series, self.ranges = keys, series, ranges
        self.frames = {
            name: _with_change_and_growth(each, averages.get(name)) for name, each in series.items()
        }
        self.notes = data_notes(series)

    @property
    def table(self) -> pd.DataFrame:
        rows = [
            {"series": name, "range": span.name, **_summary(each, span.holds(each))}
            for name, each in self.series.items()
            for span in self.ranges or [whole_range(each)]
        ]
        frame = pd.DataFrame(rows)
        if not any(each.counts for each in self.series.values()):
            frame = frame.drop(columns="sum")
        return frame if self.ranges else frame.drop(columns="range")

    @property
    def values(self) -> pd.DataFrame:
        """For each series and date: value, change per day, growth factor and moving average."""
        return pd.concat(self.frames, names=["series"]).reset_index()


def _summary(series: DataSeries, inside: Mask) -> dict[str, Time]:
    times, values = series.index[inside], series.values[inside]
    return {
        "from": time_at(times, 0),
        "to": time_at(times, -1),
        "n": len(values),
        "mean": values.mean(),
        "min": _tidy(values.min()),
        "peak": _tidy(values.max()),
        "peak_time": time_at(times, int(values.argmax())),
        "last": _tidy(values[-1]),
        "sum": _tidy(values.sum()) if series.counts else np.nan,
    }


def _tidy(value: float) -> float:
    """Counts as integers, so that they are printed in full."""
    return int(value) if float(value).is_integer() and abs(value) < EXACT_INTEGERS else value


def describe_series(keys: DescribeKeys, folder: Path) -> SeriesFindings:
    if "ranges" in (keys.plots or ()) and not keys.ranges:
        raise InputError("the plot 'ranges' needs [describe.ranges]", "[describe] plots")
    series = read_series(keys, folder, "describe")
    averages = {}
    if keys.average or keys.centered:  # read again, so that values before `from` count too
        smoothing = {"average": keys.average, "centered": keys.centered}
        averages = read_series(keys, folder, "describe", **smoothing)
    return SeriesFindings(keys, series, averages, read_ranges(keys, series, "describe"))

"""The series and date ranges of a study that needs no model."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...common.schema import Schema, place_of
from ...data.options import Time, read_time
from ...data.reading import as_table, read_source
from ...data.series import day_of, days_of
from ...errors import InputError, located

_ORIGINS = ("file", "name", "values", "dates")


class SeriesKeys(Schema):
    data: Any = None  # one series or, beside `series`, the keys that they share
    series: dict[str, Any] = {}
    ranges: dict[str, Any] = {}


@dataclass(frozen=True)
class Range:
    name: str
    first: Time
    last: Time

    def start(self, series: pd.Series) -> float:
        return day_of(self.first, is_dated(series), "ranges")

    def holds(self, series: pd.Series) -> NDArray[np.bool_]:
        days = days_of(series.index)
        return (days >= self.start(series)) & (
            days <= day_of(self.last, is_dated(series), "ranges")
        )


def is_dated(series: pd.Series) -> bool:
    return isinstance(series.index, pd.DatetimeIndex)


def time_at(series: pd.Series, place: int) -> Any:
    """A date or a day number, as tables show it."""
    time = series.index[place]
    return time.date() if is_dated(series) else time.item() if hasattr(time, "item") else time


def follows(series: pd.Series) -> NDArray[np.bool_]:
    """Whether each value but the first comes straight after the one before, and is like it."""
    periods, steps = np.array(series.attrs["period"]), np.diff(days_of(series.index))
    longer, shorter = np.maximum(periods[1:], periods[:-1]), np.minimum(periods[1:], periods[:-1])
    return np.asarray((steps <= longer * (1 + 1e-9)) & (longer < 1.5 * shorter))


def read_series(keys: SeriesKeys, folder: Path, job: str, **extra: Any) -> dict[str, pd.Series]:
    """Each series under its name. `extra` keys are added to every `data` table."""
    if keys.data is None and not keys.series:
        raise InputError("give one series as `data`, or several in `series`", f"[{job}]")
    with located(place_of(job, "data")):
        shared = {} if keys.data is None else as_table(keys.data, folder)
    if not keys.series:
        only = read_source(shared | extra, folder, job, "data")
        return {str(only.name): only}
    found = {}
    for name, source in keys.series.items():
        with located(place_of(job, "series", name)):
            table = as_table(source, folder)
        own = any(key in table for key in _ORIGINS)
        merged = {k: v for k, v in shared.items() if not (own and k in _ORIGINS)} | table | extra
        if all(isinstance(each.get("where"), Mapping) for each in (shared, table)):
            merged["where"] = {**shared["where"], **table["where"]}
        found[name] = read_source(merged, folder, job, "series", name)
    if len(set(map(is_dated, found.values()))) > 1:
        raise InputError("some series have dates and others day numbers", place_of(job, "series"))
    return found


def read_ranges(keys: SeriesKeys, series: Mapping[str, pd.Series], job: str) -> list[Range]:
    ranges = []
    for name, bounds in keys.ranges.items():
        with located(place_of(job, "ranges", name)):
            if not isinstance(bounds, list | tuple) or len(bounds) != 2:
                raise InputError("expected [first, last], as dates or day numbers")
            each = Range(name, *map(read_time, bounds))
            for label, values in series.items():
                if not each.holds(values).any():
                    span = f"{time_at(values, 0)} to {time_at(values, -1)}"
                    raise InputError(f"holds no value of {label}, which runs from {span}")
            ranges.append(each)
    return ranges


def whole_range(series: pd.Series) -> Range:
    first, last = (time_at(series, place) for place in (0, -1))
    return Range("", *(t if isinstance(t, datetime.date) else float(t) for t in (first, last)))


def data_notes(series: Mapping[str, pd.Series]) -> list[str]:
    return [f"{name}: {note}" for name, each in series.items() for note in each.attrs["notes"]]


def credits(series: Iterable[pd.Series]) -> list[str]:
    given = dict.fromkeys(each.attrs["credit"] for each in series)
    return [f"Data: {credit}." for credit in given if credit]

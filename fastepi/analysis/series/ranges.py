"""The series and date ranges of a study that needs no model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...common.arrays import Mask
from ...common.schema import Schema, place_of, without
from ...data.options import Time, read_time, require_known_keys
from ...data.reading import as_table, read_source
from ...data.series import DataSeries, day_of, time_at
from ...errors import InputError, located

_ORIGINS = ("file", "name", "values", "dates")


class SeriesKeys(Schema):
    data: Any = None  # one series or, beside `series`, the keys that they share
    series: dict[str, Any] = {}
    ranges: dict[str, Any] = {}

    def check_data(self, kind: str) -> None:
        require_known_keys(self.data, kind, "data")
        for name, source in self.series.items():
            require_known_keys(source, kind, "series", name)


@dataclass(frozen=True)
class TimeRange:
    """Of dates or day numbers, with both ends included."""

    name: str
    first: Time
    last: Time

    def first_day(self, series: DataSeries) -> float:
        """On the scale of the series' days."""
        return day_of(self.first, series.dated, "ranges")

    def holds(self, series: DataSeries) -> Mask:
        first, last = self.first_day(series), day_of(self.last, series.dated, "ranges")
        return (series.days >= first) & (series.days <= last)


def read_series(keys: SeriesKeys, folder: Path, kind: str, **extra: Any) -> dict[str, DataSeries]:
    """Each series under its name. `extra` keys are added to every `data` table."""
    if keys.data is None and not keys.series:
        raise InputError("give one series as `data`, or several in `series`", f"[{kind}]")
    with located(place_of(kind, "data")):
        shared = {} if keys.data is None else as_table(keys.data, folder)
    if not keys.series:
        only = read_source(shared | extra, folder, kind, "data")
        return {only.name: only}
    found = {}
    for name, source in keys.series.items():
        with located(place_of(kind, "series", name)):
            table = as_table(source, folder)
        has_own_origin = any(key in table for key in _ORIGINS)
        merged = (without(shared, *_ORIGINS) if has_own_origin else shared) | table | extra
        if all(isinstance(each.get("where"), Mapping) for each in (shared, table)):
            merged["where"] = {**shared["where"], **table["where"]}
        found[name] = read_source(merged, folder, kind, "series", name)
    if len({series.dated for series in found.values()}) > 1:
        raise InputError("some series have dates and others day numbers", place_of(kind, "series"))
    return found


def read_ranges(keys: SeriesKeys, series: Mapping[str, DataSeries], kind: str) -> list[TimeRange]:
    ranges = []
    for name, bounds in keys.ranges.items():
        with located(place_of(kind, "ranges", name)):
            if not isinstance(bounds, list | tuple) or len(bounds) != 2:
                raise InputError("expected [first, last], as dates or day numbers")
            each = TimeRange(name, *map(read_time, bounds))
            for label, values in series.items():
                if not each.holds(values).any():
                    span = f"{time_at(values.index, 0)} to {time_at(values.index, -1)}"
                    raise InputError(f"holds no value of {label}, which runs from {span}")
            ranges.append(each)
    return ranges


def whole_range(series: DataSeries) -> TimeRange:
    return TimeRange("", time_at(series.index, 0), time_at(series.index, -1))


def data_notes(series: Mapping[str, DataSeries]) -> list[str]:
    return [f"{name}: {note}" for name, each in series.items() for note in each.notes]

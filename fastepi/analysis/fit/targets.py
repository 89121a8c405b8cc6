"""Observed series, placed on the model's days."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ... import limits
from ...common.arrays import Array
from ...common.schema import place_of
from ...data.reading import read_source
from ...errors import InputError
from ...expressions.graph import symbols
from ...expressions.parser import parse
from ...model.core import ModelCore
from ...study.spec import StudySpec
from .settings import FitKeys, SeriesEntry

Days = NDArray[np.int64]

DAILY, TOTAL = (re.compile(rf"\b{function}\s*\(") for function in ("daily", "total"))
_LONGEST_AVERAGE = 120  # days
_MOST_FALLS = 0.05  # share of a running total's steps that may be corrections


@dataclass(frozen=True)
class Target:
    """Value i is the sum of `observe` over the `spans[i]` days that end on `days[i]`."""

    name: str
    observe: str
    place: str  # of `observe` in the study
    weight: float
    days: Days
    spans: Days
    values: Array
    credit: str = ""
    average: int = 1  # values in each moving average
    spacing: int = 1  # the usual days between values
    lag: int = 0  # days by which a centred average reaches ahead
    differenced: bool = False  # `observe` is a running total, and the values are its increments
    tally: bool = False  # a running total that the model keeps as a state

    @property
    def counts(self) -> bool:
        return self.differenced or bool(DAILY.search(self.observe))

    @property
    def accumulates(self) -> bool:
        return self.tally or (not self.differenced and bool(TOTAL.search(self.observe)))

    def only(self, kept: NDArray[np.bool_]) -> Target:
        return replace(self, days=self.days[kept], spans=self.spans[kept], values=self.values[kept])

    def sample(self, grid: Array) -> Array:
        """From the model's values day by day, on the last axis, to those of the observations."""
        ends = self.days + self.lag
        sampled = grid[..., ends]
        for back in range(1, int(self.spans.max(initial=1))):
            longer = self.spans > back
            sampled[..., longer] += grid[..., ends[longer] - back]
        return sampled


@dataclass(frozen=True)
class Observations:
    fitted: list[Target]
    held_out: list[Target]
    start: datetime.date | None
    horizon: int  # the last day of the forecast, or of the data
    notes: list[str]


def read_observations(study: StudySpec, settings: FitKeys) -> Observations:
    entries: dict[tuple[str, ...], SeriesEntry]
    entries = {("fit.series", name): entry for name, entry in settings.series.items()} or {
        ("fit",): SeriesEntry(data=settings.data, observe=settings.observe or "")
    }
    sources = {p: read_source(entry.data, study.folder, *p, "data") for p, entry in entries.items()}
    dated = {isinstance(source.index, pd.DatetimeIndex) for source in sources.values()}
    if len(dated) > 1:
        raise InputError("some series have dates and others day numbers", "[fit.series]")
    notes = []
    for place, source in sources.items():
        for note in (*source.attrs["notes"], *_mismatch(entries[place], source)):
            if settings.loss == "squares" or not note.startswith("negative values are kept"):
                notes.append(f"{place[1]}: {note}" if len(sources) > 1 else note)
    first = min(_first_row(entries[p].data, sources[p], study.folder) for p in sources)
    origin, start = _origin(first, dated.pop(), study.start, settings.first_day, notes)
    everything = [
        _usable(_placed(sources[place], entry, place, origin), settings.loss, notes)
        for place, entry in entries.items()
    ]
    everything = [_as_tally(series, study.model, settings, notes) for series in everything]
    last = max(int(series.days[-1]) for series in everything)
    needed = last + settings.forecast
    if needed > limits.DAYS:
        raise InputError(f"day {needed:,} is past the limit of {limits.DAYS:,}", "[fit]")
    if study.days is not None and study.days < needed:
        what = "forecast runs" if settings.forecast else "data run"
        cause = f"the {what} to day {needed}; leave this key out, or end the data with 'to'"
        raise InputError(cause, "days")
    cut = last - settings.holdout
    fitted = [series.only(series.days <= cut) for series in everything]
    for series in fitted:
        if not len(series.days):
            raise InputError(f"this leaves nothing of {series.name} to fit", "[fit] holdout")
    held_out = [series.only(series.days > cut) for series in everything]
    return Observations(fitted, held_out, start, max(study.days or needed, 1), notes)


def _first_row(data: Any, source: pd.Series, folder: Path) -> float:
    """Differences and averages use up the first rows, which must not move t = 0."""
    using_up = {"cumulative", "total_before", "accumulate", "average", "centered", "negative"}
    if isinstance(data, dict) and using_up & set(data):
        source = read_source({k: v for k, v in data.items() if k not in using_up}, folder)
    return float(_day_numbers(source)[0])


def _mismatch(entry: SeriesEntry, source: pd.Series) -> list[str]:
    """New counts are often compared with a daily rate or a stock, but rarely with these data."""
    differenced = isinstance(entry.data, dict) and entry.data.get("cumulative")
    longer = source.attrs["counts"] and np.median(source.attrs["period"]) > 1
    if DAILY.search(entry.observe) or not (differenced or longer):
        return []
    return [
        f"the data are new counts per period, but are compared with {entry.observe} on one day; "
        "to compare them with what flowed in each period, observe daily(...)"
    ]


def _day_numbers(source: pd.Series) -> Array:
    if isinstance(source.index, pd.DatetimeIndex):
        return np.array([moment.toordinal() for moment in source.index], float)
    return np.asarray(source.index, float)


def _origin(
    first: float, dated: bool, start: datetime.date | None, first_day: int | None, notes: list[str]
) -> tuple[float, datetime.date | None]:
    """The day number that is t = 0, and its date."""
    if dated and start:
        if first_day is not None:
            raise InputError("'start' already says when t = 0 is", "[fit] first_day")
        return start.toordinal(), start
    if dated:
        if first - (first_day or 0) < 1:
            raise InputError("this puts t = 0 before the year 1", "[fit] first_day")
        start = datetime.date.fromordinal(int(first) - (first_day or 0))
        return start.toordinal(), start
    if first_day is None and start:
        return 0.0, start
    if first_day is None and first > 0 and first.is_integer():
        notes.append(
            f"the first row of data, day {first:g}, is taken as t = 0; "
            f"to keep the data's own days, set first_day = {first:g} in [fit]"
        )
    return first - (first_day or 0), start


def _placed(source: pd.Series, entry: SeriesEntry, place: tuple[str, ...], origin: float) -> Target:
    attrs, at = source.attrs, place_of(*place, "observe")
    times = _day_numbers(source) - origin
    if np.abs(times - times.round()).max() > 1e-9 or (np.diff(times) < 0.5).any():
        cause = "a fit needs at most one value a day, a whole number of days apart"
        raise InputError(cause, place_of(*place, "data"))
    if times[-1] > limits.DAYS:
        raise InputError(f"they span over {limits.DAYS:,} days", place_of(*place, "data"))
    if DAILY.search(entry.observe) and TOTAL.search(entry.observe):
        raise InputError("a series is either daily(...) or total(...), not both", at)
    if attrs.get("counts") and TOTAL.search(entry.observe):
        raise InputError("the data are new counts, not running totals: observe daily(...)", at)
    days = times.round().astype(np.int64)
    spans = np.ones_like(days)
    if DAILY.search(entry.observe) and "period" in attrs:
        spans = np.maximum(np.round(attrs["period"]).astype(np.int64), 1)
        spans[1:] = np.minimum(spans[1:], np.diff(days))
    spacing = max(int(np.median(np.diff(days))), 1) if len(days) > 1 else int(spans[0])
    average = int(attrs.get("average", 1))
    if average > 1 and average * spacing > _LONGEST_AVERAGE:
        cause = f"a fit takes moving averages of up to {_LONGEST_AVERAGE} days"
        raise InputError(cause, place_of(*place, "data"))
    return Target(
        name=place[1] if len(place) > 1 else entry.observe,
        observe=entry.observe,
        place=at,
        weight=entry.weight,
        days=days,
        spans=spans,
        values=source.to_numpy(float),
        credit=attrs.get("credit", ""),
        average=average,
        spacing=spacing,
        lag=(average - 1) // 2 * spacing if attrs.get("centered") else 0,
    )


def _usable(series: Target, loss: str, notes: list[str]) -> Target:
    """Without the values that the model or the loss cannot speak of."""
    if series.accumulates and loss != "squares":
        # Running totals share their errors; their increments are independent counts.
        days, spans, values = series.days[1:], np.diff(series.days), np.diff(series.values)
        series = replace(series, days=days, spans=spans, values=values, differenced=True)
        notes.append(f"{series.name} is a running total, so its increments are fitted and shown")
    first = series.days + series.lag - (series.average - 1) * series.spacing
    early = first < (series.spans if series.counts else 0)
    if early.all():
        raise InputError("no value of the data lies after t = 0", series.place)
    if early.any():
        short = int(((series.spans if series.counts else 0) - first).max())
        notes.append(
            f"{_count(early)} of {series.name} left out, for covering time before t = 0; to keep "
            f"all, start the model {short} day{'s' * (short > 1)} earlier, with start or first_day"
        )
    series = series.only(~early)
    if loss == "squares":
        return series
    negative = series.values < 0
    if negative.all():
        raise InputError(f"the {loss} loss needs counts, but every value is negative", series.place)
    if negative.any():
        notes.append(
            f"{_count(negative)} of {series.name} left out, for being negative. Any overcount that "
            "was being corrected stays in and biases the fit; see `negative`"
        )
    if np.mean(series.values % 1 != 0) > 0.5:
        notes.append(f"the {loss} loss is for counts, but {series.name} is not in whole numbers")
    return series.only(~negative)


def _as_tally(series: Target, model: ModelCore, settings: FitKeys, notes: list[str]) -> Target:
    """Marked, if it is a running total by another name. Each error then stays in all later data."""
    steps = np.diff(series.values)
    rising = steps.any() and np.mean(steps < 0) <= _MOST_FALLS
    if settings.intervals == "none" or not rising or not _only_collects(series.observe, model):
        return series
    if (settings.loss, settings.intervals, settings.noise) == ("squares", "bootstrap", "auto"):
        notes.append(
            f"{series.name} looks like a running total, so the intervals let its errors add up; "
            'if each value was measured afresh, set noise = "plain"'
        )
        return replace(series, tally=True)
    notes.append(
        f"{series.name} looks like a running total. If it is, its errors add up and these "
        "intervals are too narrow: observe daily(...), with cumulative = true in data"
    )
    return series


def _only_collects(observe: str, model: ModelCore) -> bool:
    """Whether it is made of states that nothing drains, such as the dead."""
    try:
        names = symbols(*model.expand(parse(observe)))
    except InputError:
        return False  # it has daily(...) or total(...), or a fault that is reported later
    states = [name for name in names if name in model.derivatives]
    return bool(states) and all(s not in symbols(model.derivatives[s]) for s in states)


def _count(chosen: NDArray[np.bool_]) -> str:
    return "1 value" if chosen.sum() == 1 else f"{chosen.sum()} values"

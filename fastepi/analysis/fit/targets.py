"""Observed series, placed on the model's days."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import limits
from ...common.arrays import Array, Mask
from ...common.schema import place_of, without
from ...data.reading import read_source
from ...data.series import EPOCH, DataSeries
from ...errors import InputError
from ...model.core import ModelCore
from ...study.spec import StudySpec
from .keys import FitKeys, SeriesEntry
from .observable import Observable

Days = NDArray[np.int64]

_LONGEST_AVERAGE = 120  # days
_MOST_FALLS = 0.05  # share of a running total's steps that may be corrections
_MONTH = range(28, 32)  # days
_ROUNDING = 1e-9  # days
# The keys of `data` that may take rows off the start of a series.
_SHORTENING = ("cumulative", "total_before", "accumulate", "average", "centered", "negative")


@dataclass(frozen=True)
class Target:
    """Value i is the sum of `observe` over the `spans[i]` days that end on `days[i]`."""

    name: str
    observe: Observable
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
    total_in_state: bool = False  # `observe` is a running total that is kept as a state

    @property
    def counts(self) -> bool:
        return self.differenced or self.observe.is_daily

    @property
    def accumulates(self) -> bool:
        return self.total_in_state or (not self.differenced and self.observe.is_total)

    @property
    def usual_span(self) -> int:
        """Also that of each forecast value."""
        return int(np.median(self.spans))

    @property
    def period(self) -> str:
        """What each value covers, in words; nothing for a level on one day."""
        least, most = int(self.spans.min()), int(self.spans.max())
        if not self.counts:
            words = "running total" if self.accumulates else ""
        elif least == most:
            words = _per(least)
        elif least in _MONTH and most in _MONTH:
            words = "per month"
        else:
            words = f"per {least} to {most} days"
        averaged = f"moving average of {self.average}" if self.average > 1 else ""
        return ", ".join(filter(None, (words, averaged)))

    @property
    def label(self) -> str:
        """For a reader, where `name` is a key."""
        if self.name != self.observe.text:
            return self.name
        return f"increments of {self.name}" if self.differenced else self.observe.counted()

    def only(self, kept: Mask) -> Target:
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

    def periods(self) -> list[str]:
        """For each series that is not a level, what its values cover: held out and forecast too."""
        periods = []
        for fitted, held in zip(self.fitted, self.held_out, strict=True):
            whole = replace(fitted, spans=np.r_[fitted.spans, held.spans])
            ahead = self.horizon >= np.r_[fitted.days, held.days][-1] + fitted.usual_span
            uneven = ahead and np.ptp(whole.spans)
            periods.append(
                whole.period + (f"; forecast {_per(fitted.usual_span)}" if uneven else "")
            )
        return periods


def read_observations(study: StudySpec, keys: FitKeys) -> Observations:
    entries: dict[tuple[str, ...], SeriesEntry]
    if keys.series:
        entries = {("fit.series", name): entry for name, entry in keys.series.items()}
    else:
        entries = {("fit",): SeriesEntry(data=keys.data, observe=keys.observe or "")}
    observed = {p: Observable(e.observe, place_of(*p, "observe")) for p, e in entries.items()}
    keeps_negatives = keys.loss == "squares"  # `_usable` notes those that it leaves out
    sources = {
        place: read_source(
            entry.data,
            study.folder,
            *place,
            "data",
            note_negatives=keeps_negatives,
            note_periods=observed[place].is_daily,  # anything else is compared on one day
        )
        for place, entry in entries.items()
    }
    dated = {source.dated for source in sources.values()}
    if len(dated) > 1:
        raise InputError("some series have dates and others day numbers", "[fit.series]")
    notes = []
    for place, source in sources.items():
        for note in (*source.notes, *_mismatch(entries[place].data, source, observed[place])):
            notes.append(f"{place[1]}: {note}" if len(sources) > 1 else note)
    first = min(_first_row(entries[p].data, sources[p], study.folder) for p in sources)
    origin, start = _origin(first, dated.pop(), study.start, keys.first_day, notes)
    everything = [
        _usable(_placed(sources[p], observed[p], entry.weight, p, origin), keys.loss, notes)
        for p, entry in entries.items()
    ]
    everything = [_marked_if_total(series, study.model, keys, notes) for series in everything]
    last = max(int(series.days[-1]) for series in everything)
    needed = last + keys.forecast
    if needed > limits.DAYS:
        raise InputError(f"day {needed:,} is past the limit of {limits.DAYS:,}", "[fit]")
    if study.days is not None and study.days < needed:
        what = "forecast runs" if keys.forecast else "data run"
        cause = f"the {what} to day {needed}; leave this key out, or end the data with 'to'"
        raise InputError(cause, "days")
    cut = last - keys.holdout
    fitted = [series.only(series.days <= cut) for series in everything]
    for series in fitted:
        if not len(series.days):
            raise InputError(f"this leaves nothing of {series.name} to fit", "[fit] holdout")
    held_out = [series.only(series.days > cut) for series in everything]
    return Observations(fitted, held_out, start, max(study.days or needed, 1), notes)


def _first_row(data: Any, source: DataSeries, folder: Path) -> float:
    """Differences and averages use up the first rows, which must not move t = 0."""
    if isinstance(data, dict) and any(key in data for key in _SHORTENING):
        source = read_source(without(data, *_SHORTENING), folder)
    return float(_day_numbers(source)[0])


def _mismatch(data: Any, source: DataSeries, observe: Observable) -> list[str]:
    """New counts are often compared with a daily rate or a stock, but rarely with these data."""
    differenced = isinstance(data, dict) and data.get("cumulative")
    longer = source.counts and np.median(source.periods) > 1
    if observe.is_daily or not (differenced or longer):
        return []
    return [
        f"the data are new counts per period, but are compared with {observe.text} on one day; "
        "to compare them with what flowed in each period, observe daily(...)"
    ]


def _day_numbers(source: DataSeries) -> Array:
    """Dates as their ordinals."""
    return source.days + EPOCH.toordinal() if source.dated else source.days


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


def _placed(
    source: DataSeries, observe: Observable, weight: float, place: tuple[str, ...], origin: float
) -> Target:
    at = place_of(*place, "observe")
    times = _day_numbers(source) - origin
    if np.abs(times - times.round()).max() > _ROUNDING or (np.diff(times) < 0.5).any():
        cause = "a fit needs at most one value a day, a whole number of days apart"
        raise InputError(cause, place_of(*place, "data"))
    if times[-1] > limits.DAYS:
        raise InputError(f"they span over {limits.DAYS:,} days", place_of(*place, "data"))
    if source.counts and observe.is_total:
        raise InputError("the data are new counts, not running totals: observe daily(...)", at)
    days = times.round().astype(np.int64)
    spans = np.ones_like(days)
    if observe.is_daily:
        spans = np.maximum(np.round(source.periods).astype(np.int64), 1)
        spans[1:] = np.minimum(spans[1:], np.diff(days))
    spacing = max(int(np.median(np.diff(days))), 1) if len(days) > 1 else int(spans[0])
    average = int(source.average)
    if average > 1 and average * spacing > _LONGEST_AVERAGE:
        cause = f"a fit takes moving averages of up to {_LONGEST_AVERAGE} days"
        raise InputError(cause, place_of(*place, "data"))
    return Target(
        name=place[1] if len(place) > 1 else observe.text,
        observe=observe,
        place=at,
        weight=weight,
        days=days,
        spans=spans,
        values=source.values,
        credit=source.credit,
        average=average,
        spacing=spacing,
        lag=(average - 1) // 2 * spacing if source.centered else 0,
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
        earlier = "1 day" if short == 1 else f"{short} days"
        notes.append(
            f"{_count(early)} of {series.name} left out, for covering time before t = 0; to keep "
            f"all, start the model {earlier} earlier, with start or first_day"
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


def _marked_if_total(series: Target, model: ModelCore, keys: FitKeys, notes: list[str]) -> Target:
    """Rising data on a state that only collects are a running total, whose errors add up."""
    steps = np.diff(series.values)
    rising = steps.any() and np.mean(steps < 0) <= _MOST_FALLS
    if not rising or not series.observe.only_collects(model):
        return series
    if keys.follows_residuals:
        notes.append(
            f"{series.name} looks like a running total, so bootstrap intervals let its errors "
            'add up; if each value was measured afresh, set noise = "plain"'
        )
        return replace(series, total_in_state=True)
    notes.append(
        f"{series.name} looks like a running total. If it is, its errors add up and intervals "
        "that ignore this are too narrow: observe daily(...), with cumulative = true in data"
    )
    return series


def _per(days: int) -> str:
    return "per day" if days == 1 else f"per {days} days"


def _count(chosen: Mask) -> str:
    return "1 value" if chosen.sum() == 1 else f"{chosen.sum()} values"

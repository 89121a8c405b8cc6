"""A series with what is known about it, and the steps from raw values to what a study uses."""

from __future__ import annotations

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .. import limits
from ..common.arrays import EXACT_INTEGERS, Array, Mask
from ..errors import InputError
from .options import Options, Time

EPOCH = datetime.date(1970, 1, 1)
_SECONDS_A_DAY = 86400
_WEEKLY_RUN = 4  # steps of a week that show the reports to be weekly
_HOLIDAY_SHIFT = 4  # a holiday moves a weekly report by fewer days than this
_LONGEST_MONTH = 31
_ROUNDING = 1e-9
_LIKE_PERIODS = 1.5  # counts are comparable while the ratio of their periods is below this
_UNEVEN_PERIODS = 0.2  # a spread, as a share of the shortest, that is worth a note


def time_index(times: Sequence[Time]) -> pd.Index:
    if times and isinstance(times[0], datetime.date):
        return pd.DatetimeIndex(np.array(times, "datetime64[s]"), name="date")
    return pd.Index(np.array(times, float), name="day")


def time_at(index: pd.Index, place: int) -> Time:
    """A date or a day number, as tables show it."""
    time: Time = index[place].date() if isinstance(index, pd.DatetimeIndex) else index[place].item()
    return time


def days_of(index: pd.Index) -> Array:
    """Day numbers as they are; dates as days since 1970."""
    if isinstance(index, pd.DatetimeIndex):
        return np.asarray(index.to_numpy().astype("datetime64[D]").astype(float))
    return np.asarray(index, float)


def as_durations(days: Array) -> NDArray[np.timedelta64]:
    """To add to dates."""
    return (days * _SECONDS_A_DAY).astype("timedelta64[s]")


def day_of(time: Time, dated: bool, key: str) -> float:
    """A bound that the user gave, on the scale of `days_of`."""
    if isinstance(time, datetime.date) != dated:
        kind = (
            "a date, as the data have dates" if dated else "a day number, as the data have no dates"
        )
        raise InputError(f"`{key}` must be {kind}")
    return float((time - EPOCH).days if isinstance(time, datetime.date) else time)


@dataclass(frozen=True)
class DataSeries:
    """Observed values in time order. Gaps are left out."""

    days: Array  # rising, on the scale of `days_of`
    values: Array  # finite
    periods: Array  # the days, up to and including its own, that each value covers
    dated: bool
    label: str = ""
    credit: str = ""
    notes: tuple[str, ...] = ()
    counts: bool = False  # known to be counts per period
    average: int = 1  # values in each moving average
    centered: bool = False
    are_ends: bool = False  # the dates are known to be their periods' last days

    @classmethod
    def of(cls, series: pd.Series, label: str, notes: Sequence[str] = ()) -> DataSeries:
        series = series.sort_index(kind="stable")
        # Rows with no value still show how often the series is reported.
        listed = np.unique(days_of(series.index))
        dated = isinstance(series.index, pd.DatetimeIndex)
        series = series.dropna()
        days = days_of(series.index)
        if not len(days):
            raise InputError(f"{label or 'the series'} has no values")
        periods = _periods(listed, dated)[np.searchsorted(listed, days)]
        periods[_in_weekly_run(days)] = 7
        return cls(days, series.to_numpy(float), periods, dated, label, notes=tuple(notes))

    def noting(self, note: str) -> DataSeries:
        return replace(self, notes=(*self.notes, note))

    def keeping(self, kept: Mask | slice) -> DataSeries:
        return replace(
            self, days=self.days[kept], values=self.values[kept], periods=self.periods[kept]
        )

    def when(self, day: float) -> str:
        return str(EPOCH + datetime.timedelta(day)) if self.dated else f"day {day:g}"

    @property
    def name(self) -> str:
        return self.label or "value"

    @cached_property
    def index(self) -> pd.Index:
        """Its dates or day numbers, as tables and figures show them."""
        if self.dated:
            dates = self.days.astype("int64").astype("datetime64[D]").astype("datetime64[s]")
            return pd.DatetimeIndex(dates, name="date")
        whole = (self.days == np.round(self.days)).all() and abs(self.days).max() < EXACT_INTEGERS
        return pd.Index(self.days.astype("int64") if whole else self.days, name="day")

    @property
    def gaps(self) -> Mask:
        """Whether something is missing just before each value but the first."""
        longer = np.maximum(self.periods[1:], self.periods[:-1])
        return np.asarray(np.diff(self.days) > longer * (1 + _ROUNDING))

    @property
    def unbroken(self) -> Mask:
        """Whether each value but the first follows the one before, and covers a like period."""
        pairs = np.array([self.periods[1:], self.periods[:-1]])
        return np.asarray(~self.gaps & (pairs.max(axis=0) < _LIKE_PERIODS * pairs.min(axis=0)))

    def to_pandas(self) -> pd.Series:
        """As a user gets it. If they pass it back, `with_attrs` restores what was known."""
        series = pd.Series(self.values, self.index, name=self.name)
        series.attrs = {
            "label": self.label,
            "credit": self.credit,
            "period": tuple(self.periods.tolist()),
            "counts": self.counts,
            "average": self.average,
            "centered": self.centered,
            "notes": self.notes,
        }
        return series

    def with_attrs(self, attrs: Mapping[Hashable, Any]) -> DataSeries:
        keys = ("credit", "counts", "average", "centered")
        kept = {key: attrs[key] for key in keys if key in attrs}
        if len(attrs.get("period", ())) == len(self.days):  # no value was taken out since
            kept["periods"] = np.array(attrs["period"], float)
        return replace(self, **kept)


def credit_lines(series: Iterable[DataSeries]) -> list[str]:
    return [f"Data: {credit}." for credit in dict.fromkeys(s.credit for s in series) if credit]


def _calendar_lengths(days: Array) -> Array | None:
    """The length of each date's month or year, if the dates are their first or last days."""
    dates = pd.DatetimeIndex(days.astype("int64").astype("datetime64[D]"))
    if len(days) < 2:
        return None
    if dates.is_year_end.all() or dates.is_year_start.all():
        return 365.0 + dates.is_leap_year
    on_months = dates.is_month_end.all() or dates.is_month_start.all()
    if on_months and np.diff(days).min() <= _LONGEST_MONTH:
        return dates.days_in_month.to_numpy(float)
    return None


def _periods(days: Array, dated: bool) -> Array:
    """The usual step. A missing report does not lengthen the period of the next."""
    if dated and (months := _calendar_lengths(days)) is not None:
        return months
    steps = np.diff(days)
    if not len(steps):
        return np.ones(len(days))
    if np.mean(steps == 7) >= 0.5 and steps.min() > 7 - _HOLIDAY_SHIFT:
        return np.concatenate([[7.0], np.where(steps < 7 + _HOLIDAY_SHIFT, steps, 7.0)])
    step = max(float(steps.min()), _ROUNDING)
    multiples = np.allclose(steps / step, np.round(steps / step))
    regular = multiples and np.mean(steps < _LIKE_PERIODS * step) >= 0.5
    return np.full(len(days), step if regular else min(step, 1.0))


def _in_weekly_run(days: Array) -> Mask:
    """Agencies that went from daily to weekly reports often kept a row for every day."""
    weekly = np.diff(days) == 7
    found = np.zeros(len(days), bool)
    if len(weekly) >= _WEEKLY_RUN:
        for start in np.flatnonzero(sliding_window_view(weekly, _WEEKLY_RUN).all(axis=1)):
            # A run's first value follows a shorter step, unless the series begins with it.
            first = start + 1 if start else 0
            found[first : start + _WEEKLY_RUN + 1] = True
    return found


def prepare(data: DataSeries, options: Options) -> DataSeries:
    """Apply the options that change values. The window comes last, so that it costs no values."""
    data = _with_periods(data, options)
    if options.fill:
        data = _filled(data, options.fill)
    if options.cumulative:
        first = data.days[0]
        data = _differenced(data, options.total_before)
        if data.days[0] != first and options.first is None:
            data = data.noting(
                f"the first total, of {data.when(first)}, gives no count; see `total_before`"
            )
    data = _without_negatives(data, options.negative)
    if options.accumulate:
        data = _accumulated(data, options.total_before or 0)
    if options.average > 1:
        data = _averaged(data, options.average, options.centered)
    return replace(_window(data, options), label=options.label or data.label)


def _with_periods(data: DataSeries, options: Options) -> DataSeries:
    if options.period:
        if data.dated and options.period % 1:
            raise InputError("`period` must be a whole number of days, as the data have dates")
        counts = data.counts or not options.cumulative
        data = replace(data, periods=np.full(len(data.days), options.period), counts=counts)
    if options.dated == "start":
        return replace(data, days=data.days + np.maximum(np.ceil(data.periods) - 1, 0))
    return data


def _filled(data: DataSeries, how: str) -> DataSeries:
    if not data.gaps.any():
        return data
    step = data.periods[0]
    places = (data.days - data.days[0]) / step
    if np.ptp(data.periods) or not np.allclose(places, places.round()) or places[-1] > limits.DAYS:
        raise InputError("`fill` needs values a fixed number of days apart")
    known = places.round().astype(int)
    every = np.arange(known[-1] + 1)
    values = data.values[np.searchsorted(known, every, "right") - 1]
    if how == "zero":
        values[~np.isin(every, known)] = 0
    days = data.days[0] + every * step
    return replace(data, days=days, values=values, periods=np.full(len(days), step))


def _differenced(data: DataSeries, before: float | None) -> DataSeries:
    if data.counts:
        raise InputError(f"{data.label} is already counts per period, so leave out `cumulative`")
    values = np.diff(data.values, prepend=before or 0)
    periods = np.concatenate([data.periods[:1], np.diff(data.days)])
    counts = replace(data, values=values, periods=periods, counts=True)
    # Nothing says over how long a first total built up, unless it is zero.
    if before is None and data.values[0] != 0:
        if len(values) == 1:
            raise InputError("one running total gives no count")
        return counts.keeping(slice(1, None))
    return counts


def _without_negatives(data: DataSeries, how: str | None) -> DataSeries:
    if how == "zero":
        return replace(data, values=np.maximum(data.values, 0))
    return data.keeping(data.values >= 0) if how == "drop" else data


def _accumulated(data: DataSeries, before: float) -> DataSeries:
    if data.gaps.any():
        after = data.when(data.days[data.gaps.argmax()])
        raise InputError(f"a gap after {after} leaves the running total unknown; see `fill`")
    return replace(data, values=before + np.cumsum(data.values), counts=False)


def _averaged(data: DataSeries, width: int, centered: bool) -> DataSeries:
    """Means of `width` values in a row. A window with a gap in it has no mean."""
    if len(data.days) >= width:
        whole = np.asarray(~sliding_window_view(data.gaps, width - 1).any(axis=1))
        if data.counts:  # a count that spans a gap is not like its neighbours
            spans = sliding_window_view(data.periods, width)
            whole &= spans.max(axis=1) < _LIKE_PERIODS * spans.min(axis=1)
        if whole.any():
            means = sliding_window_view(data.values, width).mean(axis=1)
            first = width // 2 if centered else width - 1
            placed = data.keeping(slice(first, first + len(means)))
            return replace(placed, values=means, average=width, centered=centered).keeping(whole)
    raise InputError(f"`average` needs {width} values in a row with no gap; see `fill`")


def _window(data: DataSeries, options: Options) -> DataSeries:
    first = -np.inf if options.first is None else day_of(options.first, data.dated, "from")
    last = np.inf if options.last is None else day_of(options.last, data.dated, "to")
    kept = (data.days >= first) & (data.days <= last)
    if not len(kept):
        raise InputError("no values are left")
    if not kept.any():
        span = f"{data.when(data.days[0])} to {data.when(data.days[-1])}"
        raise InputError(f"no values lie between `from` and `to`; the data run from {span}")
    return data.keeping(kept)


def with_remarks(
    data: DataSeries, options: Options, note_negatives: bool, note_periods: bool
) -> DataSeries:
    """Note what a reader of the final series could overlook."""
    if gaps := int(data.gaps.sum()):
        after = data.when(data.days[data.gaps.argmax()])
        data = data.noting(f"gaps are left out, not read as zeros: {gaps}, the first after {after}")
    negative = data.values < 0
    if note_negatives and options.negative is None and negative.any():
        first = data.when(data.days[negative.argmax()])
        data = data.noting(
            f"negative values are kept: {negative.sum()}, the first on {first}; see `negative`"
        )
    if note_periods:
        data = _with_period_remark(data, options)
    return replace(data, notes=tuple(dict.fromkeys(data.notes)))


def _with_period_remark(data: DataSeries, options: Options) -> DataSeries:
    if options.cumulative and np.ptp(data.periods) > _UNEVEN_PERIODS * data.periods.min():
        data = data.noting(
            f"across gaps in the totals, one count covers up to {data.periods.max():g} days"
        )
    elif data.periods.min() == 1 and data.periods.max() == 7:
        first = data.when(data.days[data.periods.argmax()])
        data = data.noting(f"counts a week apart, as on {first}, cover 7 days each; see `period`")
    elif (
        data.dated
        and data.periods.min() > 1
        and not (options.dated or options.cumulative or data.are_ends)
    ):
        span = "period" if np.ptp(data.periods) else f"{data.periods[0]:g} days"
        data = data.noting(
            f"a count is taken to cover the {span} up to its date; "
            "if the dates are first days, set `dated` to start"
        )
    return data

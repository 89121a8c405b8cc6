"""Picking one series out of a long or a wide table."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError, shorten, unknown
from . import timeline
from .decoding import folded
from .numbers import is_missing, is_number, text_of
from .options import Options, Time
from .series import Observed, time_index
from .tables import Table, is_total, label_key, matching

_SUBDIVISION = re.compile(
    r"provin|\bstate\b|county|district|admin|sub ?region|municip|canton|prefect|kreis|bundesland"
    r"|departe?ment|^regione?$"
)
_PLACE = re.compile(rf"{_SUBDIVISION.pattern}|countr|nation|location|land|pa[iy]s|stato|iso|geo")
# What people call the values of a wide table, whose columns have dates for names.
_ANY_VALUE = re.compile(r"(total |new )?(values?|counts?|cases|confirmed|deaths|recovered|total)")


@dataclass
class _Picked:
    places: list[tuple[int, int]]  # the row and column of each value
    times: list[Time]
    labels: list[int]  # the columns that could tell rows apart
    name: str
    notes: list[str]
    chosen: list[int]  # the columns by which the user chose rows


def pick(table: Table, options: Options) -> Observed:
    rows = _select(table, options.where)
    header_times = timeline.across(table, options)
    picked = (
        _wide(table, options, rows, header_times) if header_times else _long(table, options, rows)
    )
    try:
        values = table.numbers(picked.places, options.decimal, options.missing)
    except InputError as error:
        hint = "; if it marks a gap, list it in `missing`" * error.cause.endswith("not a number")
        raise InputError(error.cause + hint, error.place, error.file) from None
    series = pd.Series(values, time_index(picked.times))
    if series.dropna().index.has_duplicates:
        series = _combine(table, options, picked, series)
    chosen = [" + ".join(labels) for labels in options.where.values()]
    label = ", ".join(filter(None, [picked.name, *chosen]))
    return Observed.of(series, label, [*table.notes, *picked.notes])


def _select(table: Table, where: dict[str, list[str]]) -> list[int]:
    rows = list(range(len(table.rows)))
    for name, labels in where.items():
        place = table.find(name)
        cells = [text_of(cell) for cell in table.column(place)]
        known = list(dict.fromkeys(cells[row] for row in rows))
        wanted: set[str] = set()
        for label in labels:
            spellings = {each for each in known if label_key(each) == label_key(label)}
            if not spellings:
                raise table.error(unknown("value", label, filter(None, known)), column=place)
            wanted |= spellings
        rows = [row for row in rows if cells[row] in wanted]
    return rows


def _wide(table: Table, options: Options, rows: list[int], found: timeline.Timeline) -> _Picked:
    labels = [place for place in range(len(table.header)) if place not in found.columns]
    rows = [row for row in rows if any(table.rows[row][c] != "" for c in found.columns)]
    chosen, name = list(map(table.find, options.where)), options.column or ""
    notes = []
    if name and not (matching(name, table.header) and chosen):
        if named := _rows_named(table, rows, labels, name):
            chosen.append(named[0])
            rows = named[1]
        elif _ANY_VALUE.fullmatch(folded(name)) or folded(name) in folded(Path(table.file).stem):
            notes.append("the columns are dates, so `column` had no effect")
        else:
            known = dict.fromkeys(str(table.rows[r][c]) for r in rows for c in labels)
            cause = unknown("row", name, [k for k in known if k and not is_number(k)])
            raise table.error(
                f"the columns are dates, so `column` is optional and names a row: {cause}"
            )
    table.require_width(rows)
    places = [(row, column) for row in rows for column in found.columns]
    times = [time for _, column in places if (time := found.times[column]) is not None]
    return _Picked(places, times, labels, name, notes, chosen)


def _rows_named(
    table: Table, rows: list[int], labels: list[int], name: str
) -> tuple[int, list[int]] | None:
    """The column that has this label, and the rows."""
    key = label_key(name)
    found = {
        column: named
        for column in labels
        if (named := [row for row in rows if label_key(table.rows[row][column]) == key])
    }
    if len({tuple(named) for named in found.values()}) > 1:
        columns = " and ".join(repr(table.header[column]) for column in found)
        raise table.error(f"{name!r} is in both {columns}; choose with `where`")
    return next(iter(found.items()), None)


def _long(table: Table, options: Options, rows: list[int]) -> _Picked:
    column = table.find(options.column) if options.column else None
    found = timeline.down(table, options, rows)
    dated = [row for row in rows if found.times[row] is not None]
    others = [place for place in range(len(table.header)) if place not in found.columns]
    if column is None:
        column = _only_numbers(table, dated, others, options)
    elif column not in others:
        raise table.error("holds the dates; `column` names the values", column=column)
    last = max((row for row, time in enumerate(found.times) if time is not None), default=0)
    for row in rows:
        if found.times[row] is None:
            _pass_over(table, row, found, column, row > last)
    table.require_width(dated)
    times = [time for row in dated if (time := found.times[row]) is not None]
    labels = [place for place in others if place != column]
    places = [(row, column) for row in dated]
    return _Picked(
        places,
        times,
        labels,
        table.header[column],
        found.notes,
        list(map(table.find, options.where)),
    )


def _only_numbers(table: Table, rows: list[int], columns: list[int], options: Options) -> int:
    used = {table.find(name) for name in options.where}
    numeric = [
        column
        for column in columns
        if table.header[column]
        and column not in used
        and any(is_number(table.rows[row][column]) for row in rows)
    ]
    if len(numeric) != 1:
        names = shorten(", ".join(table.header[column] for column in numeric), 400)
        raise table.error(f"set `column` to one of {names}" if numeric else "holds no numbers")
    return numeric[0]


def _pass_over(table: Table, row: int, found: timeline.Timeline, column: int, below: bool) -> None:
    """A row with no date is a legend or a total, or else a mistake that would lose a value."""
    cells = table.rows[row]
    written = cells[found.columns[0]]
    datelike = bool(re.match(r"\d+[-/.]\d+[-/.]\d", str(written)))
    if not is_number(cells[column]) and not (datelike and not below):
        return
    if any(map(is_total, cells)) or (below and not re.search(r"\d", str(written))):
        found.notes.append(f"line {table.lines[row]} has no date and was left out")
    elif is_missing(written):
        raise table.error("this row has a value but no date", row, found.columns[0])
    else:
        cause = f"{shorten(text_of(written))!r} is not a date like the others; see `date_format`"
        raise table.error(cause, row, found.columns[0])


def _combine(table: Table, options: Options, picked: _Picked, series: pd.Series) -> pd.Series:
    """One value for each time, from several rows."""
    rows = [row for row, _ in picked.places]
    keys = {
        column: [text_of(table.rows[row][column]) for row in rows]
        for column in picked.labels
        if not all(
            is_number(table.rows[r][column]) or table.rows[r][column] == "" for r in set(rows)
        )
    }
    keys = {column: labels for column, labels in keys.items() if len(set(labels)) > 1}
    # The columns whose labels, each alone, give every row a series of its own.
    telling = [
        column
        for column, labels in keys.items()
        if len(set(zip(labels, series.index, strict=True))) == len(rows)
    ]
    how = options.duplicates
    if how in ("mean", "first", "last"):
        return series.groupby(level=0).agg(how)
    if how == "sum" and not telling:
        return series.groupby(level=0).sum().mask(series.isna().groupby(level=0).any())
    for column in telling:
        parts = series.set_axis(pd.MultiIndex.from_arrays([series.index, keys[column]])).unstack()
        listed = any(len(v) > 1 and table.find(k) == column for k, v in options.where.items())
        one_place = any(_PLACE.search(folded(table.header[each])) for each in picked.chosen)
        if how or listed or (one_place and _are_provinces(table.header[column], parts)):
            picked.notes.append(f"{parts.shape[1]} rows of {table.header[column]!r} were summed")
            return _sum(parts, series, keys[column], options, picked.notes)
    raise _several_rows(table, picked, series, {c: keys[c] for c in telling} or keys)


def _are_provinces(heading: str, parts: pd.DataFrame) -> bool:
    """Whether these are counts for the parts of one place, with no total among them."""
    values = parts.fillna(0).to_numpy()
    whole = values.sum(axis=1, keepdims=True)
    # A total is half of the sum of all rows, if not always to the last case.
    halves = np.isclose(2 * values, whole, rtol=0.02, atol=0)[whole[:, 0] != 0]
    has_total = parts.shape[1] > 2 and halves.size and halves.mean(axis=0).max() > 0.8
    return bool(
        _SUBDIVISION.search(folded(heading))
        and (values == np.round(values)).all()
        and not has_total
        and not any(map(is_total, parts.columns))
    )


def _sum(
    parts: pd.DataFrame, series: pd.Series, labels: list[str], options: Options, notes: list[str]
) -> pd.Series:
    if options.fill:
        parts = parts.ffill() if options.fill == "previous" else parts.fillna(0)
    # A place is often listed only from its first case. After that, a gap in it is a gap in the sum.
    starts = pd.Series(series.index, labels).groupby(level=0).min()
    for label, start in starts.items():
        parts.loc[parts.index < start, label] = 0
    total = parts.sum(axis=1, skipna=False)
    if lost := int(total.isna().sum()):
        notes.append(f"{lost} dates lack some of those rows and were left out; see `fill`")
    return total


def _several_rows(
    table: Table, picked: _Picked, series: pd.Series, keys: dict[int, list[str]]
) -> InputError:
    counts = Counter(t for t, v in zip(picked.times, series, strict=True) if not math.isnan(v))
    time = next(time for time, count in counts.items() if count > 1)
    lines = [
        table.lines[r] for (r, _), t in zip(picked.places, picked.times, strict=True) if t == time
    ]
    when = f"day {time:g}" if isinstance(time, float) else time
    cause = f"several rows have a value for {when} (lines {lines[0]} and {lines[1]}); "
    if keys:
        ways = [f"{table.header[c]} ({_some(labels)})" for c, labels in list(keys.items())[:3]]
        cause += f"choose with `where` on {' or '.join(ways)}, or "
    return table.error(f"{cause}set `duplicates` to sum, mean, first or last")


def _some(labels: list[str]) -> str:
    distinct = [shorten(label, 30) for label in dict.fromkeys(labels) if label]
    return ", ".join(distinct[:4]) + " ..." * (len(distinct) > 4)

"""One value for each date, from several rows: summed where that is safe, or else refused."""

import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..common.decoding import folded
from ..common.numbers import is_number, text_of
from ..errors import InputError, shorten
from .options import Options, Time
from .tables import Table, is_total, label_key

# Headings of places, from the largest to the smallest.
_LEVELS = (
    r"countr|nation|location|land|pa[iy]s|stato|iso|geo",
    r"^regione?$",
    r"provin|\bstate\b|sub ?region|canton|prefect|bundesland|departe?ment|admin ?1",
    r"county|district|admin(?! ?1)|kreis|sub ?region ?2",
    r"municip",
)
_RATE = re.compile(r"\b(rates?|per|ratio|percent\w*|pct|mean|median|taux|tx)\b|%|in[cz]iden|100 ?k")
# A row counts as the total of the others if it is this close to their sum on this share of dates.
_TOTAL_TOLERANCE, _TOTAL_SHARE = 0.02, 0.8
_LABELS_SHOWN = 4


@dataclass
class Picked:
    places: list[tuple[int, int]]  # the row and column of each value
    times: list[Time]
    labels: list[int]  # the columns that could tell rows apart
    name: str
    notes: list[str]
    chosen: list[int]  # the columns by which the user chose rows
    are_ends: bool


def combine(table: Table, options: Options, picked: Picked, series: pd.Series) -> pd.Series:
    how = options.duplicates
    if how in ("mean", "first", "last"):
        return series.groupby(level=0).agg(how)
    rows = [row for row, _ in picked.places]
    listed = {table.find(name) for name, labels in options.where.items() if len(labels) > 1}
    keys = _keys(table, picked, listed, int(series.index.value_counts().max()))
    level = max((_level(table.header[column]) for column in picked.chosen), default=-1)
    within = [column for column in keys if 0 <= level < _level(table.header[column])]
    # The columns that tell a date's rows apart: one alone, or together, as county and state do.
    distinguishing: list[int] = []
    for columns in dict.fromkeys([*((column,) for column in keys), tuple(within)]):
        names = {row: ", ".join(keys[column][row] for column in columns) for row in set(rows)}
        labels = [names[row] for row in rows]
        index = pd.MultiIndex.from_arrays([series.index, labels])
        if not columns or index.has_duplicates:
            continue
        distinguishing += columns
        parts = series.set_axis(index).unstack()
        nested = set(columns) <= set(within) and not _RATE.search(folded(picked.name))
        asked = how or listed.issuperset(columns)
        if asked or (nested and _are_parts(parts)):
            headings = " and ".join(repr(table.header[column]) for column in columns)
            note = f"{parts.shape[1]} rows of {headings} were summed"
            if not asked and _one_is_unnamed(table, picked, parts):
                note += "; one has no name of its own: if it is their total, choose it with `where`"
            picked.notes.append(note)
            return _sum(parts, series, labels, options, picked.notes)
    if how:
        return series.groupby(level=0).sum().mask(series.isna().groupby(level=0).any())
    choices = {column: list(keys[column].values()) for column in distinguishing or keys}
    raise _several_rows(table, picked, series, choices)


def _keys(table: Table, picked: Picked, listed: set[int], most: int) -> dict[int, dict[int, str]]:
    """Each row's label in the columns that differ: words first, then codes such as 0, 1 and 2."""
    rows = dict.fromkeys(row for row, _ in picked.places)
    words, codes = {}, {}
    for column in picked.labels:
        labels = {row: text_of(table.rows[row][column]) for row in rows}
        distinct = set(labels.values())
        if len(distinct) == 1:
            continue
        if column in listed or not all(is_number(each) or not each for each in distinct):
            words[column] = labels
        elif len(distinct) <= most < len(rows):
            codes[column] = labels
    return words | codes


def _level(heading: str) -> int:
    """How small a kind of place a column names; -1 if it names none."""
    name = folded(heading)
    return max((n for n, words in enumerate(_LEVELS) if re.search(words, name)), default=-1)


def _one_is_unnamed(table: Table, picked: Picked, parts: pd.DataFrame) -> bool:
    """A row with no name of its own is the mainland in some files, and the total in others."""
    row = table.rows[picked.places[0][0]]
    whole = {"", *(label_key(row[c]) for c in picked.chosen)}
    return sum(label_key(label) in whole for label in parts.columns) == 1


def _are_parts(parts: pd.DataFrame) -> bool:
    """Whether these are counts, with no total among them."""
    values = parts.fillna(0).to_numpy()
    whole = values.sum(axis=1, keepdims=True)
    # A total among the rows makes up half of their sum.
    halves = np.isclose(2 * values, whole, rtol=_TOTAL_TOLERANCE, atol=0)[whole[:, 0] != 0]
    has_total = parts.shape[1] > 2 and halves.size and halves.mean(axis=0).max() > _TOTAL_SHARE
    return bool(
        (values == np.round(values)).all()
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
    lost = int(total.isna().sum())
    if lost:
        notes.append(f"{lost} dates lack some of those rows and were left out; see `fill`")
    return total


def _several_rows(
    table: Table, picked: Picked, series: pd.Series, keys: dict[int, list[str]]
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
    shown = ", ".join(distinct[:_LABELS_SHOWN])
    return f"{shown} ..." if len(distinct) > _LABELS_SHOWN else shown

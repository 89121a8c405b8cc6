"""Picking one series out of a long or a wide table."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pandas as pd

from ..common.decoding import folded
from ..common.numbers import is_missing, is_number, number, text_of
from ..errors import InputError, shorten, unknown
from . import timeline
from .combining import Picked, combine
from .header_times import times_in_header
from .options import Options
from .series import DataSeries, time_index
from .tables import NotANumber, Table, is_total, label_key, matching

# What people call the values of a wide table, whose columns have dates for names.
_ANY_VALUE = re.compile(r"(total |new )?(values?|counts?|cases|confirmed|deaths|recovered|total)")
_MEASURES = ("confirmed|cases", "death", "recover")


def pick(table: Table, options: Options) -> DataSeries:
    header_times = times_in_header(table, options)
    if header_times:
        picked = _wide(table, options, _select(table, options.where), header_times)
    else:
        _fill_down(table, options.where)
        picked = _long(table, options, _select(table, options.where))
    try:
        values = table.numbers(picked.places, options.decimal, options.missing)
    except NotANumber as error:
        cause = f"{error.cause}; if it marks a gap, list it in `missing`"
        raise InputError(cause, error.place, error.file) from None
    series = pd.Series(values, time_index(picked.times))
    if series.dropna().index.has_duplicates:
        series = combine(table, options, picked, series)
    chosen = [" + ".join(labels) for labels in options.where.values()]
    label = ", ".join(filter(None, [picked.name, *chosen]))
    data = DataSeries.of(series, label, [*table.notes, *picked.notes])
    return replace(data, are_ends=picked.are_ends)


def _fill_down(table: Table, where: dict[str, list[str]]) -> None:
    """Merged cells and pivot tables give a label only in the first row of its group."""
    for place in map(table.find, where):
        cells = table.column(place)
        labels = [cell for cell in cells if cell != ""]
        if cells[0] != "" and len(set(labels)) == len(labels) <= len(cells) / 2:
            for above, row in pairwise(table.rows):
                row[place] = above[place] if row[place] == "" else row[place]
            table.notes.append(f"empty cells of {table.header[place]!r} took the label above them")


def _select(table: Table, where: dict[str, list[str]]) -> list[int]:
    rows = list(range(len(table.rows)))
    for name, labels in where.items():
        place = table.find(name)
        cells = [text_of(cell) for cell in table.column(place)]
        known = list(dict.fromkeys(cells[row] for row in rows))
        wanted: set[str] = set()
        for label in labels:
            spellings = {each for each in known if label_key(each) == label_key(label)}
            code = number(label, ".")
            if not spellings and code is not None:  # 01, 1 and 1.0 are one code
                spellings = {each for each in known if number(each, ".") == code}
            if not spellings:
                raise table.error(unknown("value", label, filter(None, known)), column=place)
            wanted |= spellings
        rows = [row for row in rows if cells[row] in wanted]
    return rows


def _wide(table: Table, options: Options, rows: list[int], found: timeline.Timeline) -> Picked:
    labels = [place for place in range(len(table.header)) if place not in found.columns]
    rows = [row for row in rows if any(table.rows[row][c] != "" for c in found.columns)]
    chosen, name = list(map(table.find, options.where)), options.column or ""
    notes = list(found.notes)
    if name and not set(matching(name, table.header)) & set(chosen):
        if named := _rows_named(table, rows, labels, name):
            chosen.append(named[0])
            rows = named[1]
        elif _names_the_values(name, table):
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
    return Picked(places, times, labels, name, notes, chosen, found.are_ends)


def _names_the_values(name: str, table: Table) -> bool:
    """Whether `name` is a fair word for all the values: not "deaths" in a file of recoveries."""
    word, file = folded(name), folded(Path(table.file).stem)
    asked, held = ({kind for kind in _MEASURES if re.search(kind, text)} for text in (word, file))
    contrary = held and asked - held
    return word in file or (bool(_ANY_VALUE.fullmatch(word)) and not contrary)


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


def _long(table: Table, options: Options, rows: list[int]) -> Picked:
    column = table.find(options.column) if options.column else None
    found = timeline.times_in_rows(table, options, rows, column)
    rows = _first_table(table, rows, found, options.column)
    dated = [row for row in rows if found.times[row] is not None]
    others = [place for place in range(len(table.header)) if place not in found.columns]
    if column is None:
        column = _only_numeric_column(table, dated, others, options)
    elif column not in others:
        raise table.error("holds the dates; `column` names the values", column=column)
    last = max((row for row, time in enumerate(found.times) if time is not None), default=0)
    for row in rows:
        if found.times[row] is None:
            _skip_undated(table, row, found, column, row > last)
    table.require_width(dated)
    times = [time for row in dated if (time := found.times[row]) is not None]
    labels = [place for place in others if place != column]
    places = [(row, column) for row in dated]
    return Picked(
        places,
        times,
        labels,
        table.header[column],
        found.notes,
        list(map(table.find, options.where)),
        found.are_ends,
    )


def _first_table(
    table: Table, rows: list[int], found: timeline.Timeline, column: str | None
) -> list[int]:
    """Rows below another header have other columns, and must not pass for more of these."""
    heading, header = table.header[found.columns[0]], list(map(label_key, table.header))
    for row, time in enumerate(found.times):
        names = [] if time is not None else list(map(label_key, table.rows[row]))
        if heading and label_key(heading) in names and names != header and any(found.times[:row]):
            if column and label_key(column) in names:
                raise table.error("a table with other columns starts here; keep one in a file", row)
            found.notes.append(f"the table that starts at line {table.lines[row]} was left out")
            return [each for each in rows if each < row]
    return rows


def _only_numeric_column(
    table: Table, rows: list[int], columns: list[int], options: Options
) -> int:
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


def _skip_undated(
    table: Table, row: int, found: timeline.Timeline, column: int, below: bool
) -> None:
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

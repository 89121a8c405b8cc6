"""Finding the dates or day numbers down a long table's columns."""

import datetime
import re
from dataclasses import dataclass, field
from itertools import pairwise

from ..common.decoding import folded
from ..common.numbers import Cell, is_missing, is_number, number, text_of
from . import weeks
from .dates import AmbiguousDate, coded, full_year, is_span, looks_swapped, read_dates, readings
from .options import Options, Time
from .tables import Table

_DATE = re.compile(r"date|datum|fecha|\bdata\b|time")
_STAMP = re.compile(r"creat|updat|modif|extract|download")  # of the record, not of the cases
_YEAR = re.compile(r"(current )?(iso|epi|mmwr)? ?(year|yr|(melde)?jahr|annee|ano|anno)")
_MONTH = re.compile(r"month|monat|mois|mes|mese")
DAY = re.compile(
    r"(t|x|xdata|time|days?|tage?|jours?|dias?|giorn[oi]|date)"
    r"( ?\(.*\)| (no|num\w*|index|since.*|of(?! week| month).*))?"
)
NUMBERED = re.compile(r"(day|d|t|week|wk|w)? ?(\d+)")
LAST_DAY_NUMBER = 100_000  # beyond it, numbers are dates in some unknown spelling
_SAMPLE_CELLS = 200
_CODED_SHARE = 0.9  # of a column's numbers must be dates, for any of them to be read as one
_FALL_AT_NEW_YEAR = 48, 53  # week numbers fall by something between these


@dataclass
class Timeline:
    times: list[Time | None]  # for each row or, in a wide table, each column
    columns: list[int]  # the columns that they came from
    notes: list[str] = field(default_factory=list)
    are_ends: bool = False  # known to be the last days of their periods


def times_in_rows(table: Table, options: Options, rows: list[int], values: int | None) -> Timeline:
    """The times of a long table's rows. The selected `rows` and `values` help to find them."""
    found = _find(table, options, rows, values)
    times = {time: row for row in rows if (time := found.times[row]) is not None}
    dates = [time for time in times if isinstance(time, datetime.date)]
    if dates and not options.date_format and (swapped := looks_swapped(dates)):
        cause = (
            f"{swapped} is out of order, as if a spreadsheet had exchanged day and month in some "
            "rows; correct them or, if they are right, set `date_format`"
        )
        raise table.error(cause, times[swapped], found.columns[0])
    if not dates and not options.date_column:
        _require_one_count(table, found, rows)
    return found


def _find(table: Table, options: Options, rows: list[int], values: int | None) -> Timeline:
    if options.date_column:
        place = table.find(options.date_column)
        found = _dates(table, place, options) or _numbered(table, place)
        if found is None:
            raise table.error("holds no dates or day numbers; see `date_format`", column=place)
        return found
    candidates, doubt = [], None
    for place in range(len(table.header)):
        if place == values and not any(map(readings, table.column(place))):
            continue  # "cases to date" could pass for a spreadsheet's day counts
        try:
            candidates.append(_dates(table, place, options))
        except AmbiguousDate as error:
            doubt = doubt or table.error(error.cause, table.column(place).index(error.cell), place)
    dated = [each for each in candidates if each]
    varying = [each for each in dated if len({each.times[row] for row in rows}) > 1]
    if varying:
        return _choose(table, _beside(table, varying, values), rows)
    if found := _from_parts(table, options):
        return found
    if doubt:
        raise doubt
    for pattern in (DAY, weeks.HEADING):
        for place in _named(table, pattern):
            if found := _numbered(table, place):
                return found
    if found := _years(table) or next(iter(dated), None):
        return found
    if not table.header_line and len(table.header) > 1 and (found := _numbered(table, 0)):
        return found
    raise table.error(
        "no column of dates or day numbers was found; name it with `date_column`, and give "
        "unusual dates a `date_format` such as %d/%m/%Y"
    )


def _require_one_count(table: Table, found: Timeline, rows: list[int]) -> None:
    """Numbers that start again each month or year would be put in the wrong order."""
    place = found.columns[0]
    rows = [row for row in rows if found.times[row] is not None]
    if len({found.times[row] for row in rows}) < len(rows):
        return  # several series, which are told apart or refused later
    weekly = weeks.mentions_weeks(table.header[place])
    larger = _named(table, _MONTH) + _named(table, _YEAR)
    numbers = [number(table.rows[row][place], ".") or 0 for row in rows]
    steps = [after - before for before, after in pairwise(numbers)]
    usual = sorted(steps)[len(steps) // 2] if steps else 0
    for (before, row), step in zip(pairwise(rows), steps, strict=True):
        turned = any(table.rows[row][c] != table.rows[before][c] for c in larger)
        new_year = weekly and _FALL_AT_NEW_YEAR[0] < abs(step) < _FALL_AT_NEW_YEAR[1]
        if step * usual < 0 and abs(usual) == 1 and (turned or new_year):
            cause = "the numbers start again here, so their order is unknown; add a column 'year'"
            raise table.error(cause, row, place)


def _named(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [place for place, name in enumerate(table.header) if pattern.fullmatch(folded(name))]


def _mostly(found: int, cells: list[Cell]) -> bool:
    """Enough to call it a column of that kind, allowing for a legend below the table."""
    return found > 0 and found >= sum(any(map(str.isdigit, str(cell))) for cell in cells) / 2


def _dates(table: Table, place: int, options: Options) -> Timeline | None:
    cells, name, form = table.column(place), folded(table.header[place]), options.date_format
    sample = [cell for cell in cells if not is_missing(cell)][:_SAMPLE_CELLS]
    bare = bool(options.weeks) or weeks.mentions_weeks(name)
    has_pattern = "%" in (form or "")
    if not has_pattern and _mostly(sum(bool(weeks.read_week(c, bare)) for c in sample), sample):
        found = {cell: week for cell in set(cells) if (week := weeks.read_week(cell, bare))}
        dates, notes = weeks.date_weeks(found, name, options.weeks)
        return Timeline([dates.get(cell) for cell in cells], [place], notes, are_ends=True)
    if not form and _MONTH.fullmatch(name):  # here Jan-20 is no 20 January
        cells = sample = list(map(_with_century, cells))
    likely = has_pattern or any(map(readings, sample))
    dates = read_dates(cells, form) if likely else {}
    if _DATE.search(name) or name == "day":
        values = {cell: number(cell, ".") for cell in set(cells) - set(dates)}
        codes = {cell: coded(value) for cell, value in values.items() if value is not None}
        if (
            dates
            or all(codes.values())
            or sum(map(bool, codes.values())) > _CODED_SHARE * len(codes)
        ):
            dates |= {cell: date for cell, date in codes.items() if date}
    if not _mostly(sum(cell in dates for cell in cells), cells):
        return None
    times: list[Time | None] = [dates.get(cell) for cell in cells]
    if any(map(is_span, sample)):
        note = "a range is dated by its last day; if ranges overlap, set `period`"
        return Timeline(times, [place], [note], are_ends=True)
    return Timeline(times, [place], are_ends=bool(re.search(r"\bend", name)))


def _with_century(cell: Cell) -> Cell:
    match = re.fullmatch(r"([^\W\d]{3,})[- ](\d\d)", text_of(cell))
    return f"{match[1]} {full_year(match[2])}" if match else cell


def unit_of(heading: str) -> tuple[float, list[str]]:
    """The days in one step of a numbered column, and a note if that is not plain."""
    name = folded(heading)
    if name == "w" or weeks.HEADING.fullmatch(name) or re.search(r"\(weeks?\)", name):
        return 7, ["week n was read as day 7n"]
    if other := re.search(r"\((h|hours?|months?|years?)\)", name):
        return 1, [f"the times were read as day numbers, though their heading says {other[0]}"]
    return 1, []


def _numbered(table: Table, place: int) -> Timeline | None:
    cells = table.column(place)
    rows = [row for row, cell in enumerate(cells) if is_number(cell)]
    numbers = dict(zip(rows, table.numbers([(row, place) for row in rows]), strict=True))
    words = [] if rows else [NUMBERED.fullmatch(folded(str(cell))) for cell in cells]  # "Day 3"
    numbers |= {row: float(match[2]) for row, match in enumerate(words) if match}
    if not _mostly(len(numbers), cells) or min(numbers.values()) > LAST_DAY_NUMBER:
        return None
    unit, notes = unit_of(next((match[1] for match in words if match), None) or table.header[place])
    times: list[Time | None] = [None] * len(cells)
    for row, value in numbers.items():
        times[row] = float(value) * unit
    return Timeline(times, [place], notes)


def year_end(cell: Cell) -> datetime.date | None:
    text = text_of(cell)
    return datetime.date(int(text), 12, 31) if re.fullmatch(r"(1[5-9]|20)\d\d", text) else None


def _years(table: Table) -> Timeline | None:
    for place in _named(table, _YEAR):
        times: list[Time | None] = list(map(year_end, table.column(place)))
        if len(set(times) - {None}) > 1:
            return Timeline(times, [place], are_ends=True)
    return None


def _from_parts(table: Table, options: Options) -> Timeline | None:
    patterns = (_YEAR, _MONTH, weeks.HEADING, DAY)
    year, month, week, day = (_named(table, part)[:1] for part in patterns)
    if not year or not (month or week):
        return None
    weekly = bool(week) and not (month and day)
    columns = year + week if weekly else year + month + day
    texts = ["-".join(text_of(row[c]).zfill(2) for c in columns) for row in table.rows]
    if weekly:
        found = {text: each for text in set(texts) if (each := weeks.read_week(text, bare=True))}
        heading = " ".join(table.header[column] for column in columns)
        dates, notes = weeks.date_weeks(found, heading, options.weeks)
    else:
        dates = {text: date for text in set(texts) if (date := readings(text).get("ymd"))}
        notes = []
    times: list[Time | None] = [dates.get(text) for text in texts]
    return Timeline(times, columns, notes, weekly or not day) if dates else None


def _beside(table: Table, candidates: list[Timeline], values: int | None) -> list[Timeline]:
    """Of tables that stand side by side, only the one with the values has their dates."""
    if values is None or len(candidates) == 1:
        return candidates
    names = [folded(table.header[each.columns[0]]) for each in candidates]
    edges = [each.columns[0] for each in candidates if len(set(names)) == 1]
    edges += [p for p, name in enumerate(table.header) if not name and set(table.column(p)) == {""}]
    first = max((edge for edge in edges if edge <= values), default=0)
    last = min((edge for edge in edges if edge > values), default=len(table.header))
    return [each for each in candidates if first <= each.columns[0] < last] or candidates


def _choose(table: Table, candidates: list[Timeline], rows: list[int]) -> Timeline:
    """One of several columns of dates, where it makes no difference or the choice is plain."""
    columns = [each.columns[0] for each in candidates]
    counts = [len({each.times[row] for row in rows} - {None}) for each in candidates]
    best = [each for each, count in zip(candidates, counts, strict=True) if count == max(counts)]
    names = [folded(table.header[each.columns[0]]) for each in best]
    if any(each.times[row] != best[0].times[row] for each in best[1:] for row in rows):
        plain = [each for each, name in zip(best, names, strict=True) if name == "date"]
        ends = [each for each in best if each.are_ends]
        events = [each for each, name in zip(best, names, strict=True) if not _STAMP.search(name)]
        best = plain or [each for each in ends if not each.notes] or ends or events
        if len(best) != 1:
            listed = ", ".join(table.header[column] for column in columns)
            raise table.error(f"several columns hold dates; set `date_column` to one of {listed}")
    chosen = best[0]
    if len(set(counts)) > 1 or any(each.times != chosen.times for each in candidates):
        chosen.notes.append(
            f"dates are from {table.header[chosen.columns[0]]!r}; see `date_column`"
        )
    chosen.columns += [column for column in columns if column not in chosen.columns]
    return chosen

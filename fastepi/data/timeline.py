"""Finding the dates or day numbers of a table: down a column, or along its header."""

import datetime
import re
from dataclasses import dataclass, field
from itertools import pairwise

from .dates import AmbiguousDate, coded, mmwr_week_end, read_dates, readings, week_end
from .decoding import folded
from .numbers import Cell, is_missing, is_number, number
from .options import Options, Time
from .tables import Table

_DATE = re.compile(r"date|datum|fecha|\bdata\b|time")
_YEAR = re.compile(r"(iso|epi|mmwr)? ?(year|yr|jahr|annee|ano|anno)")
_MONTH = re.compile(r"month|monat|mois|mes|mese")
_WEEK = re.compile(
    r"(iso|epi|mmwr)? ?(weeks?|wk|kw|(kalender)?woche|semaine|semana)( (no|number))?"
)
_DAY = re.compile(
    r"(t|x|xdata|time|days?|tage?|jours?|dias?|giorn[oi]|date)"
    r"( ?\(.*\)| (no|num\w*|index|since.*))?"
)
_YEAR_AND_WEEK = re.compile(r"(\d{4})[-/ ]?(\d\d?)")
_ISO_WEEKS = "weeks were read as ISO weeks, and are dated by their Sundays"
_NUMBERED = re.compile(r"(?:day|d|t)? ?(\d+)")


@dataclass
class Timeline:
    times: list[Time | None]  # for each row or, in a wide table, each column
    columns: list[int]  # the columns that they came from
    notes: list[str] = field(default_factory=list)


def across(table: Table, options: Options) -> Timeline | None:
    """The times in a wide table's header; None if the table is long."""
    if options.date_column or not table.header_line:
        return None
    # R puts an X before a name that starts with a digit, and turns slashes into dots.
    header = [re.sub(r"^X(\d+)\.(\d+)\.(\d+)$", r"\1/\2/\3", name) for name in table.header]
    try:
        dates = read_dates(header, options.date_format)
    except AmbiguousDate as error:
        raise table.error(f"in the header, {error.cause}") from None
    times: list[Time | None] = [dates.get(name) for name in header]
    if len(dates) < 2:
        matches = [_NUMBERED.fullmatch(folded(name)) for name in header]
        days = [float(match[1]) for match in matches if match]
        rising = len(days) >= 3 and all(a < b for a, b in pairwise(days))
        named = any(_DAY.fullmatch(folded(name)) for name in header)
        if not rising or named or any(map(readings, table.rows[0])):
            return None
        times = [match and (coded(float(match[1])) or float(match[1])) for match in matches]
    columns = [place for place, time in enumerate(times) if time is not None]
    for place in range(columns[0], len(header)):
        if times[place] is None and re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", header[place]):
            raise table.error("this heading is not a date like the others", column=place)
    return Timeline(times, columns)


def down(table: Table, options: Options, rows: list[int]) -> Timeline:
    """The times of a long table's rows. `rows`, those selected, help to choose the column."""
    if options.date_column:
        place = table.find(options.date_column)
        found = _dates(table, place, options.date_format) or _numbered(table, place)
        if found is None:
            raise table.error("holds no dates or day numbers; see `date_format`", column=place)
        return found
    candidates, doubt = [], None
    for place, name in enumerate(table.header):
        if name == options.column and not any(map(readings, table.column(place))):
            continue  # "cases to date" could pass for a spreadsheet's day counts
        try:
            candidates.append(_dates(table, place, options.date_format))
        except AmbiguousDate as error:
            doubt = doubt or table.error(error.cause, table.column(place).index(error.cell), place)
    dated = [each for each in candidates if each]
    varying = [each for each in dated if len({each.times[row] for row in rows}) > 1]
    if varying:
        return _choose(table, varying, rows)
    if found := _from_parts(table):
        return found
    if doubt:
        raise doubt
    for pattern in (_DAY, _WEEK):
        for place in _named(table, pattern):
            if found := _numbered(table, place):
                return found
    if dated:
        return dated[0]
    if not table.header_line and len(table.header) > 1 and (found := _numbered(table, 0)):
        return found
    raise table.error(
        "no column of dates or day numbers was found; name it with `date_column`, and give "
        "unusual dates a `date_format` such as %d/%m/%Y"
    )


def _named(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [place for place, name in enumerate(table.header) if pattern.fullmatch(folded(name))]


def _mostly(found: int, cells: list[Cell]) -> bool:
    """Enough to call it a column of that kind, allowing for a legend below the table."""
    return found > 0 and found >= sum(any(map(str.isdigit, str(cell))) for cell in cells) / 2


def _dates(table: Table, place: int, form: str | None) -> Timeline | None:
    cells, name = table.column(place), folded(table.header[place])
    sample = [cell for cell in cells if not is_missing(cell)][:200]
    notes = []
    if "week" in name and not form and _mostly(sum(map(bool, map(_week, sample))), sample):
        dates = {cell: date for cell in set(cells) if (date := _week(cell))}
        notes.append(_ISO_WEEKS)
    else:
        likely = (form and "%" in form) or any(map(readings, sample))
        dates = read_dates(cells, form) if likely else {}
    if _DATE.search(name) or name == "day":
        values = {cell: number(cell, ".") for cell in set(cells) - set(dates)}
        codes = {cell: coded(value) for cell, value in values.items() if value is not None}
        if dates or all(codes.values()) or sum(map(bool, codes.values())) > 0.9 * len(codes):
            dates |= {cell: date for cell, date in codes.items() if date}
    if not _mostly(sum(cell in dates for cell in cells), cells):
        return None
    return Timeline([dates.get(cell) for cell in cells], [place], notes)


def _week(cell: Cell) -> datetime.date | None:
    match = _YEAR_AND_WEEK.fullmatch(cell if isinstance(cell, str) else f"{cell:.0f}")
    return week_end(int(match[1]), int(match[2])) if match and "1800" < match[1] < "2200" else None


def _numbered(table: Table, place: int) -> Timeline | None:
    cells = table.column(place)
    rows = [row for row, cell in enumerate(cells) if is_number(cell)]
    if not _mostly(len(rows), cells):
        return None
    weeks = bool(_WEEK.fullmatch(folded(table.header[place])))
    times: list[Time | None] = [None] * len(cells)
    for row, value in zip(rows, table.numbers([(row, place) for row in rows]), strict=True):
        times[row] = float(value) * (7 if weeks else 1)
    return Timeline(times, [place], ["week n was read as day 7n"] * weeks)


def _from_parts(table: Table) -> Timeline | None:
    year, month, week, day = (_named(table, part)[:1] for part in (_YEAR, _MONTH, _WEEK, _DAY))
    if not year or not (month or week):
        return None
    weekly = bool(week) and not (month and day)
    columns = year + week if weekly else year + month + day
    mmwr = weekly and "mmwr" in folded(table.header[week[0]])
    times: list[Time | None] = []
    for row in table.rows:
        parts = [f"{row[c]:.0f}" if isinstance(row[c], float) else str(row[c]) for c in columns]
        text = "-W".join(parts) if weekly else "-".join(part.zfill(2) for part in parts)
        if mmwr and re.fullmatch(r"\d{4}-W\d\d?", text):
            times.append(mmwr_week_end(*map(int, parts)))
        else:
            times.append(readings(text).get("ymd"))
    if not any(times):
        return None
    return Timeline(times, columns, [_ISO_WEEKS] * (weekly and not mmwr))


def _choose(table: Table, candidates: list[Timeline], rows: list[int]) -> Timeline:
    """One of several columns of dates, where it makes no difference or the choice is plain."""
    columns = [each.columns[0] for each in candidates]
    counts = [len({each.times[row] for row in rows} - {None}) for each in candidates]
    best = [each for each, count in zip(candidates, counts, strict=True) if count == max(counts)]
    names = [folded(table.header[each.columns[0]]) for each in best]
    if any(each.times[row] != best[0].times[row] for each in best[1:] for row in rows):
        plain = [each for each, name in zip(best, names, strict=True) if name == "date"]
        ends = [each for each, name in zip(best, names, strict=True) if re.search(r"\bend", name)]
        best = plain or ends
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

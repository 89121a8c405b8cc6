"""Dates as people and spreadsheets write them."""

import calendar
import datetime
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from ..common.decoding import folded
from ..common.numbers import Cell
from ..errors import InputError, shorten
from .weeks import read_week, week_end

Date = datetime.date
ORDERS = ("dmy", "mdy", "ymd")

# English, German, French, Spanish, Italian, Portuguese and Dutch. Any clear prefix will do.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|del?"
    r"|(?:mon|diens|donners|frei|sams|sonn)tag|mittwoch|(?:lun|mercre|jeu|vendre|same)di|mardi"
    r"|dimanche)\b|(?<=\d)(?:st|nd|rd|th|er)\b"
)
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?|:)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?"
    r"(?:z|utc|gmt|[a-z]{1,3}t)? ?(?:[+-]\d\d:?(?:\d\d)?)?$"
)
_SPAN = re.compile(r"(.{8,}?)(?: (?:-|to|au|bis) |(?<=\d{4}-\d\d-\d\d)[-/])(.{8,})")
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{1,4})\.?")
_EAST_ASIAN = re.compile(r"(\d{4}) ?[^\x00-\x7f]+ ?(\d\d?) ?[^\x00-\x7f]+ ?(\d\d?) ?[^\x00-\x7f]+")
_SHORTEST, _LONGEST = 5, 60  # characters in a date
_CENTURY_PIVOT = 50  # two-digit years run from 1950 to 2049
_EXCEL_EPOCH, _UNIX_EPOCH = Date(1899, 12, 30), Date(1970, 1, 1)
_SECONDS_A_DAY = 86_400


def _month(word: str) -> int | None:
    found = [
        month
        for month, names in enumerate(_MONTHS, 1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(found) == 1 else None


def full_year(digits: str) -> int:
    """The year that four digits or two stand for."""
    year = int(digits)
    if len(digits) == 4:
        return year
    return year + (2000 if year < _CENTURY_PIVOT else 1900)


def _date(year: str, month: str | int, day: str | None) -> Date | None:
    """With no `day`, the month's last."""
    if len(year) not in (2, 4) or len(day or "") > 2:
        return None
    full = full_year(year)
    try:
        last = calendar.monthrange(full, int(month))[1]
        return Date(full, int(month), last if day is None else int(day)) if full >= 1000 else None
    except ValueError:
        return None


@lru_cache(maxsize=2**16)
def readings(cell: Cell) -> dict[str, Date]:
    """What the cell could mean, under each order of day, month and year. Empty if no date."""
    if not isinstance(cell, str) or not _SHORTEST <= len(cell) <= _LONGEST:
        return {}
    text = _CLOCK.sub("", re.sub("[\u2010-\u2015\u2212]", "-", folded(cell)))
    text = _FILLER.sub("", text).strip(" ,.")
    if (span := _SPAN.fullmatch(text)) and readings(span[1]):
        return readings(span[2])  # a period is dated by its last day
    if match := _THREE_NUMBERS.fullmatch(text):
        a, mark, b, c = match.groups()
        if len(a) < 4:
            options = {"dmy": _date(c, b, a), "mdy": _date(c, a, b), "ymd": _date(a, b, c)}
            grouped = mark in ". " and len(c) == 3  # a number, such as 1.23.456
            return {order: date for order, date in options.items() if date and not grouped}
    date = _unambiguous(text)
    return dict.fromkeys(ORDERS, date) if date else {}


def is_span(cell: Cell) -> bool:
    return bool(readings(cell)) and bool(_SPAN.fullmatch(folded(str(cell)).replace("\u2013", "-")))


def _unambiguous(text: str) -> Date | None:
    if match := _THREE_NUMBERS.fullmatch(text):
        return _date(match[1], match[3], match[4])
    if match := _EAST_ASIAN.fullmatch(text):
        return _date(*match.groups())
    if week := read_week(text):
        return week_end(*week, "iso")
    if match := re.fullmatch(r"(\d{4})[-/m](\d\d)|(\d\d?)/(\d{4})", text):
        return _date(match[1] or match[4], match[2] or match[3], None)
    words, digits = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    month = _month(words[0]) if len(words) == 1 else None
    if month and len(digits) == 2:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        return _date(year, month, day)
    if month and len(digits) == 1 and len(digits[0]) == 4:
        return _date(digits[0], month, None)
    return None


def coded(value: float) -> Date | None:
    """A date held as a number: 20200314, a spreadsheet's day count, or Unix time."""
    if 25_569 <= value < 80_000:  # from 1970: smaller counts may be R's or Stata's
        return _EXCEL_EPOCH + datetime.timedelta(int(value))
    if 1e7 <= value < 1e8:  # eight digits
        digits = str(int(value))
        return _date(digits[:4], digits[4:6], digits[6:])
    for per_second in (1, 1000):
        seconds = value / per_second
        if 1e8 <= seconds < 4e9:  # 1973 to 2096
            return _UNIX_EPOCH + datetime.timedelta(seconds // _SECONDS_A_DAY)
    return None


def read_dates(cells: Iterable[Cell], form: str | None) -> dict[Cell, Date]:
    """The date of each distinct cell that holds one. All of them decide the order together."""
    distinct = list(dict.fromkeys(cells))
    if form and form not in ORDERS:
        return {cell: date for cell in distinct if (date := _by_pattern(cell, form))}
    options = {cell: found for cell in distinct if (found := readings(cell))}
    by_order = {
        order: {cell: found[order] for cell, found in options.items() if order in found}
        for order in ORDERS
    }
    if form or not options:
        return by_order[form or "ymd"]
    most = max(map(len, by_order.values()))
    best = {order: dates for order, dates in by_order.items() if len(dates) == most}
    # Nobody writes month.day.year, and few put a two-digit year first.
    if "dmy" in best and all(re.match(r"\d+\.", str(cell)) for cell in best["dmy"]):
        best.pop("mdy", None)
    if "ymd" in best and any(_span(best["ymd"]) >= _span(best[o]) for o in best if o != "ymd"):
        del best["ymd"]
    (first, dates), *others = best.items()
    for other, rival in others:
        disputed = [cell for cell in dates if cell in rival and rival[cell] != dates[cell]]
        if disputed:
            cell = disputed[0]
            raise AmbiguousDate(cell, {first: dates[cell], other: rival[cell]})
    return dates


def looks_swapped(dates: Sequence[Date]) -> Date | None:
    """The first date whose day and month a spreadsheet seems to have exchanged.

    It does that to days up to 12 only, so the dates lose their order and spread out.
    """

    def in_order(days: Sequence[Date]) -> bool:
        return list(days) in (sorted(days), sorted(days, reverse=True))

    mended = [Date(d.year, d.day, d.month) if d.day <= 12 else d for d in dates]
    if in_order(dates) or not in_order(mended):
        return None
    closer = max(mended) - min(mended) < max(dates) - min(dates)
    return next(d for d, m in zip(dates, mended, strict=True) if d != m) if closer else None


def _span(dates: dict[Cell, Date]) -> datetime.timedelta:
    return max(dates.values()) - min(dates.values())


def _by_pattern(cell: Cell, pattern: str) -> Date | None:
    text = cell if isinstance(cell, str) else f"{cell:.0f}"
    try:
        return datetime.datetime.strptime(text, pattern).date()
    except (ValueError, re.error):
        return None


class AmbiguousDate(InputError):
    def __init__(self, cell: Cell, meanings: dict[str, Date]) -> None:
        either = " or ".join(f"{date.day} {date:%B %Y}" for date in meanings.values())
        orders = " or ".join(meanings)
        super().__init__(
            f"the date {shorten(str(cell))!r} is ambiguous: {either}; set `date_format` to {orders}"
        )
        self.cell = cell

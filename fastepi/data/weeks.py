"""Numbered weeks, in the ISO calendar and in the CDC's."""

import datetime
import re
from calendar import SATURDAY, SUNDAY
from collections.abc import Mapping
from typing import TypeVar

from ..common.decoding import folded
from ..common.numbers import Cell, text_of

Week = tuple[int, int]  # year and number
Key = TypeVar("Key")

_WORD = r"(weeks?|wk|[km]w|(kalender|melde)?woche|semaine|semana|settimana)"
HEADING = re.compile(rf"((iso|epi\w*|mmwr|cdc|calendar) ?)?{_WORD}( (no\.?|num\w*|epi\w*))?")
_MENTION = re.compile(r"week|woche|semaine|semana|settimana|\b(wk|kw|se)\b")
_MARKED = re.compile(
    r"(\d{4})[-/, ]*(?:k?w|s|se|ew|week)[- ]?(\d\d?)|(?:k?w|s|se|ew|week) ?(\d\d?)[-/, ]+(\d{4})"
)
_BARE = re.compile(r"(\d{4})(?:[-/ _]|(?=\d\d))(\d\d?)|(\d\d?)[-/](\d{4})")
_NOTES = {
    "iso": "weeks were read as ISO weeks, and are dated by their Sundays; see `weeks`",
    "mmwr": "weeks were read as MMWR weeks, and are dated by their Saturdays; see `weeks`",
}


def mentions_weeks(heading: str) -> bool:
    return bool(_MENTION.search(folded(heading)))


def read_week(cell: Cell, bare: bool = False) -> Week | None:
    """2020-W11 and the like; with `bare`, also 2020-11 and 202011, which could be months."""
    text = text_of(cell).lower()
    match = _MARKED.fullmatch(text) or (_BARE.fullmatch(text) if bare else None)
    if not match:
        return None
    year, week = int(match[1] or match[4]), int(match[2] or match[3])
    return (year, week) if 1800 < year < 2200 and 1 <= week <= 53 else None


def week_end(year: int, week: int, calendar: str) -> datetime.date | None:
    """ISO weeks end on Sundays and MMWR weeks on Saturdays. In both, week 1 holds 4 January."""
    fourth = datetime.date(year, 1, 4)
    last_day = SUNDAY if calendar == "iso" else SATURDAY
    end = fourth + datetime.timedelta((last_day - fourth.weekday()) % 7 + 7 * (week - 1))
    return end if end < datetime.date(year + 1, 1, 4) else None


def date_weeks(
    weeks: Mapping[Key, Week], heading: str, calendar: str | None
) -> tuple[dict[Key, datetime.date], list[str]]:
    """Each week's last day, and a note if the calendar was assumed."""

    def ends(calendar: str) -> dict[Key, datetime.date]:
        return {key: end for key, week in weeks.items() if (end := week_end(*week, calendar))}

    name = folded(heading)
    stated = "mmwr" if re.search("mmwr|cdc", name) else "iso" if "iso" in name else None
    if known := calendar or stated:
        return ends(known), []
    # The calendars have a week 53 in different years, which outweighs the heading's hint.
    hinted = ("mmwr", "iso") if re.search(r"epi|^se$", name) else ("iso", "mmwr")
    likely = max(hinted, key=lambda calendar: len(ends(calendar)))
    return ends(likely), [_NOTES[likely]]

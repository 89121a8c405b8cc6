"""Finding the dates or day numbers along a wide table's header."""

import re
from itertools import pairwise

from ..common.decoding import folded
from ..common.numbers import is_number
from . import weeks
from .dates import AmbiguousDate, coded, read_dates, readings
from .options import Options
from .tables import Table
from .timeline import DAY, LAST_DAY_NUMBER, NUMBERED, Timeline, unit_of, year_end


def times_in_header(table: Table, options: Options) -> Timeline | None:
    """The times in a wide table's header; None if the table is long."""
    if options.date_column or not table.header_line:
        return None
    # R puts an X before a name that starts with a digit, and turns slashes into dots.
    header = [re.sub(r"^X(\d+)\.(\d+)\.(\d+)$", r"\1/\2/\3", name) for name in table.header]
    found = _header_weeks(header, options) or _header_dates(table, header, options)
    found = found or _header_numbers(table, header)
    if found is None:
        return None
    found.columns = [place for place, time in enumerate(found.times) if time is not None]
    for place in range(found.columns[0], len(header)):
        datelike = re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", header[place])
        if found.times[place] is None and (datelike or weeks.read_week(header[place], True)):
            raise table.error("this heading is not a date like the others", column=place)
    return found


def _header_weeks(header: list[str], options: Options) -> Timeline | None:
    found = {name: week for name in header if (week := weeks.read_week(name, bare=True))}
    past_december = any(week > 12 for _, week in found.values())
    if len(found) < 2 or not (options.weeks or past_december or all(map(weeks.read_week, found))):
        return None
    dates, notes = weeks.date_weeks(found, "", options.weeks)
    return Timeline([dates.get(name) for name in header], [], notes, True) if dates else None


def _header_dates(table: Table, header: list[str], options: Options) -> Timeline | None:
    try:
        dates = read_dates(header, options.date_format)
    except AmbiguousDate as error:
        raise table.error(f"in the header, {error.cause}") from None
    return Timeline([dates.get(name) for name in header], []) if len(dates) > 1 else None


def _header_numbers(table: Table, header: list[str]) -> Timeline | None:
    matches = [NUMBERED.fullmatch(folded(name)) for name in header]
    found = [match for match in matches if match]
    rising = len(found) >= 3 and all(int(a[2]) < int(b[2]) for a, b in pairwise(found))
    named = any(DAY.fullmatch(folded(name)) for name in header) and is_number(table.rows[0][0])
    if not rising or named or any(map(readings, table.rows[0])):
        return None
    if all(year_end(match[0]) for match in found):
        return Timeline([year_end(name) for name in header], [], are_ends=True)
    unit, notes = unit_of(found[0][1] or "")
    times = [match and (coded(float(match[2])) or float(match[2]) * unit) for match in matches]
    if any(isinstance(time, float) and time > LAST_DAY_NUMBER for time in times):
        raise table.error("the header's numbers are too large for days; see `date_format`")
    return Timeline(list(times), [], notes)

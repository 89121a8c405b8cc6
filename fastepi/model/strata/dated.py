"""Values that run over time. No parameter or initial state takes one, and none may pass unseen."""

import datetime
import re
from collections.abc import Collection
from typing import Any

from ...errors import InputError, warn

_NAMES_OF_TIME = re.compile(r"t|(time|date|datetime|day|week|month|year)s?", re.IGNORECASE)
_YEAR, _MONTH, _DAY = r"(1[89]|20)\d\d", "(0?[1-9]|1[0-2])", r"(0?[1-9]|[12]\d|3[01])"
_MONTH_NAME = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|(nov|dec)(ember)?)\.?"
)
# Two bare numbers are a date only if one is a year, so that age bands such as 5-9 are not.
_DATE_FORMS = (
    rf"\d{{4}}[-/.]{_MONTH}[-/.]{_DAY}",
    rf"{_DAY}(?P<mark>[-/.]){_DAY}(?P=mark)(\d\d){{1,2}}",
    rf"{_YEAR}([-/m]{_MONTH}|[- ]?(w\d\d?|q[1-4])|[01]\d[0-3]\d|[- ]{_MONTH_NAME})",
    rf"{_MONTH}[-/]{_YEAR}",
    rf"{_DAY}(st|nd|rd|th|\.)?[-/ ]?{_MONTH_NAME}\d*",
    rf"{_MONTH_NAME}[-/ ]\d+(st|nd|rd|th)?",
)
_WRITTEN_DATE = re.compile(
    rf"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?({'|'.join(_DATE_FORMS)})(\b|T\d)", re.IGNORECASE
)
_CAUSE = "indexed by time, but a parameter or initial state is fixed for the whole run"
_HOW = (
    "For a rate that changes in time, write an expression in t in the model's [let] or [flows], "
    "such as where(t < 30, 0.4, 0.1), or change it on set days in [scenarios]"
)


def check_undated(
    name: str, value: Any, taken_as: str | None, dimensions: Collection[str] = ()
) -> None:
    """Refuse a value that runs over time, or warn if it can be `taken_as` members or strata.

    The model's own `dimensions` may be named as times are. Tables and lists are searched.
    """
    if isinstance(value, dict):
        for key, item in value.items():
            check_undated(f"{name}.{key}", item, taken_as, dimensions)
    elif isinstance(value, list):
        for item in value if value and not isinstance(value[0], int | float) else ():
            check_undated(name, item, taken_as, dimensions)
    elif _runs_over_time(value, dimensions):
        if taken_as is None:
            raise InputError(f"the values for {name} are {_CAUSE}. {_HOW}")
        warn_dated(name, taken_as, "pass the bare numbers, as with .to_numpy()")


def warn_dated(name: str, taken_as: str, remedy: str) -> None:
    warn(
        f"the values for {name} are {_CAUSE}, so they were taken as {taken_as}. {_HOW}. "
        f"If {taken_as} are meant, {remedy}"
    )


def names_time(name: Any) -> bool:
    return bool(_NAMES_OF_TIME.fullmatch(str(name)))


def _runs_over_time(value: Any, dimensions: Collection[str]) -> bool:
    """Told by attributes, so that neither pandas nor xarray need be imported."""
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        names, axes = list(value.dims), list(value.indexes.values())
    elif hasattr(value, "iloc"):
        names, axes = [], value.axes
    else:
        return False
    levels = [axis.get_level_values(i) for axis in axes for i in range(axis.nlevels)]
    names += [level.name for level in levels]
    return any(names_time(n) for n in names if n not in dimensions) or any(
        _is_time(level[0]) or level.dtype.kind in "mM" for level in levels if len(level)
    )


def _is_time(label: Any) -> bool:
    if isinstance(label, str):
        return bool(_WRITTEN_DATE.match(label))
    # Periods and the dates of other calendars have a year.
    return isinstance(label, datetime.timedelta) or hasattr(label, "year")

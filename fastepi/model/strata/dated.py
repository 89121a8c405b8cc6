"""Values that run over time. No parameter or initial state takes one, and none may pass unseen."""

import datetime
import re
from collections.abc import Collection
from typing import Any

from ...errors import InputError, warn

_NAMES_OF_TIME = re.compile(r"t|(time|date|datetime|day|week|month|year)s?", re.IGNORECASE)
_WRITTEN_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d{1,2}/\d{1,2}/\d{4}")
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
        cause = "indexed by time, but a parameter or initial state is fixed for the whole run"
        if taken_as is None:
            raise InputError(f"the values for {name} are {cause}. {_HOW}")
        warn(
            f"the values for {name} are {cause}, so they were taken as {taken_as}. {_HOW}. "
            f"If {taken_as} are meant, pass the bare numbers, as with .to_numpy()"
        )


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
    return any(_NAMES_OF_TIME.fullmatch(str(n)) for n in names if n not in dimensions) or any(
        _is_time(level[0]) or level.dtype.kind in "mM" for level in levels if len(level)
    )


def _is_time(label: Any) -> bool:
    if isinstance(label, str):
        return bool(_WRITTEN_DATE.match(label))
    # Periods and the dates of other calendars have a year.
    return isinstance(label, datetime.timedelta) or hasattr(label, "year")

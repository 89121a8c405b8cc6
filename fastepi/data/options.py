"""The keys of a `data` table, checked."""

import datetime
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike, fspath
from typing import Any

from .. import limits
from ..errors import InputError, shorten, unknown
from .dates import ORDERS, read_dates
from .numbers import number, text_of

Time = datetime.date | float


@dataclass(frozen=True)
class Options:
    # Where the values come from.
    file: str | None = None
    name: str | None = None
    dates: Any = None
    values: Any = None
    column: str | None = None
    where: dict[str, list[str]] = field(default_factory=dict)
    formula: str | None = None
    parts: dict[str, Any] = field(default_factory=dict)
    # What the file leaves open.
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_column: str | None = None
    date_format: str | None = None
    weeks: str | None = None
    missing: tuple[str, ...] = ()
    duplicates: str | None = None
    # What is done with the values, in this order.
    period: float | None = None
    dated: str | None = None
    fill: str | None = None
    cumulative: bool | None = None
    total_before: float | None = None
    negative: str | None = None
    accumulate: bool = False
    average: int = 1
    centered: bool = False
    first: Time | None = None
    last: Time | None = None
    label: str | None = None


_FIELDS = {"from": "first", "to": "last"}
KEYS = [*(each.name for each in fields(Options) if each.name not in _FIELDS.values()), *_FIELDS]
FILE_KEYS = (
    *("sheet", "encoding", "separator", "decimal", "date_column", "date_format"),
    *("weeks", "missing", "duplicates", "where"),
)
_CHOICES = {
    "decimal": (".", ","),
    "weeks": ("iso", "mmwr"),
    "duplicates": ("sum", "mean", "first", "last"),
    "dated": ("start", "end"),
    "fill": ("zero", "previous"),
    "negative": ("keep", "zero", "drop"),
}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def place_of(*keys: str) -> str | None:
    """A path in a study as users see it: `[fit] data.column`."""
    return f"[{keys[0]}] {'.'.join(keys[1:])}" if len(keys) > 1 else "".join(keys) or None


def _expected(what: str, value: Any) -> InputError:
    return InputError(f"expected {what}, got {shorten(repr(value))}")


def _is_real(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and bool(abs(value) < 1e300)


def _text(value: Any) -> str:
    if isinstance(value, str | PathLike):
        return str(fspath(value))
    if _is_real(value):
        return text_of(float(value))
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    raise _expected("text", value)


def _texts(value: Any) -> list[str]:
    several = isinstance(value, Sequence) and not isinstance(value, str) and len(value)
    return [_text(each).strip() for each in (value if several else [value])]


def read_time(value: Any) -> Time:
    """A date or a day number, as a study or a command gives one."""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if _is_real(value):
        return float(value)
    if isinstance(value, str):
        if (day := number(value, ".")) is not None:
            return day
        try:
            return read_dates([value], None)[value]
        except (KeyError, InputError):
            pass
    raise _expected("a date such as 2020-03-14, or a day number", value)


def _checked(key: str, value: Any) -> Any:
    if key in ("dates", "values"):
        if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
            raise _expected("a list", value)
        return value
    if key in ("where", "parts"):
        if not isinstance(value, Mapping):
            raise _expected("a table", value)
        return {str(k): _texts(v) if key == "where" else v for k, v in value.items()}
    if key in ("cumulative", "accumulate", "centered"):
        if not isinstance(value, bool):
            raise _expected("true or false", value)
        return value
    if key == "average":
        if not (_is_real(value) and 1 <= value <= limits.DAYS and value == int(value)):
            raise _expected("a whole number of values, 1 or more", value)
        return int(value)
    if key == "period" and not (_is_real(value) and 0 < value <= 3660):
        raise _expected("a number of days, above 0 and up to 3660", value)
    if key in ("period", "total_before"):
        if not _is_real(value):
            raise _expected("a number", value)
        return float(value)
    if key in _FIELDS:
        return read_time(value)
    if key == "missing":
        return tuple(_texts(value))
    text = _text(value)
    if key in _CHOICES and text not in _CHOICES[key]:
        raise _expected(f"one of {', '.join(map(repr, _CHOICES[key]))}", value)
    if key == "date_format" and text not in ORDERS and "%" not in text:
        raise _expected("dmy, mdy, ymd or a pattern such as %d/%m/%Y", value)
    if key == "separator":
        text = _SEPARATOR_NAMES.get(text, text)
        if len(text) != 1 or text in '"\r\n':
            raise _expected("one character, 'tab' or 'space'", value)
    return text


def read_options(table: Mapping[str, Any], *place: str) -> Options:
    checked = {}
    for key, value in table.items():
        try:
            if key not in KEYS:
                raise InputError(unknown("key", str(key), KEYS))
            if value is not None:
                checked[_FIELDS.get(key, key)] = _checked(key, value)
        except InputError as error:
            raise InputError(error.cause, place_of(*place, str(key))) from None
    options = Options(**checked)
    if fault := _conflict(options, checked):
        raise InputError(fault, place_of(*place))
    return options


def _conflict(options: Options, given: Mapping[str, Any]) -> str | None:
    origins = [key for key in ("file", "name", "values") if key in given]
    if len(origins) > 1:
        return f"give `{origins[0]}` or `{origins[1]}`, not both"
    if not origins and not options.formula:
        return "say where the data are, with `file`, `name` or `values`"
    if "dates" in given and "values" not in given:
        return "`dates` needs `values`"
    if options.formula and options.column:
        return "give `column` or `formula`, not both"
    if options.parts and not options.formula:
        return "`parts` needs a `formula` that combines them"
    if origins and origins != ["file"]:
        for key in ("column", "formula", *FILE_KEYS):
            if given.get(key):
                return f"`{key}` applies to a file, not to `{origins[0]}`"
    if options.total_before is not None and not (options.cumulative or options.accumulate):
        return "`total_before` needs `cumulative` or `accumulate`"
    if options.centered and (options.average % 2 == 0 or options.average == 1):
        return "`centered` needs an odd `average`, such as 7"
    return None

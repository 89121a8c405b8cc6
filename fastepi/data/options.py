"""The keys of a `data` table, checked."""

import datetime
import numbers
from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from .. import limits
from ..common.numbers import number, text_of
from ..common.schema import Schema, expected, place_of, validate
from ..errors import InputError
from .dates import ORDERS, read_dates

Time = datetime.date | float

# The keys that say how to read a file. The parts of a formula inherit them.
FILE_KEYS = (
    *("sheet", "encoding", "separator", "decimal", "date_column", "date_format"),
    *("weeks", "missing", "duplicates", "where"),
)
LARGEST_NUMBER = 1e300
_LONGEST_PERIOD = 3660  # days
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def _is_real(value: Any) -> bool:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return real and bool(abs(value) < LARGEST_NUMBER)


def _text(value: Any) -> str:
    """A heading or a label may be a number or a date, which TOML reads as such."""
    if isinstance(value, str | PathLike):
        return str(fspath(value))
    if _is_real(value):
        return text_of(float(value))
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    raise expected("text", value)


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
    raise expected("a date such as 2020-03-14, or a day number", value)


def _list(value: Any) -> Any:
    """Left as it is, since a pandas Series brings its own dates."""
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        raise expected("a list", value)
    return value


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise expected("a table", value)
    return {str(key): item for key, item in value.items()}


def _selection(value: Any) -> dict[str, list[str]]:
    return {column: _texts(labels) for column, labels in _table(value).items()}


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise expected("true or false", value)
    return value


def _real(value: Any) -> float:
    if not _is_real(value):
        raise expected("a number", value)
    return float(value)


def _period(value: Any) -> float:
    if not (_is_real(value) and 0 < value <= _LONGEST_PERIOD):
        raise expected(f"a number of days, above 0 and up to {_LONGEST_PERIOD}", value)
    return float(value)


def _width(value: Any) -> int:
    if not (_is_real(value) and 1 <= value <= limits.DAYS and value == int(value)):
        raise expected("a whole number of values, 1 or more", value)
    return int(value)


def _date_format(value: Any) -> str:
    text = _text(value)
    if text not in ORDERS and "%" not in text:
        raise expected("dmy, mdy, ymd or a pattern such as %d/%m/%Y", value)
    return text


def _separator(value: Any) -> str:
    text = _text(value)
    text = _SEPARATOR_NAMES.get(text, text)
    if len(text) != 1 or text in '"\r\n':
        raise expected("one character, 'tab' or 'space'", value)
    return text


def _one_of(*choices: str) -> PlainValidator:
    def chosen(value: Any) -> str:
        if _text(value) not in choices:
            raise expected(f"one of {', '.join(map(repr, choices))}", value)
        return _text(value)

    return PlainValidator(chosen)


_Text = Annotated[str | None, PlainValidator(_text)]
_List = Annotated[Any, PlainValidator(_list)]
_Flag = Annotated[bool, PlainValidator(_flag)]
_Time = Annotated[Time | None, PlainValidator(read_time)]


class Options(Schema):
    # Where the values come from.
    file: _Text = None
    name: _Text = None
    dates: _List = None
    values: _List = None
    column: _Text = None
    where: Annotated[dict[str, list[str]], PlainValidator(_selection)] = {}
    formula: _Text = None
    parts: Annotated[dict[str, Any], PlainValidator(_table)] = {}
    # What the file leaves open.
    sheet: _Text = None
    encoding: _Text = None
    separator: Annotated[str | None, PlainValidator(_separator)] = None
    decimal: Annotated[str | None, _one_of(".", ",")] = None
    date_column: _Text = None
    date_format: Annotated[str | None, PlainValidator(_date_format)] = None
    weeks: Annotated[str | None, _one_of("iso", "mmwr")] = None
    missing: Annotated[tuple[str, ...], PlainValidator(lambda value: tuple(_texts(value)))] = ()
    duplicates: Annotated[str | None, _one_of("sum", "mean", "first", "last")] = None
    # What is done with the values, in this order.
    period: Annotated[float | None, PlainValidator(_period)] = None
    dated: Annotated[str | None, _one_of("start", "end")] = None
    fill: Annotated[str | None, _one_of("zero", "previous")] = None
    cumulative: _Flag = False
    total_before: Annotated[float | None, PlainValidator(_real)] = None
    negative: Annotated[str | None, _one_of("keep", "zero", "drop")] = None
    accumulate: _Flag = False
    average: Annotated[int, PlainValidator(_width)] = 1
    centered: _Flag = False
    first: _Time = Field(None, alias="from")
    last: _Time = Field(None, alias="to")
    label: _Text = None


_KEYS = {field.alias or name for name, field in Options.model_fields.items()}


def require_known_keys(source: Any, *place: str) -> None:
    """What can be checked of a study's `data` before it is merged with others, and read."""
    if isinstance(source, Mapping):
        validate(Options, {str(k): value for k, value in source.items() if k not in _KEYS}, *place)


def read_options(table: Mapping[str, Any], *place: str) -> Options:
    """A key whose value is None counts as left out."""
    given = {str(k): value for k, value in table.items() if value is not None or k not in _KEYS}
    options = validate(Options, given, *place)
    if fault := _conflict(options):
        raise InputError(fault, place_of(*place) if place else None)
    return options


def _conflict(options: Options) -> str | None:
    given = options.model_fields_set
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
            if getattr(options, key):
                return f"`{key}` applies to a file, not to `{origins[0]}`"
    if options.total_before is not None and not (options.cumulative or options.accumulate):
        return "`total_before` needs `cumulative` or `accumulate`"
    if options.centered and (options.average % 2 == 0 or options.average == 1):
        return "`centered` needs an odd `average`, such as 7"
    return None

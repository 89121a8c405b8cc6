"""Checking the tables of a file against a schema, in the user's terms."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
import pydantic

from ..errors import InputError, shorten, unknown

_LARGEST_NUMBER = 1e308  # TOML's integers may be too large for a float


class Schema(pydantic.BaseModel):
    """A table of a file. An unknown key is an error."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)


def expected(what: str, value: Any) -> InputError:
    """For a validator to raise."""
    return InputError(f"expected {what}, got {shorten(repr(value))}")


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise expected("a number", value)
    if not abs(value) < _LARGEST_NUMBER:
        raise ValueError(f"{shorten(str(value))} is not a finite number")
    return float(value)


def _whole(value: Any) -> int:
    if not _number(value).is_integer():
        raise ValueError(f"expected a whole number, got {value}")
    return int(value)


def formula(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise expected("a number or an expression in quotes", value)
    return value if isinstance(value, str) else _number(value)


def _bounds(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise expected("[low, high]", value)
    low, high = map(_number, value)
    if low >= high:
        fault = "reversed" if low > high else "equal"
        raise ValueError(f"the bounds [{low:g}, {high:g}] are {fault}; write [low, high]")
    return low, high


Number = Annotated[float, pydantic.BeforeValidator(_number)]
Whole = Annotated[int, pydantic.BeforeValidator(_whole)]
Formula = Annotated[str | float, pydantic.BeforeValidator(formula)]
Bounds = Annotated[tuple[float, float], pydantic.BeforeValidator(_bounds)]
Document = dict[str, Any]  # a file or one of its tables as written, before it is checked
Checked = TypeVar("Checked", bound=Schema)


def normal_name(name: str) -> str:
    """One Unicode form, and no spaces or quotes around the subscripts of `x[a, b]`."""
    name = unicodedata.normalize("NFC", name)
    if match := re.fullmatch(r"(\w+)\[([^\[\]]*)\]", name):
        labels = (label.strip().strip("\"'") for label in match[2].split(","))
        return f"{match[1]}[{','.join(labels)}]"
    return name


def as_dict(given: Any, place: str) -> dict[str, Any]:
    """An argument that holds a value for each name, or None."""
    if hasattr(given, "iloc"):
        cause = f"expected a dictionary by name, not a {type(given).__name__}"
        raise InputError(f"{cause}; if its labels are the names, pass dict(...) of it", place)
    try:
        return dict(given or {})
    except (TypeError, ValueError):
        raise InputError(
            f"expected a dictionary by name, got {shorten(repr(given))}", place
        ) from None


def plain(value: Any) -> Any:
    """A deep copy in Python's own types, with keys in their normal form."""
    if isinstance(value, Mapping):
        return {normal_name(str(key)): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, PathLike) else value


def capped(given: Any, most: int) -> Any:
    """A count as written, or a list or table of counts, with none above `most`."""
    if isinstance(given, list):
        return [capped(item, most) for item in given]
    if isinstance(given, dict):
        return {name: capped(item, most) for name, item in given.items()}
    return min(given, most)


def without(table: Mapping[str, Any], *keys: str) -> Document:
    return {key: value for key, value in table.items() if key not in keys}


def place_of(*keys: str | int) -> str:
    """A path in a file as users see it: `[flows] infection.rate`."""
    table, *rest = keys
    path = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{shorten(key)}" for key in rest)
    return f"[{table}] {path.lstrip('.')}" if rest else shorten(str(table))


def validate(schema: type[Checked], table: Any, *path: str) -> Checked:
    """Check `table`, found at `path` in its file, and report its first fault."""
    try:
        return schema.model_validate(table)
    except pydantic.ValidationError as failure:
        raise _first_fault(schema, failure.errors(), path) from None


def validate_given(schema: type[Schema], table: Any, *path: str) -> None:
    """As `validate`, for a table whose missing keys may yet be supplied."""
    try:
        schema.model_validate(table)
    except pydantic.ValidationError as failure:
        if errors := [error for error in failure.errors() if error["type"] != "missing"]:
            raise _first_fault(schema, errors, path) from None


def _first_fault(schema: type[Schema], errors: Sequence[Any], path: tuple[str, ...]) -> InputError:
    # A misspelt key also shows up as a missing one; the misspelling is the cause.
    error = min(errors, key=lambda e: e["type"] != "extra_forbidden")
    keys, given = (*path, *error["loc"]), shorten(repr(error["input"]))
    if error["type"] == "extra_forbidden":
        cause = unknown("key", str(keys[-1]), _keys_at(schema, error["loc"][:-1]))
    elif error["type"] == "missing":
        cause = "this key is required"
    elif error["type"] == "literal_error":
        cause = unknown(
            "value", str(error["input"]), re.findall("'(.*?)'", error["ctx"]["expected"])
        )
    elif error["type"] in ("dict_type", "model_type"):
        cause = f"expected a table, got {given}"
    elif error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
    else:
        cause = f"{error['msg'].replace('Input should', 'should')}, got {given}"
    return InputError(cause, place_of(*keys) if keys else None)


def _keys_at(schema: type[Schema], location: tuple[int | str, ...]) -> list[str]:
    def nested(annotation: Any) -> type[Schema] | None:
        if isinstance(annotation, type) and issubclass(annotation, Schema):
            return annotation
        return next(filter(None, map(nested, get_args(annotation))), None)

    for key in location:
        fields = {field.alias or name: field for name, field in schema.model_fields.items()}
        if key in fields:
            schema = nested(fields[str(key)].annotation) or schema
    return [field.alias or name for name, field in schema.model_fields.items()]

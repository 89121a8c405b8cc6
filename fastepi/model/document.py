"""Reading TOML files, and checking their tables against a schema, in the user's terms."""

import codecs
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import numpy as np
import pydantic

from .. import limits
from ..errors import InputError, shorten, unknown


class Schema(pydantic.BaseModel):
    """A table of a file. An unknown key is an error."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected a number, got {shorten(repr(value))}")
    if not abs(value) < 1e308:
        raise ValueError(f"{shorten(str(value))} is not a finite number")
    return float(value)


def _whole(value: Any) -> int:
    if not _number(value).is_integer():
        raise ValueError(f"expected a whole number, got {value}")
    return int(value)


def formula(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(
            f"expected a number or an expression in quotes, got {shorten(repr(value))}"
        )
    return value if isinstance(value, str) else _number(value)


def _bounds(value: Any) -> tuple[float, float]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"expected [low, high], got {shorten(repr(value))}")
    low, high = map(_number, value)
    if low >= high:
        fault = "reversed" if low > high else "equal"
        raise ValueError(f"the bounds [{low:g}, {high:g}] are {fault}; write [low, high]")
    return low, high


Number = Annotated[float, pydantic.BeforeValidator(_number)]
Whole = Annotated[int, pydantic.BeforeValidator(_whole)]
Formula = Annotated[str | float, pydantic.BeforeValidator(formula)]
Bounds = Annotated[tuple[float, float], pydantic.BeforeValidator(_bounds)]
Checked = TypeVar("Checked", bound=Schema)


def normal_name(name: str) -> str:
    """One Unicode form, and no spaces or quotes around the subscripts of `x[a, b]`."""
    name = unicodedata.normalize("NFC", name)
    if match := re.fullmatch(r"(\w+)\[([^\[\]]*)\]", name):
        labels = (label.strip().strip("\"'") for label in match[2].split(","))
        return f"{match[1]}[{','.join(labels)}]"
    return name


def plain(value: Any) -> Any:
    """A deep copy in Python's own types, with keys in their normal form."""
    if isinstance(value, Mapping):
        return {normal_name(str(key)): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, PathLike) else value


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
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        error = min(failure.errors(), key=lambda e: e["type"] != "extra_forbidden")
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
    raise InputError(cause, place_of(*keys) if keys else None)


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


def read_text(path: Path) -> str:
    """A model or study file's text: UTF-8, or whatever its byte-order mark says."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=str(path)) from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(f"is over the limit of {limits.FILE_BYTES >> 20} MiB", file=str(path))
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        return re.sub(r"\r+\n?", "\n", raw.decode(encoding))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            "this is not UTF-8; save the file as UTF-8", f"line {line}", str(path)
        ) from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        document: dict[str, Any] = plain(tomllib.loads(_quote_keys(_plain_spaces(text))))
    except RecursionError:
        raise InputError("tables or lists are nested too deeply", file=str(path)) from None
    except ValueError as error:
        cause, _, place = str(error).removesuffix(")").partition(" (at ")
        number = re.match(r"line (\d+)", place)
        line = f" in {shorten(text.split(chr(10))[int(number[1]) - 1].strip())!r}" if number else ""
        if number and (odd := _PASTED.search(text.split("\n")[int(number[1]) - 1])):
            line += f"; retype its {unicodedata.name(odd[0]).lower()}, which pasting can bring"
        raise InputError(f"not valid TOML: {cause}{line}", place or None, str(path)) from None
    return document


_PASTED = re.compile("[\u2013\u2018\u2019\u201c\u201d\u2212\u200b\ufeff]")
_STRING_OR_COMMENT = (
    r'''"""(?:\\.|[^\\])*?"""|\'\'\'.*?\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#[^\n]*'''
)
_STRING_COMMENT_OR_SPACE = re.compile(
    _STRING_OR_COMMENT + "|([\xa0\u2000-\u200a\u202f\u3000])", re.DOTALL
)
_STRING_COMMENT_OR_KEY = re.compile(
    _STRING_OR_COMMENT + r"|(?<!\w)(\w+)(?=[ \t]*[=.\]])"
    r"""|(?<!\w)(\w+\[[^\[\]"\\\n]*\]|scale\(\w+\))(?=[ \t]*=)""",
    re.DOTALL,
)


def _plain_spaces(text: str) -> str:
    """Text pasted from a web page has no-break spaces, which look like any other."""
    if text.isascii():
        return text
    return _STRING_COMMENT_OR_SPACE.sub(lambda match: " " if match[1] else match[0], text)


def _quote_keys(text: str) -> str:
    """TOML 1.0 wants quotes around a Greek letter or `beta[old]`; modellers leave them out."""

    def quoted(match: re.Match[str]) -> str:
        return f'"{match[0]}"' if match[2] or (match[1] and not match[1].isascii()) else match[0]

    return _STRING_COMMENT_OR_KEY.sub(quoted, text)

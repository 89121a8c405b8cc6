"""Reading TOML files as modellers write and paste them."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, shorten
from .decoding import marked_encoding, unix_newlines
from .schema import plain


def _read_text(path: Path) -> str:
    """A model or study file's text: UTF-8, or whatever its byte-order mark says."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=str(path)) from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(f"is over the limit of {limits.FILE_BYTES >> 20} MiB", file=str(path))
    try:
        return unix_newlines(raw.decode(marked_encoding(raw) or "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            "this is not UTF-8; save the file as UTF-8", f"line {line}", str(path)
        ) from None


def read_toml(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    try:
        document: dict[str, Any] = plain(tomllib.loads(_quote_keys(_plain_spaces(text))))
    except RecursionError:
        raise InputError("tables or lists are nested too deeply", file=str(path)) from None
    except ValueError as error:
        cause, _, place = str(error).removesuffix(")").partition(" (at ")
        if number := re.match(r"line (\d+)", place):
            line = text.split("\n")[int(number[1]) - 1]
            cause += f" in {shorten(line.strip())!r}"
            if odd := _PASTED.search(line):
                cause += f"; retype its {unicodedata.name(odd[0]).lower()}, which pasting can bring"
        raise InputError(f"not valid TOML: {cause}", place or None, str(path)) from None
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

"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence

Cell = str | float  # a workbook's numbers need no parsing

_MISSING = {
    *("", ".", "..", "...", "\u2026", "-", "--", "---", "\u2013", "\u2014", ":", "?", "\\n"),
    *("na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "none", "nd", "n.d.", "missing"),
}
# Typographic minus signs, and full-width digits and marks.
_TO_ASCII = dict.fromkeys(map(ord, "\u2212\u2013\u2010\u2011"), ord("-"))
_TO_ASCII |= dict(zip(range(0xFF01, 0xFF5F), range(ord("!"), ord("~") + 1), strict=True))
_FOOTNOTE_MARKS = "*\u2020\u2021"
_EXPONENT_FROM = 1e16  # where Python starts to print a float with an exponent
_BARE = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two come before the last in India: 12,34,567.
    whole = rf"\d+|(?!0)\d{{1,3}}(?:[{group}]\d{{3}})+|(?!0)\d\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", r",\s'\u2019"), ",": _pattern(",", r".\s'\u2019")}
_GROUPING = {".": re.compile(r"[,\s'\u2019]"), ",": re.compile(r"[.\s'\u2019]")}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def number(cell: Cell, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is not a finite number."""
    if not isinstance(cell, str):
        return cell
    text = (cell if cell.isascii() else cell.translate(_TO_ASCII)).rstrip(_FOOTNOTE_MARKS)
    if text[:1] == "(" and text[-1:] == ")":  # accountants' negatives
        text = f"-{text[1:-1]}"
    elif text[-1:] == "-":
        text = f"-{text[:-1]}"
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    value = float(_GROUPING[decimal].sub("", text).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def is_bare_number(cell: str) -> bool:
    """Whether the cell is a number with no thousands marks, brackets or footnote marks."""
    return bool(_BARE.fullmatch(cell))


def is_ambiguous(cell: Cell) -> bool:
    """Whether the value depends on the decimal mark, as that of 7.706 does."""
    if not isinstance(cell, str) or not ("," in cell or "." in cell):
        return False
    point, comma = number(cell, "."), number(cell, ",")
    return point is not None and comma is not None and point != comma


def proven_marks(cells: Iterable[Cell]) -> Iterator[str]:
    """The decimal mark of each cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            fitting = [mark for mark in ".," if number(cell, mark) is not None]
            if len(fitting) == 1:
                yield fitting[0]


def plain_numbers(cells: Sequence[Cell]) -> list[float] | None:
    """A fast path for cells that a program wrote; None if any needs `number`."""
    try:
        values = list(map(float, cells))
    except ValueError:
        return None
    return values if math.isfinite(sum(values)) and "_" not in "".join(map(str, cells)) else None


def whole_as_int(value: float) -> int | float:
    """5.0 as 5, so that it prints without a point."""
    return int(value) if value.is_integer() and abs(value) < _EXPONENT_FROM else value


def text_of(cell: Cell) -> str:
    return cell if isinstance(cell, str) else str(whole_as_int(cell))

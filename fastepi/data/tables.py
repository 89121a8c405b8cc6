"""A table with a header, found in a CSV file or a workbook."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..common.cells import SPACES, Row, free_rows
from ..common.decoding import XLS_SIGNATURE, XLSX_SIGNATURE, decode, folded, read_bytes, tidy
from ..common.numbers import (
    Cell,
    is_ambiguous,
    is_missing,
    is_number,
    number,
    plain_numbers,
    proven_marks,
    text_of,
)
from ..common.workbooks import workbook_rows
from ..errors import InputError, located, shorten, unknown
from .dates import readings

_SAMPLE_ROWS, _SAMPLE_COLUMNS = 300, 40  # searched for the header
_TOTAL = re.compile(r"(grand |sub)?(totale?s?|totaal|sum|summe|somme|gesamt|insgesamt|all)\b")


class NotANumber(InputError):
    """A cell holds text that is no number under either decimal mark."""


def is_total(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.match(folded(cell)))


def label_key(cell: Cell) -> str:
    """Spellings that differ only in case, accents, spacing or a full stop are one label."""
    return folded(text_of(cell)).rstrip(".")


def matching(name: str, known: Sequence[str]) -> list[int]:
    """Where `name` is in `known`: exactly or, failing that, in another spelling."""
    exact = [place for place, each in enumerate(known) if each == tidy(name)]
    key = label_key(name)
    return exact or [place for place, each in enumerate(known) if label_key(each) == key]


@dataclass
class Table:
    file: str
    header: list[str]
    rows: list[list[Cell]]  # each at least as long as the header
    lines: list[int]
    header_line: int
    separator: str | None  # None in a workbook
    notes: list[str] = field(default_factory=list)

    def error(self, cause: str, row: int | None = None, column: int | None = None) -> InputError:
        places = []
        if row is not None:
            places.append(f"{'line' if self.separator else 'row'} {self.lines[row]}")
        if column is not None:
            places.append(f"column {shorten(self.header[column]) or column + 1!r}")
        return InputError(cause, ", ".join(places) or None, self.file)

    def find(self, name: str) -> int:
        """The position of the column with this name."""
        found = matching(name, self.header)
        if not found:
            names = [each for each in self.header if each and not readings(each)]
            raise self.error(unknown("column", name, names))
        if any(self.column(other) != self.column(found[0]) for other in found[1:]):
            places = " and ".join(str(place + 1) for place in found)
            raise self.error(f"columns {places} are both named {name!r}; rename one")
        return found[0]

    def column(self, place: int) -> list[Cell]:
        return [row[place] for row in self.rows]

    def require_width(self, rows: Sequence[int]) -> None:
        """A stray separator shifts the cells after it, so a row that is too long is refused."""
        for row in rows:
            extra = self.rows[row][len(self.header) :]
            if self.separator and extra and any(map(is_number, extra)):
                cause = f"has {len(self.rows[row])} cells, but the header has {len(self.header)}"
                raise self.error(f"{cause}; put quotes around any with a {self.separator!r}", row)

    def numbers(
        self,
        places: Sequence[tuple[int, int]],
        decimal: str | None = None,
        missing: Collection[str] = (),
    ) -> NDArray[np.float64]:
        """The cells at these (row, column) places, correctly rounded. A gap is NaN."""
        cells = [self.rows[row][column] for row, column in places]
        mark = decimal or self._decimal_mark(cells, places)
        plain = plain_numbers(cells) if mark == "." and not missing else None
        if plain is not None:
            return np.array(plain, float)
        values = np.full(len(cells), math.nan)
        for index, cell in enumerate(cells):
            if missing and text_of(cell) in missing:
                continue
            if (value := number(cell, mark)) is not None:
                values[index] = value
            elif not is_missing(cell):
                raise self._unreadable(str(cell), mark, *places[index])
        return values

    def _decimal_mark(self, cells: list[Cell], places: Sequence[tuple[int, int]]) -> str:
        if proven := next(proven_marks(cells), None):
            return proven
        doubtful = next((index for index, cell in enumerate(cells) if is_ambiguous(cell)), None)
        if doubtful is None:
            return "."
        marks = set(proven_marks({cell for row in self.rows for cell in row}))
        if len(marks) == 1:
            return next(iter(marks))
        cell = str(cells[doubtful])
        # Commas between cells go with decimal points, unless counts climb from 987 to 1.023.
        hundreds = any(re.fullmatch(r"\d{3}", str(each)) for each in cells)
        if self.separator in (",", SPACES) and ("," in cell or not hundreds):
            return "."
        point, comma = (text_of(number(cell, mark) or 0.0) for mark in ".,")
        cause = f"the number {cell!r} is ambiguous: {point} or {comma}"
        raise self.error(
            f"{cause}; set `decimal` to the decimal mark, '.' or ','", *places[doubtful]
        )

    def _unreadable(self, cell: str, mark: str, row: int, column: int) -> InputError:
        if is_number(cell):
            cause = f"{cell!r} is not a number where the decimal mark is {mark!r}; see `decimal`"
        elif cell.startswith("="):
            cause = f"the formula {shorten(cell)!r} has no value; save the file from a spreadsheet"
        else:
            return NotANumber(*self.error(f"{shorten(cell)!r} is not a number", row, column).args)
        return self.error(cause, row, column)


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or bool(readings(cell))


def _first_value(row: list[Cell]) -> tuple[int, bool] | None:
    """Where the row's first date is or, with no date, its first number."""
    for is_date, test in ((True, readings), (False, is_number)):
        for place, cell in enumerate(row[:_SAMPLE_COLUMNS]):
            if test(cell):
                return place, is_date
    return None


def _heads_dates(row: list[Cell], below: list[Cell]) -> bool:
    dated = [place for place, cell in enumerate(row) if readings(cell)]
    beneath = [below[place] for place in dated if place < len(below)]
    return len(dated) >= 2 and not any(map(readings, beneath)) and any(map(is_number, beneath))


def _header_place(rows: list[list[Cell]], names: Sequence[str]) -> int | None:
    """Which row names the columns; None if the values start at once."""
    shapes = [_first_value(row) for row in rows]
    usual = Counter(shape for shape in reversed(shapes) if shape).most_common(1)
    if not usual:
        return 0
    usual_shape, _ = usual[0]
    like = [shape == usual_shape for shape in shapes]
    # The values start where two rows in succession have the usual shape.
    start = next((i for i in range(len(rows) - 1) if like[i] and like[i + 1]), like.index(True))
    for place in range(min(start + 1, len(rows) - 1)):
        if _heads_dates(rows[place], rows[place + 1]):
            return place
    wanted = {folded(name) for name in names}
    width = len(rows[start])

    def merit(place: int) -> tuple[bool, int, int, int]:
        words = [folded(str(cell)) for cell in rows[place] if cell != "" and not is_number(cell)]
        return len(words) >= min(width, 2), len(wanted & set(words)), min(len(words), width), place

    if start > 0:
        has_words, names_found, _, best = max(map(merit, range(start)))
        if has_words or names_found or len(rows[best]) >= width - 1 > 0:
            return best
    # A header of day numbers looks like any row of values, but has a label and no date.
    _, has_dates = usual_shape
    labelled = not has_dates and not all(map(is_number, rows[start]))
    return start if labelled else None


def _is_comment(cell: Cell) -> bool:
    """A code fence, or a # that is not a spreadsheet's #DIV/0!, #N/A or ####."""
    return str(cell).startswith(("#", "```")) and not re.fullmatch(
        r"#[A-Z][A-Z/0]+[!?]?|#{3,}", str(cell)
    )


def _with_subheadings(header: list[str], below: list[Cell]) -> list[str] | None:
    """Both rows as one, where a heading such as Deaths spans several, such as New and Total."""
    if sum(map(bool, header)) < 2 or any(map(_is_value, below)):
        return None
    upper = header + [""] * (len(below) - len(header))
    lower = [str(cell) for cell in below] + [""] * (len(upper) - len(below))
    joined, over = [name or under for name, under in zip(upper, lower, strict=True)], None
    for place, name in enumerate(upper):
        if name:
            over = place
        elif over is not None and lower[over] and lower[place]:
            for each in (over, place):
                joined[each] = f"{upper[over]} {lower[each]}"
    return joined if any(a and a != b for a, b in zip(upper, joined, strict=True)) else None


def _table(file: str, numbered: list[Row], separator: str | None, names: Sequence[str]) -> Table:
    if not numbered:
        raise InputError("is empty")
    place = _header_place([row for _, row in numbered[:_SAMPLE_ROWS]], names)
    if place is None:
        if len(numbered) == 1:
            raise InputError("has no rows of values")
        line, body = 0, numbered
        header = [str(column + 1) for column in range(max(len(row) for _, row in body))]
    else:
        (line, cells), body = numbered[place], numbered[place + 1 :]
        header = [" ".join(text_of(cell).split()) for cell in cells]
        if header[0] == "#" and separator == SPACES:
            del header[0]
        header[0] = header[0].removeprefix("#").strip() or header[0]
        if body and (joined := _with_subheadings(header, body[0][1])):
            header, body = joined, body[1:]
        elif place and len(set(header) - {""}) < sum(map(bool, header)):  # names that repeat
            header = _with_subheadings(list(map(text_of, numbered[place - 1][1])), cells) or header
        body = [(at, row) for at, row in body if row != cells and not _is_comment(row[0])]
        if body and all(
            len(r) == len(header) + 1 and r[0] == str(i) for i, (_, r) in enumerate(body, 1)
        ):
            header.insert(0, "")  # R writes row names with no heading
    if not body:
        raise InputError("has no rows of values")
    rows = [row + [""] * (len(header) - len(row)) for _, row in body]
    return Table(file, header, rows, [at for at, _ in body], line, separator)


def _from_workbook(file: str, raw: bytes, sheet: str | None, names: Sequence[str]) -> Table:
    sheets = {title: rows for title, rows in workbook_rows(raw, sheet).items() if rows}
    wanted = {folded(name) for name in names}

    def merit(title: str) -> tuple[int, bool]:
        rows = [row for _, row in sheets[title][:_SAMPLE_ROWS]]
        numeric = sum(len(row) > 1 and any(map(is_number, row)) for row in rows) > 1
        cells = {folded(str(cell)) for row in rows for cell in row}
        return (len(wanted & cells) if numeric else 0), numeric

    most = max(map(merit, sheets), default=None)
    best = [title for title in sheets if merit(title) == most]
    if any(sheets[title] != sheets[best[0]] for title in best):
        raise InputError(f"has several sheets of data; set `sheet` to one of {', '.join(best)}")
    return _table(file, sheets[best[0]] if best else [], None, names)


def read_table(
    path: str | PathLike[str],
    *,
    names: Sequence[str] = (),
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a CSV or xlsx file, whatever its encoding, separator and title rows.

    `names` are column names or labels that the caller expects. They help to find the header, the
    sheet and the code page.
    """
    file = str(path)
    with located(file=file):
        raw = read_bytes(Path(path))
        if raw.startswith(XLSX_SIGNATURE):
            return _from_workbook(file, raw, sheet, names)
        if raw.startswith(XLS_SIGNATURE):
            raise InputError("is an old or encrypted Excel workbook; save it as xlsx or CSV")
        text, guess = decode(raw, encoding, names)
        table = _table(file, *free_rows(tidy(text), separator, _is_value), names)
        if guess:
            note = f"the file is not UTF-8 and was read as {guess}; `encoding` names another"
            table.notes.append(note)
        return table

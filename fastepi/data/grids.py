"""Cutting text and workbooks into rows of cells."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..errors import InputError, unknown
from .dates import readings
from .decoding import MAX_BYTES, tidy
from .numbers import Cell, is_number

Row = tuple[int, list[Cell]]  # with its line in the file
SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLE = 50_000  # characters


def _clean(cell: str) -> str:
    cell = cell.strip()
    if cell[:1] in ("'", "="):  # how spreadsheets are told that something is text
        return re.sub(r"""^(?:="(.*)"|'(.*)'|'(.*))$""", r"\1\2\3", cell)
    return cell


def _split(text: str, separator: str) -> Iterator[Row]:
    if separator == SPACES:
        text = re.sub(r"[ \t]+", " ", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            row: list[Cell] = [_clean(cell) for cell in cells]
            while row and row[-1] == "":
                row.pop()
            if row:
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError("a cell never ends; is a quote left open?", f"line {line}") from None


def _score(sample: str, separator: str) -> int:
    """How many values this separator lays bare."""
    rows = [row for _, row in _split(sample, separator) if len(row) > 1]
    return sum(is_number(cell) or bool(readings(cell)) for row in rows for cell in row)


def _separator(text: str) -> str:
    sample = text[:_SAMPLE]
    scores = {mark: _score(sample, mark) for mark in _SEPARATORS if mark in sample}
    best = max(scores, key=lambda mark: scores[mark], default=",")
    spaced = _score(sample, SPACES) > scores.get(best, 0)
    return SPACES if spaced and not (scores.get(best) and best in text.partition("\n")[0]) else best


def text_rows(text: str, separator: str | None) -> tuple[list[Row], str]:
    """The rows that hold anything, and the separator."""
    if declared := re.match(r'"?sep=(.)"?.*', text):
        separator, text = separator or declared[1], text[declared.end() :]
    if text.lstrip()[:1] in ("<", "{") or text.lstrip()[:2] == "[{":
        raise InputError("holds a web page, XML or JSON, not a table; save the table as CSV")
    if not separator and re.fullmatch(r'(?:"(?:[^"\n]|"")*"\n+){2,}', text[:_SAMPLE] + "\n"):
        text = "\n".join(line[1:-1].replace('""', '"') for line in text.split("\n"))
    separator = separator or _separator(text)
    rows = list(_split(text, separator))
    width = Counter(len(row) for _, row in rows).most_common(1)[0][0] if rows else 0
    for place, (line, row) in enumerate(rows):
        last = str(row[-1])
        if "\n" in last and last.count(separator) >= width - 1 and text.count('"') % 2:
            raise InputError("a quote is opened and never closed", f"line {line}")
        # A spreadsheet that did not know the separator saves a whole row as one quoted cell.
        if len(row) == 1 and width > 2 and separator != SPACES and last.count(separator) >= 2:
            inner = [cells for _, cells in _split(last, separator)]
            if len(inner) == 1 and any(map(is_number, inner[0])):
                rows[place] = line, inner[0]
    return rows, separator


def _workbook_cell(value: Any) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else _clean(tidy(str(value)))


def _sheet_rows(sheet: Any, formulas: Any) -> list[Row]:
    rows = []
    for each in (sheet, formulas):
        each.reset_dimensions()  # some writers state a wrong size
    pairs = zip(sheet.values, formulas.values, strict=True)
    for line, (values, written) in enumerate(pairs, 1):
        # A formula that was never calculated must not pass for a gap.
        row = [
            source if value is None and str(source)[:1] == "=" else _workbook_cell(value)
            for value, source in zip(values, written, strict=True)
        ]
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append((line, row))
    return rows


def workbook_rows(raw: bytes, sheet: str | None) -> dict[str, list[Row]]:
    """The rows of the named sheet, or of every visible one."""
    import openpyxl

    try:
        if (
            sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            > MAX_BYTES
        ):
            raise InputError(f"unpacks to over the limit of {MAX_BYTES >> 20} MiB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)
            if sheet is not None and sheet not in book.sheetnames:
                raise InputError(unknown("sheet", sheet, book.sheetnames))
            return {
                each.title: _sheet_rows(each, formulas[each.title])
                for each in book.worksheets
                if each.title == sheet or (sheet is None and each.sheet_state == "visible")
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for a damaged file
        raise InputError(f"is not an xlsx workbook that can be read ({error})") from None

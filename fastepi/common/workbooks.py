"""Reading the sheets of an xlsx workbook as rows of cells."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from ..errors import InputError, unknown
from .cells import Row, trimmed, without_text_mark
from .decoding import MAX_BYTES, tidy
from .numbers import Cell


def _workbook_cell(value: Any) -> Cell:
    if isinstance(value, datetime.date):
        return value.isoformat().partition("T")[0]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else without_text_mark(tidy(str(value)).strip())


def _sheet_rows(sheet: Any, formulas: Any) -> list[Row]:
    rows = []
    for each in (sheet, formulas):
        each.reset_dimensions()  # some writers state a wrong size
    pairs = zip(sheet.values, formulas.values, strict=True)
    for line, (values, written) in enumerate(pairs, 1):
        # A formula that was never calculated must not pass for a gap.
        row = trimmed(
            source if value is None and str(source).startswith("=") else _workbook_cell(value)
            for value, source in zip(values, written, strict=True)
        )
        if row:
            rows.append((line, row))
    return rows


def workbook_rows(raw: bytes, sheet: str | None) -> dict[str, list[Row]]:
    """The rows of the named sheet, or of every visible one."""
    import openpyxl

    try:
        entries = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        if sum(entry.file_size for entry in entries) > MAX_BYTES:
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

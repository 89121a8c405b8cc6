"""Writing tables as CSV or Parquet. No text in a CSV file can pass for a spreadsheet formula."""

from __future__ import annotations

import csv
import io
import itertools
import re
import sys
from collections.abc import Iterable, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .files import replacing

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Batch = Sequence[NDArray[Any]]

# What starts a formula: = + - @, their full-width forms, a tab or a line break.
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
_CELLS_AT_ONCE = 2**20


def columns_of(frame: pd.DataFrame) -> Batch:
    return [frame.iloc[:, place].to_numpy() for place in range(frame.shape[1])]


def write_table(
    names: Sequence[str], batches: Iterable[Batch], path: str | PathLike[str] | None
) -> None:
    """There must be a batch, if only an empty one. With no path, CSV goes to standard output."""
    if path is None:
        _write_csv(names, batches, sys.stdout)
        return
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise InputError("the name must end in .csv or .parquet", file=fspath(path))
    target = Path(path).expanduser()
    if not target.parent.is_dir() or target.is_dir():
        cause = "this is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"cannot be written: {cause}", file=str(target))
    with replacing(target) as partial:
        if suffix == ".parquet":
            _write_parquet(names, batches, partial)
        else:
            with open(partial, "w", encoding="utf-8", newline="") as stream:
                _write_csv(names, batches, stream)


def write_rows(rows: Iterable[Iterable[object]], stream: TextIO) -> None:
    """Rows as CSV. Pass numbers as numbers: as text, a negative one would be guarded."""
    csv.writer(stream, lineterminator="\n").writerows(map(_guarded, row) for row in rows)


def to_csv(frame: pd.DataFrame) -> bytes:
    """A frame as a file for spreadsheets, with CRLF, and an empty cell for a missing value."""
    safe = frame.set_axis(range(frame.shape[1]), axis=1)  # names may repeat
    for column in safe.columns:
        if safe[column].dtype.kind not in "fiubMm":
            safe[column] = safe[column].astype(object).map(_guarded)
    header = [_guarded(str(name)) for name in frame.columns]
    text: str = safe.to_csv(index=False, header=header, lineterminator="\r\n")
    return text.encode("utf-8", "replace")


def _guarded(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from taking text for a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _write_csv(names: Sequence[str], batches: Iterable[Batch], stream: TextIO) -> None:
    remaining = iter(batches)
    first = next(remaining)  # a query that fails at once prints nothing
    write_rows([names], stream)
    step = max(_CELLS_AT_ONCE // len(names), 1)
    for batch in itertools.chain([first], remaining):
        for start in range(0, len(batch[0]), step):
            part = [column[start : start + step] for column in batch]
            if all(column.dtype.kind in "fiu" for column in part):
                stream.write(_numbers_as_csv(part))
            else:
                write_rows(zip(*(column.tolist() for column in part), strict=True), stream)


def _arrow(names: Sequence[str], batch: Batch) -> pa.Table:
    import pyarrow as pa

    return pa.Table.from_arrays([pa.array(np.ascontiguousarray(c)) for c in batch], list(names))


def _numbers_as_csv(batch: Batch) -> str:
    """The shortest digits that read back as the same number."""
    from pyarrow import csv as arrow_csv

    text = io.BytesIO()
    options = arrow_csv.WriteOptions(include_header=False)
    arrow_csv.write_csv(_arrow([""] * len(batch), batch), text, options)
    return text.getvalue().decode()


def _write_parquet(names: Sequence[str], batches: Iterable[Batch], path: str) -> None:
    from pyarrow import parquet

    tables = (_arrow(names, batch) for batch in batches)
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)

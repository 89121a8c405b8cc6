"""Tables to CSV or Parquet, a batch at a time."""

from __future__ import annotations

import csv
import io
import itertools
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

Batch = Sequence[NDArray[Any]]

_FORMULA_STARTS = ("=", "+", "-", "@")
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


def _as_text(cell: Any) -> Any:
    """A leading quote keeps a spreadsheet from taking text for a formula."""
    is_risky = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_risky else cell


def _write_csv(names: Sequence[str], batches: Iterable[Batch], stream: TextIO) -> None:
    remaining = iter(batches)
    first = next(remaining)  # a query that fails at once prints nothing
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_as_text, names))
    step = max(_CELLS_AT_ONCE // len(names), 1)
    for batch in itertools.chain([first], remaining):
        for start in range(0, len(batch[0]), step):
            part = [column[start : start + step] for column in batch]
            if all(column.dtype.kind in "fiu" for column in part):
                stream.write(_numbers_as_csv(part))
            else:
                rows = zip(*(column.tolist() for column in part), strict=True)
                writer.writerows(map(_as_text, row) for row in rows)


def _arrow(names: Sequence[str], batch: Batch) -> Any:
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

"""Members listed one by one: in a CSV file, or as columns of numbers."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, located
from ...model.document import Schema, place_of, validate
from .base import Array, Design, DesignContext


class _Table(Schema):
    kind: str
    file: str | None = None
    values: Any = None


class TableDesign(Design):
    kind = "table"

    def __init__(self, names: list[str], values: Array) -> None:
        self.names, self.values, self.members = names, values, len(values)

    def rows(self, start: int, stop: int) -> Array:
        return self.values[start:stop]


def _read_file(path: Path) -> dict[str, Any]:
    try:
        header, *rows = (row for row in csv.reader(io.StringIO(path.read_text("utf-8-sig"))) if row)
        return dict(zip((name.strip() for name in header), np.array(rows, float).T, strict=True))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read as a table: {error}", file=str(path)) from None


def read_design(table: Mapping[str, Any], context: DesignContext) -> TableDesign:
    checked = validate(_Table, table, "design")
    if (checked.file is None) == (checked.values is None):
        raise InputError("a table design takes one of 'file' and 'values'", "[design]")
    if context.vary:
        raise InputError("a table design varies its own columns, so leave this out", "[vary]")
    columns = _read_file(context.folder / checked.file) if checked.file else checked.values
    if not hasattr(columns, "items") or not len(columns):
        raise InputError("expected a column of numbers for each name", "[design] values")
    arrays = {}
    for name, column in columns.items():
        with located(place_of("design", "file" if checked.file else "values", str(name))):
            context.model._require_value(name)
            try:
                arrays[name] = np.asarray(column, float)
            except (TypeError, ValueError):
                raise InputError("expected numbers") from None
            if (
                arrays[name].ndim != 1
                or not arrays[name].size
                or not np.isfinite(arrays[name]).all()
            ):
                raise InputError("expected a list of finite numbers")
    if len({len(array) for array in arrays.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise InputError(f"the columns differ in length: {lengths}", "[design] values")
    return TableDesign(list(arrays), np.stack(list(arrays.values()), axis=-1))

"""Arrays in CSV files. They are read into the model's document, which then needs no other file."""

import csv
import io
import itertools
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...common.schema import place_of
from ...common.toml import read_text
from ...errors import InputError, located, shorten, unknown
from .dimensions import Dimension, Strata, read_dimensions
from .values import label_mismatch, labelled

Rows = list[list[str]]


def inline_arrays(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`document` with each `file` key exchanged for a `value`. Other faults are left in place."""
    if not isinstance(document.get("dimensions", {}), dict):
        return document
    strata = Strata(read_dimensions(document.get("dimensions", {})))
    overs: dict[str, Any] = {}

    def entry_of(name: str, entry: Any, *path: str) -> Any:
        if not isinstance(entry, dict):
            return entry if isinstance(entry, str) else labelled(entry)
        over = overs.setdefault(name, entry.get("over"))
        if "value" in entry or not isinstance(entry.get("file"), str):
            return {k: v if isinstance(v, str) else labelled(v) for k, v in entry.items()}
        with located(place_of(*path, name)):
            over = [over] if isinstance(over, str) else over
            if not (over and isinstance(over, list) and all(isinstance(d, str) for d in over)):
                raise InputError("an array from a file needs 'over', to name its dimensions")
            dims = strata.checked(over)
            strata.shape(dims)
            file = folder / Path(entry["file"]).expanduser()
            try:
                value = _read(file, [strata.dimensions[d] for d in dims], entry.get("column"))
            except InputError as error:
                place = f"{error.place}: " if error.place else ""
                raise InputError(f"{file}: {place}{error.cause}") from None
        return {k: v for k, v in entry.items() if k not in ("file", "column")} | {"value": value}

    def table_of(table: Any, *path: str) -> Any:
        if not isinstance(table, dict):
            return table
        return {name: entry_of(name, entry, *path) for name, entry in table.items()}

    tables: dict[str, Any] = {
        key: table_of(document[key], key) for key in ("parameters", "states") if key in document
    }
    if isinstance(presets := document.get("presets"), dict):
        tables["presets"] = {name: table_of(t, "presets", name) for name, t in presets.items()}
    return document | tables


def _read(path: Path, axes: list[Dimension], column: Any) -> Any:
    rows, decimal_comma = _rows(unicodedata.normalize("NFC", read_text(path)))
    cells = _cells(rows, axes, None if column is None else str(column))
    places = itertools.product(*(axis.labels for axis in axes))
    numbers = [_number(c, at, decimal_comma) for c, at in zip(cells, places, strict=True)]
    return np.reshape(numbers, [len(axis) for axis in axes]).tolist()


def _rows(text: str) -> tuple[Rows, bool]:
    lines = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    if lines and re.fullmatch(r'"?sep=."?', lines[0]):  # Excel's hint
        del lines[0]
    unquoted = [re.sub(r'"[^"]*"', "_", line).strip(" ") for line in lines]
    spaced = " " if unquoted and " " in unquoted[-1] else ","
    delimiter = next((d for d in ";\t," if any(d in line for line in unquoted)), spaced)
    stream = io.StringIO("\n".join(line.strip(" ") for line in lines))
    try:
        parsed = list(csv.reader(stream, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"not valid CSV: {error}") from None
    rows = [[cell.strip() for cell in row] for row in parsed if any(map(str.strip, row))]
    if not rows:
        raise InputError("the file is empty")
    while not any(row[-1] for row in rows):  # a spreadsheet's empty columns
        rows = [row[:-1] for row in rows]
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:  # R leaves out the corner
        rows[0].insert(0, "")
    for row in rows:
        if len(row) != len(rows[0]):
            raise InputError(
                f"the row {shorten(delimiter.join(row))!r} has {len(row)} cells, "
                f"but the first has {len(rows[0])}"
            )
    return rows, delimiter == ";"


def _cells(rows: Rows, axes: list[Dimension], column: str | None) -> list[str]:
    """The array's cells in order, from whichever layout the file has."""
    names, sizes = [axis.name for axis in axes], [len(axis) for axis in axes]
    height, width = len(rows), len(rows[0])
    if column is not None or set(names) < set(rows[0]):
        return _by_header(rows, axes, column)
    if len(axes) == 2 and {height - sizes[0], width - sizes[1]} <= {0, 1}:
        return _matrix(rows, *axes)
    if len(axes) == 1 and _runs_across(rows, axes[0]):
        rows = [list(cells) for cells in zip(*rows, strict=True)]
        height, width = width, height
    count = math.prod(sizes)
    if height - count in (0, 1) and len(axes) == width == 1:
        if height > count and _is_number(rows[0][0]):
            raise InputError(f"it has {height} numbers, but {axes[0]}")
        return [row[0] for row in rows[-count:]]
    if width == len(axes) + 1 and (len(axes) == 1 or height - count in (0, 1)):
        has_header = height > count and not all(
            label in axis.positions for label, axis in zip(rows[0], axes, strict=False)
        )
        return _long(rows[has_header or not _is_number(rows[0][-1]) :], axes)
    hint = "; 'column' picks one column of a wider table" if width > len(axes) + 1 else ""
    wanted = " and ".join(map(str, axes))
    raise InputError(f"it has {height} rows and {width} columns, but {wanted}{hint}")


def _runs_across(rows: Rows, axis: Dimension) -> bool:
    if len(rows) > 2 or len(rows[0]) < len(rows):
        return False
    return len(rows) == 1 or len(rows[0]) > 2 or set(rows[0]) == set(axis.labels)


def _by_header(rows: Rows, axes: list[Dimension], column: str | None) -> list[str]:
    header, names = rows[0], [axis.name for axis in axes]
    others = [name for name in header if name and name not in names]
    if column is None and len(others) != 1:
        raise InputError(f"say with 'column' which to read: {shorten(', '.join(others), 200)}")
    column = others[0] if column is None else column
    if column not in header:
        raise InputError(unknown("column", column, others))
    values = header.index(column)
    if set(names) <= set(header):
        keys = [header.index(name) for name in names]
    elif values >= len(axes) and (
        len(axes) > 1
        or any(row[0] in axes[0].positions or not _is_number(row[0]) for row in rows[1:])
    ):
        keys = list(range(len(axes)))
    else:
        return _cells([[row[values]] for row in rows], axes, None)
    return _long([[row[i] for i in (*keys, values)] for row in rows[1:]], axes)


def _long(rows: Rows, axes: list[Dimension]) -> list[str]:
    """Rows of labels and then a value."""
    if len(axes) == 1:
        return [rows[i][1] for i in _order([row[0] for row in rows], axes[0])]
    for place, axis in enumerate(axes):
        given = dict.fromkeys(row[place] for row in rows)
        for label in given.keys() - axis.positions.keys():
            raise InputError(label_mismatch(label, given, axis))
    found: dict[tuple[str, ...], str] = {}
    for *labels, cell in rows:
        if tuple(labels) in found:
            raise InputError(f"there are two rows for {', '.join(labels)}")
        found[tuple(labels)] = cell
    return [found.get(at, "") for at in itertools.product(*(axis.labels for axis in axes))]


def _matrix(rows: Rows, down: Dimension, across: Dimension) -> list[str]:
    top, left = len(rows) - len(down), len(rows[0]) - len(across)
    if (top or left) and all(_is_number(cell) for row in rows for cell in row):
        labels = {*rows[0][left:]} if top else {row[0] for row in rows}
        if not (labels <= (across if top else down).positions.keys() or _counted(rows[0][left:])):
            raise InputError(
                f"it has {len(rows)} rows and {len(rows[0])} columns, but {down} and {across}"
            )
    columns = _order(rows[0][left:], across) if top else range(len(across))
    lines = _order([row[0] for row in rows[top:]], down) if left else range(len(down))
    if top and not left and down.root == across.root:
        lines = columns  # a square matrix with only a header lists its rows in the same order
    if left and not top and down.root == across.root:
        columns = lines
    return [rows[top + i][left + j] for i in lines for j in columns]


def _order(given: Sequence[str], axis: Dimension) -> Sequence[int]:
    """Where each label of `axis` is among `given`."""
    if sorted(given) == sorted(axis.labels):
        places = {label: i for i, label in enumerate(given)}
        return [places[label] for label in axis.labels]
    if len(given) == len(axis) and _counted(given) and list(axis.numbers) == _counting(len(axis)):
        return range(len(axis))
    for label in given:
        if label not in axis.positions:
            raise InputError(label_mismatch(label, given, axis))
    raise InputError(f"its labels are {shorten(', '.join(given), 200)}, but {axis}")


def _counting(count: int, first: int = 1) -> list[int]:
    return list(range(first, first + count))


def _counted(given: Sequence[str]) -> bool:
    """Whether these are what R or pandas writes in place of labels: V1, V2 ... or 0, 1 ..."""
    bare = [label.lstrip("VX") for label in given]
    return any(bare == [str(i) for i in _counting(len(given), first)] for first in (0, 1))


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", cell))


def _number(cell: str, labels: tuple[str, ...], decimal_comma: bool) -> float:
    if not _is_number(cell) or ("," in cell and not decimal_comma):
        found = f"{shorten(cell)!r}, which is not a number" if cell else "missing"
        raise InputError(f"the value for {', '.join(labels)} is {found}")
    if not math.isfinite(number := float(cell.replace(",", "."))):
        raise InputError(f"the value for {', '.join(labels)} is too large")
    return number

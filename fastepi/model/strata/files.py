"""Arrays in CSV files. They are read into the model's document, which then needs no other file."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...common.cells import grid_rows
from ...common.decoding import read_text, tidy
from ...common.numbers import is_bare_number, number
from ...common.schema import place_of
from ...errors import InputError, located, shorten, unknown
from .dimensions import Dimension, Strata, read_dimensions
from .values import by_label, label_mismatch

Rows = list[list[str]]


def inline_arrays(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`document` with each `file` key exchanged for a `value`. Other faults are left in place."""
    if not isinstance(document.get("dimensions", {}), dict):
        return document
    strata = Strata(read_dimensions(document.get("dimensions", {})))
    overs: dict[str, Any] = {}

    def value_of(name: str, given: Any) -> Any:
        return given if isinstance(given, str) else by_label(name, given, strata)

    def entry_of(name: str, entry: Any, *path: str) -> Any:
        if not isinstance(entry, dict):
            return value_of(name, entry)
        over = overs.setdefault(name, entry.get("over"))
        if "value" in entry or not isinstance(entry.get("file"), str):
            return {k: value_of(name, v) for k, v in entry.items()}
        with located(place_of(*path, name)):
            over = [over] if isinstance(over, str) else over
            if not (over and isinstance(over, list) and all(isinstance(d, str) for d in over)):
                raise InputError("an array from a file needs 'over', to name its dimensions")
            dims = strata.checked(over)
            strata.shape(dims)
            file = folder / Path(entry["file"]).expanduser()
            column = None if entry.get("column") is None else str(entry["column"])
            try:
                value = _read(file, [strata.dimensions[d] for d in dims], column)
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


def _read(path: Path, axes: list[Dimension], column: str | None) -> Any:
    names = [name for axis in axes for name in (axis.name, *axis.labels)] + [column or ""]
    text, _ = read_text(path, names)  # a wrong guess of the encoding shows as an unknown label
    rows, separator = grid_rows(tidy(text, keep="".join(names)), names)
    cells = _cells(rows, axes, column)
    places = itertools.product(*(axis.labels for axis in axes))
    numbers = [_number(cell, at, separator) for cell, at in zip(cells, places, strict=True)]
    return np.reshape(numbers, [len(axis) for axis in axes]).tolist()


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
        if height > count and is_bare_number(rows[0][0]):
            raise InputError(f"it has {height} numbers, but {axes[0]}")
        return [row[0] for row in rows[-count:]]
    if width == len(axes) + 1 and (len(axes) == 1 or height - count in (0, 1)):
        has_header = height > count and not all(
            label in axis.positions for label, axis in zip(rows[0], axes, strict=False)
        )
        return _long(rows[1:] if has_header or not is_bare_number(rows[0][-1]) else rows, axes)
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
        or any(row[0] in axes[0].positions or not is_bare_number(row[0]) for row in rows[1:])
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
        _require_labels(list(dict.fromkeys(row[place] for row in rows)), axis)
    found: dict[tuple[str, ...], str] = {}
    for *labels, cell in rows:
        if tuple(labels) in found:
            raise InputError(f"there are two rows for {', '.join(labels)}")
        found[tuple(labels)] = cell
    return [found.get(at, "") for at in itertools.product(*(axis.labels for axis in axes))]


def _matrix(rows: Rows, down: Dimension, across: Dimension) -> list[str]:
    top, left = len(rows) - len(down), len(rows[0]) - len(across)
    if (top or left) and all(is_bare_number(cell) for row in rows for cell in row):
        labels = {*rows[0][left:]} if top else {row[0] for row in rows}
        known = (across if top else down).positions.keys()
        if not (labels <= known or _are_counters(rows[0][left:])):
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
    counts_from_one = list(axis.numbers) == list(range(1, len(axis) + 1))
    if len(given) == len(axis) and _are_counters(given) and counts_from_one:
        return range(len(axis))
    _require_labels(given, axis)
    raise InputError(f"its labels are {shorten(', '.join(given), 200)}, but {axis}")


def _require_labels(given: Sequence[str], axis: Dimension) -> None:
    others = [label for label in given if label not in axis.positions]
    if others:
        raise InputError(label_mismatch(others[0], given, axis))


def _are_counters(given: Sequence[str]) -> bool:
    """Whether these are what R or pandas writes in place of labels: V1, V2 ... or 0, 1 ..."""
    bare = [label.lstrip("VX") for label in given]
    return any(bare == [str(first + i) for i in range(len(given))] for first in (0, 1))


def _number(cell: str, labels: tuple[str, ...], separator: str) -> float:
    """Only semicolons between cells show that a comma is a decimal mark."""
    decimal = "," if "," in cell else "."
    if not is_bare_number(cell) or (decimal == "," and separator != ";"):
        found = f"{shorten(cell)!r}, which is not a number" if cell else "missing"
        raise InputError(f"the value for {', '.join(labels)} is {found}")
    value = number(cell, decimal)
    if value is None:
        raise InputError(f"the value for {', '.join(labels)} is too large")
    return value

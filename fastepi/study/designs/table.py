"""Members listed one by one: in a file, in another store, or as columns of numbers."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from ...common.numbers import is_number
from ...common.schema import Document, Schema, place_of, validate
from ...errors import InputError, located, unknown, warn
from ...model.strata.dated import names_time, warn_dated
from ...store.reader import StoreReader
from .base import ANY_SAMPLE, Design, DesignContext

if TYPE_CHECKING:
    from ...data.tables import Table


class _TableKeys(Schema):
    kind: str
    file: str | None = None
    store: str | None = None
    values: Any = None
    columns: list[str] | None = Field(None, min_length=1)
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class TableDesign(Design):
    kind, described = "table", "a table design"
    methods, default_methods = ANY_SAMPLE, ("uncertainty",)
    seeded, listed = False, True

    def __init__(self, names: list[str], values: Array, file: Path | None) -> None:
        self.names, self.values, self.members, self.file = names, values, len(values), file

    @classmethod
    def read(cls, table: Document, context: DesignContext) -> Self:
        keys = validate(_TableKeys, table, "design")
        columns = _columns(keys, context)
        file = context.folder / keys.file if keys.file else None
        return cls(list(columns), np.stack(list(columns.values()), axis=-1), file)

    def rows(self, start: int, stop: int) -> Array:
        return self.values[start:stop]

    def recorded(self, table: Document) -> Document:
        """The rows themselves are the store's own variables."""
        digest = hashlib.sha256(np.ascontiguousarray(self.values, "<f8").data)
        return {"kind": self.kind, "columns": self.names, "sha256": digest.hexdigest()}

    @classmethod
    def restored(cls, recorded: Document, column: Callable[[str], Array]) -> Document:
        return table_of({name: column(name) for name in recorded["columns"]})


def table_of(columns: Mapping[str, Array]) -> Document:
    """The `[design]` table that lists these members."""
    return {"kind": TableDesign.kind, "values": dict(columns)}


def _spelt(name: str, known: Collection[str]) -> str:
    """The model's spelling of a name in another case. In short names, such as S, case matters."""
    alike = [each for each in known if len(name) > 2 and each.lower() == name.lower()]
    return alike[0] if len(alike) == 1 else name


def _model_columns(table: Table, context: DesignContext) -> list[str]:
    """Every column of numbers must be the model's, so that a misspelt one is not lost.

    The exception is the output of `fastepi query`, where the rest are outputs and bookkeeping.
    """
    known = context.model.values
    names = [
        name
        for place, name in enumerate(table.header)
        if name in known
        or (name not in ("", "Unnamed: 0") and any(is_number(row[place]) for row in table.rows))
    ]
    if "member" in names or "status" in names:
        others = [name for name in names if name not in (*known, "member", "status")]
        if others:
            warn(f"the design leaves out columns that the model lacks: {', '.join(others)}")
        return [name for name in names if name in known]
    names = [_spelt(name, known) for name in names]
    if len(set(names)) < len(names):
        raise InputError(f"{max(names, key=names.count)!r} heads two columns")
    for name in names:
        try:
            context.model.require_value(name)
        except InputError as error:
            raise InputError(
                f"{error.cause} (`columns` in [design] can list those to use)"
            ) from None
    return names


def _read_file(file: str, keys: _TableKeys, context: DesignContext) -> dict[str, Array]:
    from ...data.tables import is_total, read_table

    table = read_table(
        context.folder / file,
        names=keys.columns or list(context.model.values),
        encoding=keys.encoding,
        sheet=keys.sheet,
    )
    with located(f"line {table.header_line}" if table.header_line else None, table.file):
        names = keys.columns or (_model_columns(table, context) if table.header_line else [])
        if not names:
            raise InputError("needs a header that names parameters or states of the model")
    rows = range(len(table.rows))
    table.require_width(rows)
    if any(map(is_total, table.rows[-1])):
        raise table.error("a row of totals is not a member; delete it", rows[-1])
    columns = {}
    for name in names:
        place = table.find(name)
        columns[name] = table.numbers([(row, place) for row in rows], keys.decimal)
        gaps = np.flatnonzero(np.isnan(columns[name]))
        if len(gaps):
            raise table.error("every member needs a value here", int(gaps[0]), place)
    _warn_if_dated(table, names)
    return columns


def _warn_if_dated(table: Table, used: list[str]) -> None:
    """A column of times that the design leaves out shows the rows to be a series."""
    from ...data.dates import readings

    if "member" in table.header:  # from `fastepi query`, where an output may be a day
        return
    for place in sorted(set(range(len(table.header))) - set(map(table.find, used))):
        name, first = table.header[place], table.rows[0][place]
        if (names_time(name) or readings(first)) and any(r[place] != first for r in table.rows):
            remedy = f"delete the column {name or place + 1!r}"
            warn_dated(f"{', '.join(used)} in {table.file}", "members", remedy)
            return


def _read_store(path: str, keys: _TableKeys, context: DesignContext) -> dict[str, Array]:
    store = StoreReader.open(path if "://" in path else context.folder / path)
    store.require_complete()
    names = keys.columns or store.parameters
    absent = [name for name in names if name not in store.parameters]
    if absent:
        raise InputError(unknown("parameter", absent[0], store.parameters), "[design] columns")
    return {name: store.read(name) for name in names}


def _finite_numbers(given: Any) -> Array:
    try:
        array = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError("expected numbers") from None
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise InputError("expected a list of finite numbers")
    return array


def _columns(keys: _TableKeys, context: DesignContext) -> dict[str, Array]:
    sources = [key for key in ("file", "store", "values") if getattr(keys, key) is not None]
    if len(sources) != 1:
        raise InputError("a table design takes one of 'file', 'store' and 'values'", "[design]")
    if context.vary:
        raise InputError("a table design varies its own columns, so leave this out", "[vary]")
    file_keys = [key for key in ("sheet", "encoding", "decimal") if getattr(keys, key) is not None]
    if file_keys and keys.file is None:
        raise InputError("this applies only to a 'file'", place_of("design", file_keys[0]))
    columns = keys.values
    if keys.file is not None:
        columns = _read_file(keys.file, keys, context)
    elif keys.store is not None:
        columns = _read_store(keys.store, keys, context)
    if not hasattr(columns, "items") or not len(columns):
        raise InputError("expected a column of numbers for each name", "[design] values")
    arrays = {}
    for name in keys.columns or list(dict(columns.items())):
        with located(place_of("design", sources[0], str(name))):
            context.model.require_value(name)
            if name not in columns:
                raise InputError("is in 'columns' but has no values")
            arrays[name] = _finite_numbers(columns[name])
    if len({len(array) for array in arrays.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise InputError(f"the columns differ in length: {lengths}", "[design] values")
    return arrays

"""Reading one series: from a file, by name, or from values at hand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, located, shorten, unknown
from . import catalogue
from .formula import derive
from .layouts import pick
from .options import FILE_KEYS, Options, place_of, read_options, read_time
from .series import DataSeries, prepare, remarks, time_index
from .tables import read_table

__all__ = ["read_data", "read_source", "read_table"]
_MAX_NESTING = 20


def read_data(
    source: str | PathLike[str] | pd.Series | Mapping[str, Any],
    column: str | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    cumulative: bool | None = None,
    **options: Any,
) -> pd.Series:
    """Read one series from a CSV or xlsx file, or a named one such as "who/india/cases".

    The result runs oldest first, on dates or day numbers. Gaps are left out, never zeros.
    `where` selects rows: `{"Country": "India"}`. `cumulative=True` says that the column holds
    running totals, which are turned into counts per period; without it values are read as they
    stand. `options` are the other keys of a study's `data` table, with `from_` for `from`.

    `attrs` holds `label`, `credit`, `notes`, `period` (the days that each count covers), `counts`
    (whether the values are known to be counts per period), `average` and `centered`.
    """
    given = {"column": column, "where": where, "cumulative": cumulative}
    given |= {"from" if key == "from_" else key: value for key, value in options.items()}
    table = as_table(source, Path()) | {k: v for k, v in given.items() if v is not None}
    return read_source(table, Path())


def read_source(table: Any, folder: Path, *place: str) -> pd.Series:
    """Check and read a study's `data`, found at `place`. Files are relative to `folder`.

    `table` may also be just a file's or a series' name, or a pandas Series.
    """
    with located(place_of(*place)):
        data, options = _read(table, folder, place)
        return remarks(data, options).to_pandas()


def as_table(source: Any, folder: Path) -> dict[str, Any]:
    if isinstance(source, Mapping):
        return dict(source)
    if isinstance(source, str | PathLike):
        text = fspath(source)
        named = catalogue.looks_named(text) and not (folder / text).exists()
        return {"name" if named else "file": text}
    if isinstance(source, pd.Series | list | tuple | np.ndarray):
        return {"values": source}
    raise InputError(
        f'expected a table such as {{ file = "cases.csv", column = "cases" }}, '
        f"got {shorten(repr(source))}"
    )


def _read(source: Any, folder: Path, place: tuple[str, ...]) -> tuple[DataSeries, Options]:
    table = as_table(source, folder)
    options = read_options(table, *place)
    if options.formula:
        data = _derived(options, table, folder, place)
    elif options.name:
        data = _named(options.name)
    elif options.file is not None:
        path = _path(options.file, folder)
        names = [options.column or "", options.date_column or "", *options.where]
        names += [label for labels in options.where.values() for label in labels]
        found = read_table(
            path,
            names=[name for name in names if name],
            encoding=options.encoding,
            separator=options.separator,
            sheet=options.sheet,
        )
        with located(file=str(path)):
            data = pick(found, options)
    else:
        data = _inline(options)
    return prepare(data, options), options


def _path(file: str, folder: Path) -> Path:
    if file.startswith(("http://", "https://")):
        raise InputError("is an address; download the file and give its path", file=file)
    return folder / (Path(file).expanduser() if file.startswith("~/") else file)


def _derived(
    options: Options, table: Mapping[str, Any], folder: Path, place: tuple[str, ...]
) -> DataSeries:
    if len(place) > _MAX_NESTING:
        raise InputError("`parts` are nested too deeply")
    inherited = {key: table[key] for key in FILE_KEYS if key in table}

    def read(name: str) -> DataSeries:
        if name in options.parts:
            part = as_table(options.parts[name], folder)
        elif options.file:
            part = {"column": name}
        else:
            raise InputError(unknown("part", name, options.parts))
        if "name" not in part and "values" not in part:
            part = {"file": options.file, **inherited, **part}
            if isinstance(part.get("where"), Mapping):
                part["where"] = {**options.where, **part["where"]}
        return _read(part, folder, (*place, "parts", name))[0]

    data, used = derive(options.formula or "", read)
    for name in options.parts.keys() - set(used):
        raise InputError(f"the part {name!r} is not in `formula`")
    return data


def _named(name: str) -> DataSeries:
    entry = catalogue.find(name)
    table, notes = catalogue.resolve(entry)
    data = _read(table, Path(), ())[0]
    return replace(data, label=entry.label, credit=entry.credit, counts=entry.counts, notes=notes)


def _inline(options: Options) -> DataSeries:
    given = options.values
    try:
        values = (
            given.to_numpy(float, na_value=np.nan)
            if isinstance(given, pd.Series)
            else np.array(given, float)
        )
    except (TypeError, ValueError, OverflowError):
        raise InputError("`values` must be numbers") from None
    if values.ndim != 1 or np.isinf(values).any():
        raise InputError("`values` must be one list of finite numbers, with nan for a gap")
    labelled = isinstance(given, pd.Series) and options.dates is None
    listed = (
        given.index if labelled else range(len(values)) if options.dates is None else options.dates
    )
    if len(listed) != len(values):
        raise InputError(f"there are {len(listed)} `dates` but {len(values)} `values`")
    stamps = pd.Index(listed)
    if stamps.hasnans:
        raise InputError("a value has no date")
    times = [read_time(t.end_time if isinstance(t, pd.Period) else t) for t in stamps]
    if len({type(time) for time in times}) > 1:
        raise InputError("`dates` mixes dates with day numbers")
    series = pd.Series(values, time_index(times))
    if series.index.has_duplicates:
        raise InputError(
            f"there are several values for {times[series.index.duplicated().argmax()]}"
        )
    name = getattr(given, "name", None)
    data = DataSeries.of(series, "" if name is None else str(name))
    return _with_attrs(data, given.attrs) if labelled else data


def _with_attrs(data: DataSeries, attrs: Mapping[str, Any]) -> DataSeries:
    """Keep what an earlier `read_data` knew. Periods fit only while no value was taken out."""
    kept = {key: attrs[key] for key in ("credit", "counts", "average", "centered") if key in attrs}
    if len(attrs.get("period", ())) == len(data.days):
        kept["periods"] = np.array(attrs["period"], float)
    return replace(data, **kept)

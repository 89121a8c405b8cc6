"""Reading one series: from a file, by name, or from values at hand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..common.schema import Document, expected, place_of
from ..errors import InputError, located, unknown
from . import catalogue
from .formula import derive
from .layouts import pick
from .options import FILE_KEYS, Options, read_options, read_time
from .series import DataSeries, prepare, time_index, with_remarks
from .tables import read_table

_MAX_NESTING = 20


def read_source(
    source: Any, folder: Path, *place: str, note_negatives: bool = True, note_periods: bool = True
) -> DataSeries:
    """Check and read a study's `data`, found at `place`. Files are relative to `folder`.

    `source` is a table, or just a file's or a series' name, or a pandas Series.
    """
    with located(place_of(*place) if place else None):
        data, options = _read(source, folder, place)
        return with_remarks(data, options, note_negatives, note_periods)


def as_table(source: Any, folder: Path) -> Document:
    if isinstance(source, Mapping):
        return dict(source)
    if isinstance(source, str | PathLike):
        text = fspath(source)
        named = catalogue.looks_named(text) and not (folder / text).exists()
        return {"name" if named else "file": text}
    if isinstance(source, pd.Series | list | tuple | np.ndarray):
        return {"values": source}
    raise expected('a table such as { file = "cases.csv", column = "cases" }', source)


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
    if unused := [name for name in options.parts if name not in used]:
        raise InputError(f"the part {unused[0]!r} is not in `formula`")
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
    has_own_dates = isinstance(given, pd.Series) and options.dates is None
    if options.dates is not None:
        listed = options.dates
    else:
        listed = given.index if has_own_dates else range(len(values))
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
    return data.with_attrs(given.attrs) if has_own_dates else data

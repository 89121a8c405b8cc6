"""Estimates with intervals, for every output and parameter: what each method returns."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, unknown, warn
from ..findings import Result, jsonable

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from .sample import Sample

Array = NDArray[np.float64]
KEYS = ("output", "parameter", "index", "value", "low", "high")


@dataclass(frozen=True)
class Layout:
    """An output's dimensions, flattened to columns."""

    name: str
    coords: Mapping[str, Sequence[Any]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coords.values()))

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    @property
    def times(self) -> Sequence[Any]:
        return self.coords.get("time", ())

    def labels(self) -> dict[str, NDArray[Any]]:
        """For each dimension, the label of every column."""
        places = np.indices(self.shape).reshape(len(self.shape), self.width)
        return {
            f"{dim}_label" if dim in KEYS else dim: np.array(list(labels), object)[place]
            for (dim, labels), place in zip(self.coords.items(), places, strict=True)
        }

    def panels(self) -> Iterator[tuple[str, NDArray[np.intp]]]:
        """A title for each scenario or stratum, with its one column or its column at each time."""
        columns = np.arange(self.width).reshape(self.shape)
        if len(self.times):
            columns = np.moveaxis(columns, list(self.coords).index("time"), -1)
        others = itertools.product(*(c for dim, c in self.coords.items() if dim != "time"))
        for labels, row in zip(others, columns.reshape(-1, len(self.times) or 1), strict=True):
            yield self.name + (f"[{', '.join(map(str, labels))}]" if labels else ""), row

    def place(self, mask: NDArray[np.bool_]) -> str:
        """Some of the columns, in words."""
        if mask.all():
            return self.name
        if mask.sum() > 1:
            return f"{self.name} at {mask.sum():,} of {self.width:,} points"
        where = ", ".join(f"{dim} {labels[mask][0]}" for dim, labels in self.labels().items())
        return f"{self.name} at {where}"


@dataclass
class Estimate:
    """One index of one output, as parameters x columns. What is undefined is NaN."""

    layout: Layout
    index: str
    parameters: Sequence[Any]
    value: Array
    low: Array
    high: Array
    more: dict[str, NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def undefined(cls, layout: Layout, index: str, parameters: Sequence[Any]) -> Estimate:
        return cls(layout, index, parameters, *np.full((3, len(parameters), layout.width), np.nan))

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"value": self.value, "low": self.low, "high": self.high, **self.more}

    def columns(self) -> dict[str, NDArray[Any]]:
        count, width = self.value.shape
        return {
            "output": np.full(count * width, self.layout.name, object),
            "parameter": np.array(self.parameters, object).repeat(width),
            "index": np.full(count * width, self.index, object),
            **{key: array.ravel() for key, array in self.arrays().items()},
            **{dim: np.tile(labels, count) for dim, labels in self.layout.labels().items()},
        }


def stacked(parts: Sequence[Mapping[str, Any]], empty: Sequence[str] = KEYS) -> pd.DataFrame:
    """One table of these sets of columns; a label that some lack is missing there."""
    import pandas as pd

    if not parts:
        return pd.DataFrame(columns=list(empty))
    frame = pd.concat(map(pd.DataFrame, parts), ignore_index=True)
    if "time" in frame:
        frame["time"] = frame["time"].astype("Int64")
    return frame


class Indices(Result):
    """Sensitivity indices, with a row of `table` for each output, parameter and index."""

    _section = "indices"

    def __init__(self, sample: Sample, title: str, estimates: list[Estimate], methods: str) -> None:
        self._notes = sample.notes()
        self.notes = list(self._notes)
        self._method, self._settings = sample.method, sample.settings
        self._title, self._estimates, self._methods = title, estimates, [methods]

    def _warned(self) -> Self:
        for note, caution in self._notes.items():
            if caution:
                warn(note)
        return self

    @cached_property
    def table(self) -> pd.DataFrame:
        """Columns output, parameter, index, value, low, high, then time and any other labels."""
        return stacked([estimate.columns() for estimate in self._estimates])

    def to_json(self) -> list[dict[str, Any]]:
        """The rows of `table`. A row has `time` and other labels only if its output has them."""
        rows = []
        for estimate in self._estimates:
            columns = jsonable(estimate.columns())
            rows += [
                dict(zip(columns, r, strict=True)) for r in zip(*columns.values(), strict=True)
            ]
        return rows

    def to_xarray(self, output: str) -> xr.Dataset:
        """One output's indices (`ST`, `ST_low` ...) on `parameter` and its own dimensions."""
        import xarray as xr

        by_output = self._by_output()
        if output not in by_output:
            raise InputError(unknown("output", output, by_output))
        variables = {}
        for e in by_output[output]:
            coords = {"pair" if e.index == "S2" else "parameter": e.parameters, **e.layout.coords}
            for key, array in e.arrays().items():
                name = e.index if key == "value" else f"{e.index}_{key}"
                shaped = array.reshape(len(e.parameters), *e.layout.shape)
                variables[name] = xr.DataArray(shaped, [(d, list(c)) for d, c in coords.items()])
        dataset = xr.Dataset(variables)
        return dataset.isel(parameter=0, drop=True) if e.parameters == [None] else dataset

    def _by_output(self) -> dict[str, list[Estimate]]:
        grouped: dict[str, list[Estimate]] = {}
        for estimate in self._estimates:
            grouped.setdefault(estimate.layout.name, []).append(estimate)
        return grouped

    def _printed(self) -> list[tuple[str, pd.DataFrame]]:
        bounded = any(np.isfinite(e.low).any() for e in self._estimates)
        level = f", with {self._settings.level} intervals" * bounded
        tables = [(self._title + level, self._summary(pairs=False))]
        if any(estimate.index == "S2" for estimate in self._estimates):
            tables.append((f"Second order{level}", self._summary(pairs=True)))
        return tables

    def _summary(self, pairs: bool) -> pd.DataFrame:
        """The indices side by side, as text; of a series, those of its last day."""
        bounded = {e.index for e in self._estimates if np.isfinite(e.low).any()}
        parts = []
        for estimates in self._by_output().values():
            chosen = [e for e in estimates if (e.index == "S2") == pairs]
            layout = chosen[0].layout
            for title, columns in layout.panels():
                label = f"{title} at day {layout.times[-1]}" if len(layout.times) else title
                part: dict[str, Any] = {"output": label, "parameter": list(chosen[0].parameters)}
                for e in chosen:
                    for key, array in e.arrays().items():
                        if key in ("low", "high") and e.index not in bounded:
                            continue
                        name = e.index if key == "value" else key
                        name = f"{e.index}_{key}" if key in ("low", "high") else name
                        part[name] = [self._text(key, x) for x in array[:, columns[-1]].tolist()]
                    if "monotone" in part:
                        unknowable = np.isnan(e.value[:, columns[-1]])
                        part["monotone"] = np.where(unknowable, "", part["monotone"]).tolist()
                parts.append(part)
        frame = stacked(parts)
        for name in frame.columns[2:]:
            width = max(frame[name].str.len().max(), len(name))
            frame[name] = frame[name].str.rjust(width)
        return frame

    def _text(self, key: str, value: Any) -> str:
        if not isinstance(value, float):
            return "yes" if value else "no"
        if math.isnan(value):
            return "undefined" if key == "value" else ""
        if key.startswith("p_"):
            return f"{value:.2g}" if value > 1e-300 else "<1e-300"
        return f"{value:.5g}" if self._method == "morris" else f"{value:.4f}"

"""Estimates with intervals, for every output and parameter: what each method returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, Integers
from ...common.text_tables import cell_text
from ...errors import InputError, unknown
from ...outputs.spec import OutputSpec
from ..findings import Findings, jsonable
from .sample import Sample

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


KEYS = ("output", "parameter", "index", "value", "low", "high")
_P_COLUMNS = ("p_value", "p_adjusted")
_SMALLEST_P = 1e-300  # a smaller p-value is printed as a bound, since it may have underflowed


def label_columns(spec: OutputSpec) -> dict[str, NDArray[Any]]:
    """The labels of an output's columns, under titles that a table of indices does not use."""
    labels = spec.column_labels()
    return {f"{dim}_label" if dim in KEYS else dim: column for dim, column in labels.items()}


def titled_columns(spec: OutputSpec) -> list[tuple[str, Integers]]:
    """A title for each scenario or stratum, with its one column or its column at each time."""
    return [(cell.title, cell.columns) for cell in spec.cells(whole=["time"])]


def at_last_day(title: str, spec: OutputSpec) -> str:
    return f"{title} at day {spec.times[-1]}" if spec.is_series else title


@dataclass
class Estimate:
    """One index of one output, as parameters x columns. What is undefined is NaN."""

    spec: OutputSpec
    index: str
    parameters: Sequence[Any]
    value: Array
    low: Array
    high: Array
    more: dict[str, NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def undefined(cls, spec: OutputSpec, index: str, parameters: Sequence[Any]) -> Estimate:
        return cls(spec, index, parameters, *np.full((3, len(parameters), spec.width), np.nan))

    def arrays(self) -> dict[str, NDArray[Any]]:
        return {"value": self.value, "low": self.low, "high": self.high, **self.more}

    def append(self, other: Estimate) -> None:
        """Take on the rows of further parameters."""
        self.parameters = [*self.parameters, *other.parameters]
        self.more = {
            key: np.vstack([array, other.arrays()[key]]) for key, array in self.arrays().items()
        }
        self.value, self.low, self.high = (self.more.pop(key) for key in KEYS[3:])

    def columns(self) -> dict[str, NDArray[Any]]:
        count, width = self.value.shape
        return {
            "output": np.full(count * width, self.spec.name, object),
            "parameter": np.array(self.parameters, object).repeat(width),
            "index": np.full(count * width, self.index, object),
            **{key: array.ravel() for key, array in self.arrays().items()},
            **{dim: np.tile(labels, count) for dim, labels in label_columns(self.spec).items()},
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


class IndexFindings(Findings):
    """Sensitivity indices, with a row of `table` for each output, parameter and index."""

    def __init__(self, sample: Sample, title: str, estimates: list[Estimate], methods: str) -> None:
        self.method, self.settings, self.title = sample.method, sample.settings, title
        self.estimates, self.methods = estimates, [methods]
        notes = sample.notes()
        self.notes = list(notes)
        self.cautions = [note for note, is_caution in notes.items() if is_caution]

    @cached_property
    def table(self) -> pd.DataFrame:
        """Columns output, parameter, index, value, low, high, then time and any other labels."""
        return stacked([estimate.columns() for estimate in self.estimates])

    def to_json(self) -> list[dict[str, Any]]:
        """The rows of `table`. A row has `time` and other labels only if its output has them."""
        rows = []
        for estimate in self.estimates:
            columns = jsonable(estimate.columns())
            rows += [
                dict(zip(columns, r, strict=True)) for r in zip(*columns.values(), strict=True)
            ]
        return rows

    def to_xarray(self, output: str) -> xr.Dataset:
        """One output's indices (`ST`, `ST_low` ...) on `parameter` and its own dimensions."""
        import xarray as xr

        by_output = self.by_output()
        if output not in by_output:
            raise InputError(unknown("output", output, by_output))
        variables = {}
        for e in by_output[output]:
            coords = {"pair" if e.index == "S2" else "parameter": e.parameters, **e.spec.coords}
            for key, array in e.arrays().items():
                name = e.index if key == "value" else f"{e.index}_{key}"
                shaped = array.reshape(len(e.parameters), *e.spec.shape)
                variables[name] = xr.DataArray(shaped, [(d, list(c)) for d, c in coords.items()])
        dataset = xr.Dataset(variables)
        has_no_parameter = by_output[output][-1].parameters == [None]
        return dataset.isel(parameter=0, drop=True) if has_no_parameter else dataset

    def by_output(self) -> dict[str, list[Estimate]]:
        grouped: dict[str, list[Estimate]] = {}
        for estimate in self.estimates:
            grouped.setdefault(estimate.spec.name, []).append(estimate)
        return grouped

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        bounded = any(np.isfinite(e.low).any() for e in self.estimates)
        level = f", with {self.settings.level} intervals" if bounded else ""
        tables = [(self.title + level, self._summary(pairs=False))]
        if any(estimate.index == "S2" for estimate in self.estimates):
            tables.append((f"Second order{level}", self._summary(pairs=True)))
        return tables

    def _summary(self, pairs: bool) -> pd.DataFrame:
        """The indices side by side, as text; of a series, those of its last day."""
        bounded = {e.index for e in self.estimates if np.isfinite(e.low).any()}
        parts = []
        for estimates in self.by_output().values():
            chosen = [e for e in estimates if (e.index == "S2") == pairs]
            spec = chosen[0].spec
            for title, columns in titled_columns(spec):
                part = {"output": at_last_day(title, spec), "parameter": list(chosen[0].parameters)}
                for estimate in chosen:
                    part |= self._texts(estimate, columns[-1], estimate.index in bounded)
                parts.append(part)
        frame = stacked(parts)
        for name in frame.columns[2:]:  # numbers as text, which a table would align to the left
            width = max(frame[name].str.len().max(), len(name))
            frame[name] = frame[name].str.rjust(width)
        return frame

    def _texts(self, estimate: Estimate, column: int, bounded: bool) -> dict[str, list[str]]:
        """One column of each of an estimate's arrays as text, under its printed heading."""
        arrays = {estimate.index: ("value", estimate.value)}
        if bounded:
            arrays[f"{estimate.index}_low"] = "low", estimate.low
            arrays[f"{estimate.index}_high"] = "high", estimate.high
        if "dummy" in estimate.more:  # S1 and ST each have one
            arrays[f"{estimate.index}_dummy"] = "dummy", estimate.more["dummy"]
            arrays[f"{estimate.index}_above"] = "above_dummy", estimate.more["above_dummy"]
        else:
            arrays |= {key: (key, array) for key, array in estimate.more.items()}
        texts = {
            heading: [self._text(key, value) for value in array[:, column].tolist()]
            for heading, (key, array) in arrays.items()
        }
        undefined = np.isnan(estimate.more.get("dummy", estimate.value)[:, column])
        for heading in texts.keys() & {"monotone", f"{estimate.index}_above"}:
            texts[heading] = np.where(undefined, "", texts[heading]).tolist()
        return texts

    def _text(self, key: str, value: float | bool) -> str:
        if not isinstance(value, float):
            return "yes" if value else "no"
        if key in _P_COLUMNS:
            return f"<{_SMALLEST_P}" if value <= _SMALLEST_P else cell_text(value, ".2g", "")
        spec = ".5g" if self.method == "morris" else ".4f"  # Morris's are in the output's units
        return cell_text(value, spec, "undefined" if key == "value" else "")

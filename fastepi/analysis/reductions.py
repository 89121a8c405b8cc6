"""Outcomes of scenarios, and their reductions from the baseline, member by member."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..compiler.failures import EXPLANATIONS
from ..ensemble.stored import Store, open_store
from ..errors import FastepiError, InputError
from ..outputs.evaluator import OutputSpec
from ..study.spec import Study, load_study
from .findings import Result

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Array = NDArray[np.float64]

_CURVE_CELLS = 1 << 23  # a band is drawn from as many members as fit in this many numbers
_LEAST_CURVES = 200
_CHUNK = 4096


@dataclass(frozen=True)
class _Curves:
    """Scenarios x days."""

    middle: Array
    low: Array
    high: Array


class Scenarios(Result):
    """Each scenario's outputs beside the baseline's.

    `values` and `reductions` hold every member's single-number outputs. Over a grid, their
    dimensions are the varied names and `scenario`; otherwise `member` and `scenario`.
    """

    _section = "scenarios"

    def __init__(
        self,
        study: Study,
        scalars: dict[str, Array],
        curves: dict[str, _Curves],
        confidence: float,
        notes: list[str],
    ) -> None:
        self._study, self._scalars, self._curves, self._confidence = (
            study,
            scalars,
            curves,
            confidence,
        )
        self._names = [scenario.name for scenario in study._scenarios]
        self._members = study._design.members
        self._axes: dict[str, Array] = _axes(study)
        self.notes = notes

    @property
    def values(self) -> xr.Dataset:
        return self._dataset(self._scalars)

    @property
    def reductions(self) -> xr.Dataset:
        """Percentages: 100 * (baseline - scenario) / |baseline|, within each member."""
        return self._dataset({name: _reduction(array) for name, array in self._scalars.items()})

    @property
    def table(self) -> pd.DataFrame:
        """Across members, medians with central intervals; over a grid, with the extremes."""
        import pandas as pd

        parts = []
        for output, values in self._scalars.items():
            columns: dict[str, Any] = {"output": output, "scenario": self._names}
            measures = {"value": values, "averted": values[:, :1] - values}
            for name, array in (measures | {"reduction": _reduction(values)}).items():
                middle, low, high = _spread(array, 1.0 if self._axes else self._confidence)
                columns[name] = middle
                if self._members > 1:
                    prefix = "" if name == "value" else f"{name}_"
                    columns |= {f"{prefix}low": low, f"{prefix}high": high}
            parts.append(pd.DataFrame(columns))
        empty = pd.DataFrame(columns=["output", "scenario", "value", "averted", "reduction"])
        return pd.concat(parts, ignore_index=True) if parts else empty

    def _title(self) -> str:
        title = "Scenarios against the baseline; reductions in percent"
        if self._axes:
            return f"{title}; the median, lowest and highest over the grid"
        spread = f"; medians and {100 * self._confidence:g}% intervals of {self._members:,} members"
        return title + spread * (self._members > 1)

    def _printed(self) -> list[tuple[str, pd.DataFrame]]:
        table = self.table
        rounded = {name: table[name].round(2) + 0.0 for name in table if "reduction" in str(name)}
        shown = table.assign(**rounded).drop(
            columns=["averted_low", "averted_high"], errors="ignore"
        )
        return [(self._title(), shown)] if len(table) else []

    def _dataset(self, arrays: dict[str, Array]) -> xr.Dataset:
        import xarray as xr

        dims, shape = (*(self._axes or ["member"]), "scenario"), [*map(len, self._axes.values())]
        coords: dict[str, Any] = {**self._axes, "scenario": self._names}
        if not self._axes:
            design = self._study._design
            columns = zip(design.names, design.rows(0, design.members).T, strict=True)
            coords |= {name: ("member", column) for name, column in columns}
        shape = [*(shape or [self._members]), len(self._names)]
        dataset = xr.Dataset({n: (dims, a.reshape(shape)) for n, a in arrays.items()}, coords)
        return dataset if self._study._design.names else dataset.squeeze()


def scenarios(
    source: Store | Study | str | PathLike[str], *, confidence: float = 0.95
) -> Scenarios:
    """Compare a study's scenarios with its baseline.

    `source` is a store or its path; or a study or its file, which is then run in memory.
    Intervals hold the central share `confidence` of the members.
    """
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, not {confidence}")
    if not isinstance(source, Store | Study):
        source = load_study(source) if fspath(source).endswith(".toml") else open_store(source)
    study = source if isinstance(source, Study) else source.study
    if study.kind != "design":
        cause = f"this study's [{study.kind}] comes first; give it to fastepi.run"
        raise InputError(cause, file=study._file)
    if not study._scenarios:
        raise InputError("the study has no [scenarios]", file=study._file)
    specs = study._evaluator.specs
    status, arrays, stride = _gather(source, study)
    if status.all():
        raise FastepiError(f"no member could be run in every scenario: {EXPLANATIONS[status[0]]}")
    scalars: dict[str, Array] = {}
    curves: dict[str, _Curves] = {}
    for name, spec in specs.items():
        for label, array in _by_stratum(name, spec, arrays[name]).items():
            if "time" in spec.dims:
                curves[label] = _Curves(*_spread(array, 1.0 if _axes(study) else confidence))
            else:
                scalars[label] = array
    notes = _notes(study, status, scalars)
    if curves and stride > 1:
        notes.append(f"the bands of the curves rest on one member in every {stride}")
    return Scenarios(study, scalars, curves, confidence, notes)


def _gather(source: Store | Study, study: Study) -> tuple[NDArray[Any], dict[str, Array], int]:
    """Statuses and outputs; of series, only one member in every `stride`."""
    design, specs = study._design, study._evaluator.specs
    widths = {name: math.prod(spec.shape) for name, spec in specs.items() if "time" in spec.dims}
    stride = -(-design.members // max(_CURVE_CELLS // max(sum(widths.values()), 1), _LEAST_CURVES))
    chunk = max(1, min(_CHUNK, _CURVE_CELLS // max(sum(widths.values()), 1)))
    if isinstance(source, Store):
        source._require_complete()
        chunk = source._chunk_members
    parts: dict[str, list[Any]] = {name: [] for name in ["status", *specs]}
    # At random, since a fixed step could fall in time with a grid's axis or a design's blocks.
    sampled = np.random.default_rng(study.seed).permutation(design.members) % stride == 0
    for start in range(0, design.members, chunk):
        stop = min(start + chunk, design.members)
        if isinstance(source, Store):
            read = {name: source._read(name, start, stop) for name in parts}
        else:
            batch = study._evaluator(design.rows(start, stop))
            read = {**batch.values, "status": batch.status}
        for name, array in read.items():
            parts[name].append(array[sampled[start:stop]] if name in widths else array)
    arrays = {name: np.concatenate(chunks) for name, chunks in parts.items()}
    return arrays.pop("status"), {n: a.astype(float) for n, a in arrays.items()}, stride


def _axes(study: Study) -> dict[str, Array]:
    return dict(getattr(study._design, "axes", {})) if study._design.kind == "grid" else {}


def _by_stratum(name: str, spec: OutputSpec, array: Array) -> dict[str, Array]:
    strata = [dim for dim in spec.dims if dim not in ("scenario", "time")]
    if not strata:
        return {name: array}
    moved = np.moveaxis(array, [1 + spec.dims.index(dim) for dim in strata], range(len(strata)))
    labels = itertools.product(*(map(str, spec.coords[dim]) for dim in strata))
    flat = moved.reshape(-1, *moved.shape[len(strata) :])
    return {f"{name}[{','.join(label)}]": part for label, part in zip(labels, flat, strict=True)}


def _reduction(values: Array) -> Array:
    baseline = values[:, :1]
    with np.errstate(all="ignore"):
        return np.where(baseline != 0, 100 * (baseline - values) / np.abs(baseline), np.nan)


def _spread(array: Array, confidence: float) -> tuple[Array, Array, Array]:
    """The median and a central interval over members, leaving out those that are undefined."""
    shares = [0.5, (1 - confidence) / 2, (1 + confidence) / 2]
    defined = np.isfinite(array)
    if defined.all():
        middle, low, high = np.quantile(array, shares, axis=0)
        return middle, low, high
    empty = ~defined.any(axis=0)
    filled = np.where(defined, array, np.where(empty, 0.0, np.nan))
    middle, low, high = np.where(empty, np.nan, np.nanquantile(filled, shares, axis=0))
    return middle, low, high


def _notes(study: Study, status: NDArray[Any], scalars: dict[str, Array]) -> list[str]:
    notes = []
    if failed := np.count_nonzero(status):
        notes.append(
            f"{failed:,} of {len(status):,} members failed in some scenario and are left out of "
            f"all; in the first, {EXPLANATIONS[status[status != 0][0]]}"
        )
    for name, values in scalars.items():
        if undefined := np.count_nonzero(~np.isfinite(_reduction(values[status == 0])).all(axis=1)):
            notes.append(
                f"{name} is 0 at baseline or is undefined in {undefined:,} of {len(status):,} "
                "members, which therefore have no reduction"
            )
    if study._design.kind in ("morris", "efast"):
        notes.append("this design does not sample at random, so the intervals are only a guide")
    return notes

"""Outcomes of scenarios, and their reductions from the baseline, member by member."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array, ceil_div, finite_quantiles
from ..ensemble.caveats import caveats_in_memory, caveats_of
from ..ensemble.stored import StoredEnsemble
from ..errors import FastepiError, InputError
from ..outputs.evaluator import Batch
from ..store.layout import STATUS
from ..study.spec import ENSEMBLE, StudySpec
from .findings import Findings

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


_CURVE_CELLS = 1 << 23  # a band is drawn from as many members as fit in this many numbers
_LEAST_CURVES = 200
_CHUNK = 4096

BatchOf = Callable[[int, int], Batch]  # of the members from a start to a stop


@dataclass(frozen=True)
class CurveBands:
    """Scenarios x days."""

    middle: Array
    low: Array
    high: Array


class ScenarioFindings(Findings):
    """Each scenario's outputs beside the baseline's.

    `values` and `reductions` hold every member's single-number outputs. Over a grid, their
    dimensions are the varied names and `scenario`; otherwise `member` and `scenario`.
    """

    def __init__(
        self,
        study: StudySpec,
        scalars: dict[str, Array],
        curves: dict[str, CurveBands],
        confidence: float,
        notes: list[str],
    ) -> None:
        self.study, self.scalars, self.curves = study, scalars, curves
        self.confidence = confidence
        self.names = [scenario.name for scenario in study.scenarios]
        self.member_count = study.design.members
        self.axes = dict(study.design.axes)
        self.notes = notes

    @property
    def values(self) -> xr.Dataset:
        return self._dataset(self.scalars)

    @property
    def reductions(self) -> xr.Dataset:
        """Percentages: 100 * (baseline - scenario) / |baseline|, within each member."""
        return self._dataset(
            {name: percent_reduction(array) for name, array in self.scalars.items()}
        )

    @property
    def table(self) -> pd.DataFrame:
        """Across members, medians with central intervals; over a grid, with the extremes."""
        import pandas as pd

        parts = []
        for output, values in self.scalars.items():
            columns: dict[str, Any] = {"output": output, "scenario": self.names}
            measures = {"value": values, "averted": values[:, :1] - values}
            for name, array in (measures | {"reduction": percent_reduction(values)}).items():
                middle, low, high = _spread(array, 1.0 if self.axes else self.confidence)
                columns[name] = middle
                if self.member_count > 1:
                    prefix = "" if name == "value" else f"{name}_"
                    columns |= {f"{prefix}low": low, f"{prefix}high": high}
            parts.append(pd.DataFrame(columns))
        empty = pd.DataFrame(columns=["output", "scenario", "value", "averted", "reduction"])
        return pd.concat(parts, ignore_index=True) if parts else empty

    def title(self) -> str:
        title = "Scenarios against the baseline; reductions in percent"
        if self.axes:
            return f"{title}; the median, lowest and highest over the grid"
        if self.member_count == 1:
            return title
        level = f"{100 * self.confidence:g}%"
        return f"{title}; medians and {level} intervals of {self.member_count:,} members"

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        table = self.table
        percents = table.filter(["reduction", "reduction_low", "reduction_high"])
        rounded = {name: table[name].round(2) + 0.0 for name in percents}
        shown = table.assign(**rounded).drop(
            columns=["averted_low", "averted_high"], errors="ignore"
        )
        return [(self.title(), shown)] if len(table) else []

    def _dataset(self, arrays: dict[str, Array]) -> xr.Dataset:
        import xarray as xr

        dims, shape = (*(self.axes or ["member"]), "scenario"), [*map(len, self.axes.values())]
        coords: dict[str, Any] = {**self.axes, "scenario": self.names}
        if not self.axes:
            design = self.study.design
            columns = zip(design.names, design.rows(0, design.members).T, strict=True)
            coords |= {name: ("member", column) for name, column in columns}
        shape = [*(shape or [self.member_count]), len(self.names)]
        dataset = xr.Dataset({n: (dims, a.reshape(shape)) for n, a in arrays.items()}, coords)
        return dataset if self.study.design.names else dataset.squeeze()


def compare_stored(store: StoredEnsemble, confidence: float) -> ScenarioFindings:
    """Intervals hold the central share `confidence` of the members."""
    _require_scenarios(store.study, confidence)
    store.require_complete()

    def read(start: int, stop: int) -> Batch:
        values = {name: store.read(name, start, stop) for name in store.outputs}
        return Batch(store.read(STATUS, start, stop), values)

    caveats = caveats_of(store, store.outputs)
    return _compare(store.study, read, store.chunk_members, confidence, caveats)


def compare_in_memory(study: StudySpec, confidence: float) -> ScenarioFindings:
    _require_scenarios(study, confidence)

    def run(start: int, stop: int) -> Batch:
        return study.evaluator(study.design.rows(start, stop), np.arange(start, stop))

    chunk = min(max(_members_that_fit(study), 1), _CHUNK)
    return _compare(study, run, chunk, confidence, caveats_in_memory(study))


def _require_scenarios(study: StudySpec, confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, not {confidence}")
    if study.kind != ENSEMBLE:
        cause = f"this study's [{study.kind}] comes first; give it to fastepi.run"
        raise InputError(cause, file=study.file)
    if not study.has_scenarios:
        raise InputError("the study has no [scenarios]", file=study.file)


def _members_that_fit(study: StudySpec) -> int:
    series = (spec for spec in study.evaluator.specs.values() if spec.is_series)
    return _CURVE_CELLS // max(sum(spec.width for spec in series), 1)


def _compare(
    study: StudySpec, batch_of: BatchOf, chunk: int, confidence: float, caveats: list[str]
) -> ScenarioFindings:
    specs = study.evaluator.specs
    stride = ceil_div(study.design.members, max(_members_that_fit(study), _LEAST_CURVES))
    whole = _gather(study, batch_of, chunk, stride)
    status, arrays = whole.status, whole.values
    if status.all():
        raise FastepiError(
            f"no member could be run in every scenario: {_first_failure(study, status)}"
        )
    scalars: dict[str, Array] = {}
    curves: dict[str, CurveBands] = {}
    for name, spec in specs.items():
        for label, array in spec.by_stratum(arrays[name]).items():
            if spec.is_series:
                curves[label] = CurveBands(
                    *_spread(array, 1.0 if study.design.axes else confidence)
                )
            else:
                scalars[label] = array
    notes = [*caveats, *_notes(study, status, scalars)]
    if curves and stride > 1:
        notes.append(f"the bands of the curves rest on one member in every {stride}")
    return ScenarioFindings(study, scalars, curves, confidence, notes)


def _gather(study: StudySpec, batch_of: BatchOf, chunk: int, stride: int) -> Batch:
    """Every member; but of a series, only one member in every `stride`."""
    members, specs = study.design.members, study.evaluator.specs
    # At random, since a fixed step could fall in time with a grid's axis or a design's blocks.
    sampled = np.random.default_rng(study.seed).permutation(members) % stride == 0
    statuses: list[NDArray[np.uint8]] = []
    parts: dict[str, list[Array]] = {name: [] for name in specs}
    for start in range(0, members, chunk):
        stop = min(start + chunk, members)
        batch = batch_of(start, stop)
        statuses.append(batch.status)
        for name, array in batch.values.items():
            parts[name].append(array[sampled[start:stop]] if specs[name].is_series else array)
    return Batch(np.concatenate(statuses), {n: np.concatenate(p) for n, p in parts.items()})


def percent_reduction(values: Array) -> Array:
    baseline = values[:, :1]
    with np.errstate(all="ignore"):
        return np.where(baseline != 0, 100 * (baseline - values) / np.abs(baseline), np.nan)


def _spread(array: Array, confidence: float) -> tuple[Array, Array, Array]:
    """The median and a central interval over members, leaving out those that are undefined."""
    middle, low, high = finite_quantiles(array, [0.5, (1 - confidence) / 2, (1 + confidence) / 2])
    return middle, low, high


def _first_failure(study: StudySpec, status: NDArray[Any]) -> str:
    member = int(np.flatnonzero(status)[0])
    row = study.design.rows(member, member + 1)[0]
    return study.evaluator.why_failed(row, member, int(status[member]))


def _notes(study: StudySpec, status: NDArray[Any], scalars: dict[str, Array]) -> list[str]:
    notes = []
    if failed := np.count_nonzero(status):
        notes.append(
            f"{failed:,} of {len(status):,} members failed in some scenario and are left out of "
            f"all; in the first, {_first_failure(study, status)}"
        )
    for name, values in scalars.items():
        if undefined := np.count_nonzero(
            ~np.isfinite(percent_reduction(values[status == 0])).all(axis=1)
        ):
            notes.append(
                f"{name} is 0 at baseline or is undefined in {undefined:,} of {len(status):,} "
                "members, which therefore have no reduction"
            )
    if not study.design.representative:
        notes.append("this design does not sample at random, so the intervals are only a guide")
    return notes

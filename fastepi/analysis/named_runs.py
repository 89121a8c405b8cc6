"""The `[simulate]` study: time courses of a few named runs, beside any data."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, StrictBool

from .. import limits
from ..common.schema import Schema, Whole, place_of
from ..data.options import require_known_keys
from ..data.reading import read_source
from ..data.series import DataSeries, credit_lines
from ..errors import InputError, located, unknown
from ..expressions.symbols import Generated
from ..model.core import ModelCore
from ..outputs.functions import call_of, function_name, parse_output
from ..outputs.in_memory import SIMULATION_RTOL, run_once, shown_names
from ..outputs.ode import OdeEvaluator
from ..outputs.resolve import Labelled
from ..outputs.spec import RUN_DIMS, OutputSpec
from .findings import Findings, jsonable

if TYPE_CHECKING:
    from ..study.spec import StudySpec


def _by_label(entry: Any) -> Any:
    """An expression or a list of them as a table, in which each is its own label."""
    texts = [entry] if isinstance(entry, str) else entry
    return {str(text): text for text in texts} if isinstance(texts, list) else entry


class _RunKeys(Schema):
    preset: str | None = None
    set: dict[str, Any] = {}
    start: datetime.date | None = None
    days: Whole | None = Field(None, ge=1, le=limits.DAYS)
    data: dict[str, Any] = {}


class SimulateKeys(Schema):
    show: Annotated[dict[str, str], BeforeValidator(_by_label)] = {}
    runs: dict[str, _RunKeys] = {}
    data: dict[str, Any] = {}
    log: StrictBool = False
    panels: Literal["show", "runs"] = "show"

    @property
    def reads_data(self) -> bool:
        return bool(self.data) or any(run.data for run in self.runs.values())


@dataclass(frozen=True)
class NamedRun:
    start: datetime.date | None
    curves: pd.DataFrame  # days x labels
    outputs: dict[str, float]
    data: dict[str, pd.Series]  # by label, on the run's days
    sources: list[DataSeries]  # of `data`, as they were read
    caveats: list[str]  # on `outputs`

    def when(self, days: Any) -> pd.Index:
        if self.start is None:
            return pd.Index(days)
        return pd.DatetimeIndex(pd.Timestamp(self.start) + pd.to_timedelta(days, "D"))


class TrajectoryFindings(Findings):
    """`table` has each run's single-number outputs, and `curves` its values day by day."""

    def __init__(self, keys: SimulateKeys, runs: dict[str, NamedRun], rtol: float | None) -> None:
        self.keys, self.runs = keys, runs
        observed = [series for run in runs.values() for series in run.sources]
        notes = (f"{each.name}: {note}" for each in observed for note in each.notes)
        self.notes = list(dict.fromkeys(notes))
        for note in dict.fromkeys(note for run in runs.values() for note in run.caveats):
            names = [name for name, run in runs.items() if note in run.caveats]
            self.notes.append(note if len(names) == len(runs) else f"{', '.join(names)}: {note}")
        self.methods = [f"The relative tolerance was {rtol:g}.", *credit_lines(observed)]

    @property
    def table(self) -> pd.DataFrame:
        runs = self.runs.items()
        rows = [(name, *output) for name, run in runs for output in run.outputs.items()]
        return pd.DataFrame(rows, columns=["run", "output", "value"])

    @property
    def curves(self) -> pd.DataFrame:
        """A column for each curve, indexed by run and day."""
        frames = {name: run.curves for name, run in self.runs.items()}
        return pd.concat(frames, names=["run", "time"])

    @property
    def statistics(self) -> pd.DataFrame:
        """How far each curve is from its data: n, mae, rmse and r2."""
        rows = []
        for name, run in self.runs.items():
            for label, data in run.data.items():
                error = np.interp(data.index, run.curves.index, run.curves[label]) - data.to_numpy()
                mse, variance = np.mean(error**2), data.var(ddof=0)
                r2 = 1 - mse / variance if variance else np.nan
                rows.append((name, label, len(data), np.abs(error).mean(), np.sqrt(mse), r2))
        return pd.DataFrame(rows, columns=["run", "curve", "n", "mae", "rmse", "r2"])

    def titled_tables(self) -> dict[str, tuple[str, pd.DataFrame]]:
        summary = pd.DataFrame(
            [
                (name, label, x.iloc[0], x.max(), x.fillna(-np.inf).idxmax(), x.iloc[-1])
                for name, run in self.runs.items()
                for label, x in run.curves.items()
            ],
            columns=["run", "curve", "first", "highest", "on day", "last"],
        )
        outputs = pd.DataFrame([run.outputs for run in self.runs.values()])
        outputs.insert(0, "run", list(self.runs), allow_duplicates=True)
        tables = {"summary": ("The daily values", summary)}
        if outputs.shape[1] > 1:
            tables = {"outputs": ("Outputs", outputs)}
        if len(statistics := self.statistics):
            tables["statistics"] = ("Against the data", statistics)
        return tables

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        return list(self.titled_tables().values())

    def to_json(self) -> Any:
        runs = self.runs.items()
        return jsonable(
            {
                "outputs": {name: run.outputs for name, run in runs},
                "statistics": self.statistics.to_dict("records"),
                "curves": {name: run.curves.to_dict("list") for name, run in runs},
            }
        )


def run_trajectories(study: StudySpec, keys: SimulateKeys) -> TrajectoryFindings:
    plans = plan_runs(study, keys)
    for plan in plans.values():
        plan.read_data(study.folder)  # a fault in any should not wait for a run
    rtol = next(iter(plans.values())).evaluator.rtol
    return TrajectoryFindings(keys, {name: plan.run() for name, plan in plans.items()}, rtol)


def plan_runs(study: StudySpec, keys: SimulateKeys) -> dict[str, _PlannedRun]:
    """Checks every run, and compiles and reads nothing."""
    show = keys.show or _by_label(list(shown_names(study.model)))
    plans = {
        name: _PlannedRun(study, keys, name, own, show)
        for name, own in (keys.runs or {"run": _RunKeys()}).items()
    }
    if len({plan.start is None for plan in plans.values()}) > 1:
        raise InputError("some runs have a 'start' and others none", "[simulate] runs")
    return plans


class _PlannedRun:
    def __init__(
        self,
        study: StudySpec,
        keys: SimulateKeys,
        name: str,
        own: _RunKeys,
        show: Mapping[str, str],
    ) -> None:
        self._name, self.start, days = name, own.start or study.start, own.days or study.days
        if days is None:
            raise InputError("this key is required: the last day of the run", "days")
        model = _model_of(study, name, own)
        solver = study.solver
        if "rtol" not in solver.model_fields_set:
            solver = solver.model_copy(update={"rtol": SIMULATION_RTOL})
        # A curve may have the label of one of the study's outputs, so it runs under a key.
        shown = {Generated.SHOWN.named(i): label for i, label in enumerate(show)}
        series: dict[str, Labelled] = {}
        self._totals = []
        for key, label in shown.items():
            place = place_of("simulate", "show", label)
            with located(place):
                expr = parse_output(show[label])
            if function_name(expr) == "total" and len(expr.args) == 1:  # shown as a running total
                self._totals.append(key)
                series[key] = Labelled(call_of("daily", *expr.args), place)
            else:
                series[key] = Labelled(call_of("series", expr), place)
        self.evaluator = OdeEvaluator(model, {**series, **study.outputs}, days, solver)
        self._specs = {
            key: OutputSpec(shown.get(key, key), spec.coords)
            for key, spec in self.evaluator.specs.items()
        }
        curves = [
            cell.name
            for spec in self._specs.values()
            if spec.is_series
            for cell in spec.cells(whole=RUN_DIMS)
        ]
        self._data: dict[str, pd.Series] = {}
        self._sources: dict[str, DataSeries] = {}
        self._days, self._tables = days, list[tuple[tuple[str, ...], Any]]()
        for within, tables in (((), keys.data), (("runs", name), own.data)):
            for label, table in tables.items():
                path = ("simulate", *within, "data", label)
                if label not in curves:
                    raise InputError(unknown("curve", label, curves), place_of(*path))
                require_known_keys(table, *path)
                self._tables.append((path, table))

    def read_data(self, folder: Path) -> None:
        for path, table in self._tables:
            with located(place_of(*path)):
                source = self._sources[path[-1]] = read_source(table, folder, *path)
                self._data[path[-1]] = _on_days(source, self.start, self._days)

    def run(self) -> NamedRun:
        arrays = run_once(self.evaluator, repr(self._name)).values
        arrays |= {key: np.cumsum(arrays[key], axis=-1) for key in self._totals}
        values = [
            (label, part[0])
            for key, spec in self._specs.items()
            for label, part in spec.by_stratum(arrays[key]).items()
        ]
        curves = pd.DataFrame({label: x for label, x in values if x.ndim})
        outputs = {label: float(x) for label, x in values if not x.ndim}
        sources, caveats = list(self._sources.values()), self.evaluator.caveats(np.empty((1, 0)))
        return NamedRun(self.start, curves, outputs, self._data, sources, caveats)


def _model_of(study: StudySpec, name: str, own: _RunKeys) -> ModelCore:
    model = study.model
    if own.preset is not None:
        with located(place_of("simulate", "runs", name, "preset")):
            if study.preset is not None:
                raise InputError("the study has a preset too; give each run its own instead")
            model = model.with_values(study.fixed, preset=own.preset)
    with located(place_of("simulate", "runs", name, "set")):
        return model.with_values(own.set)


def _on_days(series: DataSeries, start: datetime.date | None, days: int) -> pd.Series:
    """The values within the run. Counts over several days become counts a day."""
    times = series.index
    if isinstance(times, pd.DatetimeIndex):
        if start is None:
            raise InputError("the data have dates, so the study needs a 'start'")
        times = (times - pd.Timestamp(start)).days
    placed = pd.Series(series.values / series.periods if series.counts else series.values, times)
    placed = placed[(placed.index >= 0) & (placed.index <= days)]
    if placed.empty:
        raise InputError(f"no value lies within the run's {days:,} days")
    return placed

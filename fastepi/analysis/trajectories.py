"""The `[simulate]` study: time courses of a few named runs, beside any data."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, StrictBool

from .. import limits
from ..common.schema import Schema, Whole, place_of, validate
from ..compiler.failures import EXPLANATIONS
from ..data.reading import read_source
from ..errors import FastepiError, InputError, located, unknown
from ..expressions.parser import parse
from ..model.core import Model
from ..outputs.evaluator import Evaluator
from .findings import Result, jsonable
from .reductions import _by_stratum
from .series.ranges import credits, is_dated
from .simulation import SIMULATION_RTOL

if TYPE_CHECKING:
    from ..ensemble.run.runner import RunOptions
    from ..study.spec import Study

_TOTAL = re.compile(r"^\s*total\s*\(")


def _by_label(entry: Any) -> Any:
    texts = [entry] if isinstance(entry, str) else entry
    return {str(text): text for text in texts} if isinstance(texts, list) else entry


class _RunKeys(Schema):
    preset: str | None = None
    set: dict[str, Any] = {}
    start: datetime.date | None = None
    days: Whole | None = Field(None, ge=1, le=limits.DAYS)
    data: dict[str, Any] = {}


class _Keys(Schema):
    show: Annotated[dict[str, str], BeforeValidator(_by_label)] = {}
    runs: dict[str, _RunKeys] = {}
    data: dict[str, Any] = {}
    log: StrictBool = False
    panels: Literal["show", "runs"] = "show"


@dataclass(frozen=True)
class Run:
    start: datetime.date | None
    curves: pd.DataFrame  # days x labels
    outputs: dict[str, float]
    data: dict[str, pd.Series]  # by label, on day numbers

    def when(self, days: Any) -> pd.Index:
        if self.start is None:
            return pd.Index(days)
        return pd.DatetimeIndex(pd.Timestamp(self.start) + pd.to_timedelta(days, "D"))


class Trajectories(Result):
    """`table` has each run's single-number outputs, and `curves` its values day by day."""

    _section = "trajectories"

    def __init__(self, keys: _Keys, runs: dict[str, Run], rtol: float | None) -> None:
        self._keys, self._runs = keys, runs
        observed = [series for run in runs.values() for series in run.data.values()]
        notes = (f"{each.name}: {note}" for each in observed for note in each.attrs["notes"])
        self.notes = list(dict.fromkeys(notes))
        self._methods = [f"The relative tolerance was {rtol:g}.", *credits(observed)]

    @property
    def table(self) -> pd.DataFrame:
        runs = self._runs.items()
        rows = [(name, *output) for name, run in runs for output in run.outputs.items()]
        return pd.DataFrame(rows, columns=["run", "output", "value"])

    @property
    def curves(self) -> pd.DataFrame:
        """A column for each curve, indexed by run and day."""
        frames = {name: run.curves for name, run in self._runs.items()}
        return pd.concat(frames, names=["run", "time"])

    @property
    def statistics(self) -> pd.DataFrame:
        """How far each curve is from its data: n, mae, rmse and r2."""
        rows = []
        for name, run in self._runs.items():
            for label, data in run.data.items():
                error = np.interp(data.index, run.curves.index, run.curves[label]) - data.to_numpy()
                square, spread = np.mean(error**2), data.var(ddof=0)
                r2 = 1 - square / spread if spread else np.nan
                rows.append((name, label, len(data), np.abs(error).mean(), np.sqrt(square), r2))
        return pd.DataFrame(rows, columns=["run", "curve", "n", "mae", "rmse", "r2"])

    def _tables(self) -> dict[str, tuple[str, pd.DataFrame]]:
        summary = pd.DataFrame(
            [
                (name, label, x.iloc[0], x.max(), x.fillna(-np.inf).idxmax(), x.iloc[-1])
                for name, run in self._runs.items()
                for label, x in run.curves.items()
            ],
            columns=["run", "curve", "first", "highest", "on day", "last"],
        )
        outputs = pd.DataFrame([run.outputs for run in self._runs.values()])
        outputs.insert(0, "run", list(self._runs), allow_duplicates=True)
        tables = {"summary": ("The daily values", summary)}
        if outputs.shape[1] > 1:
            tables = {"outputs": ("Outputs", outputs)}
        if len(statistics := self.statistics):
            tables["statistics"] = ("Against the data", statistics)
        return tables

    def _printed(self) -> list[tuple[str, pd.DataFrame]]:
        return list(self._tables().values())

    def to_json(self) -> Any:
        runs = self._runs.items()
        return jsonable(
            {
                "outputs": {name: run.outputs for name, run in runs},
                "statistics": self.statistics.to_dict("records"),
                "curves": {name: run.curves.to_dict("list") for name, run in runs},
            }
        )


def run_study(study: Study, store: str, options: RunOptions) -> Trajectories:
    for table in ("vary", "analysis"):
        if study._table(table):
            raise InputError("[simulate] does not use this table; give a [design]", f"[{table}]")
    keys = validate(_Keys, study._table("simulate"), "simulate")
    show = keys.show or _by_label(list(study.model._structure.show or study.model._strata.states))
    # Every run is checked before the first is compiled.
    plans = {
        name: _Plan(study, keys, name, own, show)
        for name, own in (keys.runs or {"run": _RunKeys()}).items()
    }
    if len({plan.start is None for plan in plans.values()}) > 1:
        raise InputError("some runs have a 'start' and others none", "[simulate] runs")
    rtol = next(iter(plans.values())).evaluator.rtol
    return Trajectories(keys, {name: plan.run() for name, plan in plans.items()}, rtol)


class _Plan:
    def __init__(
        self, study: Study, keys: _Keys, name: str, own: _RunKeys, show: Mapping[str, str]
    ) -> None:
        self._name, self.start, days = name, own.start or study.start, own.days or study.days
        if days is None:
            raise InputError("this key is required: the last day of the run", "days")
        model = _model_of(study, name, own)
        solver = study._solver
        if "rtol" not in study._table("solver"):
            solver = solver.model_copy(update={"rtol": SIMULATION_RTOL})
        # Labels are free text, so each curve borrows a name for the run.
        self._labels = {f"_shown{i}": label for i, label in enumerate(show)}
        series, self._totals = {}, set()
        for key, label in self._labels.items():
            text = show[label]
            try:
                if _is_total(text):
                    self._totals.add(key)
                series[key] = (
                    _TOTAL.sub("daily(", text) if key in self._totals else f"series({text})"
                )
                if not _TOTAL.match(text):
                    parse(text, ["daily"])  # so that a message quotes the user's own text
                Evaluator(model, {key: series[key]}, days, solver)
            except InputError as error:
                cause = error.cause.removesuffix(f", {key}")  # not a name to choose from
                raise InputError(cause, place_of("simulate", "show", label)) from None
        self.evaluator = Evaluator(model, series | study.outputs, days, solver)
        specs = self.evaluator.specs
        blank = {key: np.empty((1, *spec.shape)) for key, spec in specs.items()}
        curves = [label for label, values in self._split(blank) if values.ndim]
        self._data = {}
        for place, tables in (((), keys.data), (("runs", name), own.data)):
            for label, table in tables.items():
                path = ("simulate", *place, "data", label)
                with located(place_of(*path)):
                    if label not in curves:
                        raise InputError(unknown("curve", label, curves))
                    read = read_source(table, study._folder, *path)
                    self._data[label] = _on_days(read, self.start, days)

    def _split(self, values: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        for key, spec in self.evaluator.specs.items():
            parts = _by_stratum(self._labels.get(key, key), spec, values[key])
            yield from ((label, array[0]) for label, array in parts.items())

    def run(self) -> Run:
        batch = self.evaluator(np.empty((1, 0)))
        if batch.status[0]:
            cause = EXPLANATIONS[batch.status[0]]
            raise FastepiError(f"{self._name!r} could not be integrated: {cause}")
        totals = {key: np.cumsum(batch.values[key], axis=-1) for key in self._totals}
        values = list(self._split(batch.values | totals))
        curves = pd.DataFrame({label: x for label, x in values if x.ndim})
        outputs = {label: float(x) for label, x in values if not x.ndim}
        return Run(self.start, curves, outputs, self._data)


def _is_total(text: str) -> bool:
    """Whether all of this is `total(x)`, which is shown as a running total."""
    if not _TOTAL.match(text):
        return False
    expr = parse(text, ["total"])
    return expr.op == "call" and len(expr.args) == 1


def _model_of(study: Study, name: str, own: _RunKeys) -> Model:
    model = study.model
    if own.preset is not None:
        with located(place_of("simulate", "runs", name, "preset")):
            if "preset" in study._document:
                raise InputError("the study has a preset too; give each run its own instead")
            model = model.with_values(study._table("set"), preset=own.preset)
    with located(place_of("simulate", "runs", name, "set")):
        return model.with_values(own.set)


def _on_days(series: pd.Series, start: datetime.date | None, days: int) -> pd.Series:
    """The values within the run. Counts over several days become counts a day."""
    placed = series / np.array(series.attrs["period"]) if series.attrs["counts"] else series.copy()
    placed.attrs = series.attrs
    if is_dated(series):
        if start is None:
            raise InputError("the data have dates, so the study needs a 'start'")
        placed.index = (series.index - pd.Timestamp(start)).days
    placed = placed[(placed.index >= 0) & (placed.index <= days)]
    if placed.empty:
        raise InputError(f"no value lies within the run's {days:,} days")
    return placed

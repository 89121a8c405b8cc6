"""A fit's draws as an ordinary ensemble: its study, its outputs and its store."""

from __future__ import annotations

import dataclasses
from functools import cached_property

import numpy as np
import pandas as pd

from ...common.arrays import Array, central_interval
from ...compiler.solver import Solver
from ...ensemble.caveats import caveats_in_memory, caveats_of
from ...ensemble.run.planning import make_plan
from ...ensemble.run.runner import RunOptions, run_ensemble
from ...ensemble.stored import StoredEnsemble
from ...errors import FastepiError, InputError
from ...outputs.evaluator import Evaluator
from ...outputs.in_memory import run_rows
from ...store.folder import open_folder
from ...store.header import read_header
from ...study.designs.table import table_of
from ...study.identity import fit_digest
from ...study.spec import StudySpec
from .keys import FitKeys
from .targets import Observations

_BATCH = 1024


class DrawEnsemble:
    """Made before the fit, so that a fault in the outputs or the store's path costs no time."""

    def __init__(
        self,
        study: StudySpec,
        keys: FitKeys,
        observations: Observations,
        point: dict[str, float],
    ) -> None:
        self._study, self._observations, self._names = study, observations, list(point)
        self._digest = _digest(study, keys, observations)
        self._trial = self.study(np.array([list(point.values())]))

    def study(self, rows: Array) -> StudySpec:
        outputs = dict(self._study.outputs)
        series = self._observations.fitted
        for number, one in enumerate(series, 1):
            name = "fitted"
            if len(series) > 1:
                name += f"_{one.name if one.name.isascii() and one.name.isidentifier() else number}"
            for formula in one.observe.as_outputs():
                while name in outputs or self._study.model.declares(name):
                    name += "_"
                outputs[name] = formula
        study = self._study.changed(
            about=f"The draws of a fit ({self._digest}).",
            days=self._observations.horizon,
            start=self._observations.start,
            outputs=outputs,
            design=table_of(dict(zip(self._names, rows.T, strict=True))),
        )
        study.draws_of_fit = self._digest
        return study

    def claim(self, path: str, options: RunOptions) -> RunOptions:
        """The options with which the draws may be written to `path`."""
        if options.overwrite:
            return options
        try:
            digest = read_header(open_folder(path)).provenance.draws_of_fit
        except (FastepiError, OSError):
            make_plan(self._trial, open_folder(path), False)  # refuses all but an empty place
            return options
        if digest != self._digest:
            cause = "holds another study; choose another store, or replace it with --overwrite"
            raise InputError(cause, file=path)
        # The same fit again, though another machine may round its draws differently.
        return dataclasses.replace(options, overwrite=True)

    def write(self, rows: Array, path: str, options: RunOptions) -> StoredEnsemble:
        return run_ensemble(self.study(rows), path, options)

    def caveats(self, rows: Array, store: StoredEnsemble | None) -> list[str]:
        """Those that the store of these draws has, or would have."""
        if store:
            return caveats_of(store, store.outputs)
        if not self._study.outputs and self._study.solver == Solver():
            return []  # not worth compiling another kernel for
        return caveats_in_memory(self.study(rows))

    def numbers(self, rows: Array) -> dict[str, Array]:
        """Each output that is one number, or one for each stratum, in the baseline."""
        if not self._study.outputs:
            return {}
        specs = self._baseline.specs
        names = [name for name in self._study.outputs if not specs[name].is_series]
        parts: dict[str, list[Array]] = {name: [] for name in names}
        for start in range(0, len(rows) if names else 0, _BATCH):
            values = run_rows(self._baseline, rows[start : start + _BATCH]).values
            for name, chunks in parts.items():
                chunks.append(values[name])
        return {
            cell.name: column
            for name, chunks in parts.items()
            for cell, column in zip(
                specs[name].cells(), np.concatenate(chunks).reshape(len(rows), -1).T, strict=True
            )
        }

    @cached_property
    def _baseline(self) -> Evaluator:
        return self._trial.changed(scenarios=None).evaluator

    def outputs(self, estimate: Array, rows: Array, level: float) -> tuple[pd.DataFrame, list[str]]:
        """Each of `numbers` at the estimates, and its interval over the draws."""
        records, notes = [], []
        for name, values in self.numbers(np.vstack([estimate, rows])).items():
            (low,), (high,) = central_interval(values[1:, None], level)
            records.append([name, values[0], low, high])
            if undefined := np.count_nonzero(~np.isfinite(values[1:])):
                notes.append(f"{name} is undefined in {undefined:,} draws, which are left out")
        return pd.DataFrame(records, columns=["output", "value", "low", "high"]), notes


def _digest(study: StudySpec, keys: FitKeys, observations: Observations) -> str:
    """Changes with anything that changes the draws or their outputs."""
    series = [
        [one.observe.text, one.weight, one.average, one.lag, one.days, one.spans, one.values]
        for one in observations.fitted
    ]
    fit = keys.model_dump(exclude={"data", "series", "confidence"})
    return fit_digest(study, fit, series, observations.horizon)

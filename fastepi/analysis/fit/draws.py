"""A fit's draws as an ordinary ensemble: its study, its outputs and its store."""

from __future__ import annotations

import dataclasses
import hashlib
import itertools
import json

import numpy as np
import pandas as pd

from ...ensemble.run.planning import make_plan
from ...ensemble.run.runner import RunOptions, run_ensemble
from ...ensemble.stored import Store, open_store
from ...errors import FastepiError, InputError
from ...store.folder import open_folder
from ...study.spec import Study
from .forecast import interval
from .settings import Array, Settings
from .targets import TOTAL, Observations, Observed

_BATCH = 1024


class Members:
    """Made before the fit, so that a fault in the outputs or the store's path costs no time."""

    def __init__(
        self, study: Study, settings: Settings, observations: Observations, point: dict[str, float]
    ) -> None:
        self._study, self._observations, self._names = study, observations, list(point)
        self._about = f"The draws of a fit ({_digest(study, settings, observations)})."
        self._trial = self.study(np.array([list(point.values())]))

    def study(self, rows: Array) -> Study:
        outputs = dict(self._study.outputs)
        series = self._observations.fitted
        for number, one in enumerate(series, 1):
            name = "fitted"
            if len(series) > 1:
                name += f"_{one.name if one.name.isascii() and one.name.isidentifier() else number}"
            for formula in _formulas(one):
                while name in outputs or self._study.model._declares(name):
                    name += "_"
                outputs[name] = formula
        return self._study._changed(
            fit=None,
            about=self._about,
            days=self._observations.horizon,
            start=self._observations.start,
            outputs=outputs,
            design={"kind": "table", "values": dict(zip(self._names, rows.T, strict=True))},
        )

    def claim(self, path: str, options: RunOptions) -> RunOptions:
        """The options with which the draws may be written to `path`."""
        if options.overwrite:
            return options
        try:
            about = open_store(path).study.about
        except (FastepiError, OSError):
            make_plan(self._trial, open_folder(path), False)  # refuses all but an empty place
            return options
        if about != self._about:
            cause = "holds another study; choose another store, or replace it with --overwrite"
            raise InputError(cause, file=path)
        # The same fit again, though another machine may round its draws differently.
        return dataclasses.replace(options, overwrite=True)

    def write(self, rows: Array, path: str, options: RunOptions) -> Store:
        return run_ensemble(self.study(rows), path, options)

    def outputs(
        self, estimate: Array, rows: Array | None, level: float
    ) -> tuple[pd.DataFrame, list[str]]:
        """Each output that is one number: at the estimates, and its interval over the draws."""
        columns, records, notes = ["output", "value", "low", "high"], [], []
        if not self._study.outputs:
            return pd.DataFrame(columns=columns), []
        evaluator = self.study(estimate[None])._changed(scenarios=None)._evaluator
        specs = {n: evaluator.specs[n] for n in self._study.outputs}
        parts: dict[str, list[Array]] = {n: [] for n, s in specs.items() if "time" not in s.dims}
        every = estimate[None] if rows is None else np.vstack([estimate, rows])
        for start in range(0, len(every) if parts else 0, _BATCH):
            values = evaluator(every[start : start + _BATCH]).values
            for name, chunks in parts.items():
                chunks.append(values[name])
        for name, chunks in parts.items():
            table = np.concatenate(chunks).reshape(len(every), -1)
            bounds = interval(table[1:], level) if len(every) > 1 else np.nan * table[[0, 0]]
            labels = itertools.product(*specs[name].coords.values())
            for label, *numbers in zip(labels, table[0], *bounds, strict=True):
                records.append(
                    [f"{name}[{','.join(map(str, label))}]" if label else name, *numbers]
                )
            if undefined := np.count_nonzero(~np.isfinite(table[1:]).all(1)):
                notes.append(f"{name} is undefined in {undefined:,} draws, which are left out")
        return pd.DataFrame(records, columns=columns), notes


def _formulas(series: Observed) -> list[str]:
    """Outputs that keep what the series observes. Of a running total, they keep its increments."""
    if not TOTAL.search(series.observe):
        return [f"series({series.observe})"]
    text, formulas = series.observe, []
    for match in TOTAL.finditer(text):
        depths = itertools.accumulate((c == "(") - (c == ")") for c in text[match.end() :])
        length = next(i for i, depth in enumerate(depths) if depth < 0)
        formulas.append(f"daily({text[match.end() : match.end() + length]})")
    return formulas


def _digest(study: Study, settings: Settings, observations: Observations) -> str:
    """Changes with anything that changes the draws or their outputs."""
    record = study._record()
    keys = {k: v for k, v in record["study"].items() if k not in ("title", "about", "fit", "model")}
    series = [
        [one.observe, one.weight, one.average, one.lag, one.days, one.spans, one.values]
        for one in observations.fitted
    ]
    fit = settings.model_dump(exclude={"data", "series", "confidence"})
    text = json.dumps(
        [keys, record["model"], record["values"], fit, series, observations.horizon],
        default=lambda value: value.tolist() if isinstance(value, np.ndarray) else str(value),
        sort_keys=True,
    )
    return hashlib.sha256(text.encode()).hexdigest()[:16]

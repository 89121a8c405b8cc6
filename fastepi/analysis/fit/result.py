"""What a fit returns."""

from __future__ import annotations

import json
import math
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...common.arrays import Array
from ...ensemble.stored import StoredEnsemble
from ...model.core import ModelCore
from ..findings import Findings, jsonable
from ..reductions import ScenarioFindings
from .identifiability import Diagnosis
from .keys import FitKeys
from .space import SearchSpace
from .targets import Observations

_FORECAST_ROWS_PRINTED = 31
_LOSS_DIGITS = 7


@dataclass(repr=False, eq=False, kw_only=True)
class FitFindings(Findings):
    """A model fitted to data. `table` has each estimate with its interval."""

    model: ModelCore  # with the estimates as its values
    loss: float  # the weighted squared error, or minus the weighted log-likelihood
    aic: float
    statistics: pd.DataFrame  # for each series: n, sse, mae, rmse, r2, and any size or dispersion
    outputs: pd.DataFrame  # the study's outputs that are one number, with intervals
    rests_on: dict[str, list[str]]  # by output: those on a bound or flat that decide it
    curves: pd.DataFrame  # data, fit and bands, day by day
    holdout: pd.DataFrame  # scores on the held-out data
    draws: pd.DataFrame
    convergence: pd.DataFrame  # of MCMC
    scenarios: ScenarioFindings | None
    store: StoredEnsemble | None
    notes: list[str]
    estimate_table: pd.DataFrame
    settings: FitKeys
    space: SearchSpace
    observations: Observations
    diagnosis: Diagnosis
    chains: Array | None
    methods: list[str]

    @property
    def table(self) -> pd.DataFrame:
        return self.estimate_table

    @property
    def estimates(self) -> dict[str, float]:
        """Ready to be another study's `set`."""
        return dict(zip(self.table["parameter"], self.table["value"].tolist(), strict=True))

    @property
    def forecast(self) -> pd.DataFrame:
        """The rows of `curves` after the fitted data. `low` and `high` include the noise."""
        ahead = self.curves[self.curves["part"] != "fit"]
        unused = ["part", "residual", *(["observed"] if self.holdout.empty else [])]
        return ahead.drop(columns=unused).reset_index(drop=True)

    def to_json(self) -> Any:
        def by_name(frame: pd.DataFrame) -> dict[Any, Any]:
            return {} if frame.empty else frame.set_index(frame.columns[0]).to_dict("index")

        diagnosis, start = self.diagnosis, self.observations.start
        return jsonable(
            {
                "estimates": by_name(self.table),
                "outputs": by_name(self.outputs),
                "confidence": self.settings.confidence,
                "start": str(start) if start else None,
                "loss": self.loss,
                "aic": self.aic,
                "statistics": by_name(self.statistics),
                "on_bound": diagnosis.on_bound,
                "inseparable": diagnosis.inseparable,
                "without_effect": diagnosis.without_effect,
                "flat": diagnosis.flat,
                "rests_on": self.rests_on,
                "convergence": by_name(self.convergence),
                "holdout": by_name(self.holdout),
                "forecast": with_plain_dates(self.forecast).to_dict("records"),
                "scenarios": self.scenarios.to_json() if self.scenarios else [],
                "notes": self.notes,
            }
        )

    def interval_text(self) -> str:
        method = {"bootstrap": "parametric bootstrap", "mcmc": "MCMC"}.get(self.settings.intervals)
        return f", with {100 * self.settings.confidence:g}% intervals by {method}" if method else ""

    def periods_text(self, form: str = " ({})") -> str:
        """To follow the heading of any table that is in the units of the data."""
        pairs = zip(self.observations.fitted, self.observations.periods(), strict=True)
        said = [f"{series.label}: {period}" for series, period in pairs if period]
        return form.format("; ".join(said)) if said else ""

    def quality_text(self) -> str:
        loss = "squared error" if self.settings.loss == "squares" else "minus log-likelihood"
        aic = f", AIC {self.aic:,.2f}" if math.isfinite(self.aic) else ""
        start = self.observations.start
        origin = f"; t = 0 is {start}" if start else ""
        digits = max(_LOSS_DIGITS, len(f"{self.loss:.0f}"))  # enough to need no exponent
        return f"Fit: {loss} {self.loss:,.{digits}g}{aic}{origin}{self.periods_text('; {}')}"

    def set_table(self) -> str:
        def key(name: str) -> str:
            is_bare = re.fullmatch("[A-Za-z0-9_]+", name)
            return name if is_bare else json.dumps(name, ensure_ascii=False)

        return "\n".join(["[set]", *(f"{key(n)} = {v!r}" for n, v in self.estimates.items())])

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        forecast = with_plain_dates(self.forecast).drop(columns=["fitted_low", "fitted_high"])
        if "observed" in forecast:
            forecast["observed"] = [
                "" if math.isnan(y) else f"{y:.10g}" for y in forecast["observed"]
            ]
        title = f"Forecast{self.periods_text()}"
        if len(self.draws):
            title += "; low and high include the observation noise"
        step = math.ceil(len(forecast) / (len(self.statistics) * _FORECAST_ROWS_PRINTED))
        if step > 1:
            forecast = forecast[forecast.groupby("series").cumcount(ascending=False) % step == 0]
            title += f"; one row in {step}"
        tables = [
            (f"Estimates{self.interval_text()}", self.table),
            ("Outputs", self.outputs),
            (self.quality_text(), self.statistics),
            ("Convergence", self.convergence),
            (f"Held-out data{self.periods_text()}", self.holdout),
            (title, forecast),
        ]
        if self.scenarios:
            tables += self.scenarios.printed_tables()
        absent = [] if len(self.draws) else ["low", "high", "crps", "coverage"]
        # Keys stay in the files, but daily(...) beside a weekly count would mislead a reader.
        labels = {one.name: one.label for one in self.observations.fitted if one.spans.max() > 1}
        return [
            (name, table.drop(columns=absent, errors="ignore").replace({"series": labels}))
            for name, table in tables
            if len(table)
        ]


def with_plain_dates(frame: pd.DataFrame) -> pd.DataFrame:
    if "date" not in frame:
        return frame
    return frame.assign(date=frame["date"].to_numpy().astype("datetime64[D]").astype(str))

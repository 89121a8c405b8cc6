"""Growth curves fitted straight to data, with no compartmental model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from ...common.arrays import Array, Mask
from ...common.schema import Number, Whole
from ...data.series import DataSeries, time_at
from ...errors import InputError
from ..findings import Findings, jsonable
from .curve_forms import CurveFit, CurveShape, solve
from .ranges import SeriesKeys, TimeRange, data_notes, read_ranges, read_series, whole_range

_CORRELATED = 0.5  # between neighbouring residuals
_UNEVEN = 3  # the scatter of the larger half of the values over that of the smaller
_FEWEST_TO_COMPARE = 20  # values, for the scatter of the two halves
_EXACT_FIT = 1e-16  # squared error, as a share of the data's squares, that is only rounding


class CurveKeys(SeriesKeys):
    form: Literal["exponential", "power"]
    offset: bool | None = None
    lag: Whole | None = Field(None, ge=1)
    confidence: Number = Field(0.95, gt=0, lt=1)
    robust: bool = False


def _time_to_double(rate: float) -> float:
    return math.inf if rate <= 0 else math.log(2) / rate


@dataclass(frozen=True)
class Curve:
    """One series over one range."""

    series: str
    range: TimeRange
    observed: DataSeries  # the whole series
    x: Array
    y: Array
    solution: CurveFit

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.series, self.range.name]))

    @property
    def times(self) -> pd.Index:
        """Those of the series within the range."""
        return self.observed.index[self.range.holds(self.observed)]

    def estimates(self) -> dict[str, tuple[float, float, float]]:
        """Each value, with the low and high ends of its interval."""
        fit = self.solution
        found = {
            name: (float(value), float(value - margin), float(value + margin))
            for name, value, margin in zip(fit.shape.names, fit.estimates, fit.margins, strict=True)
        }
        rate, *bounds = found["b"]
        # With A below zero the curve bends towards a ceiling, and nothing doubles or halves.
        if "A" in found and found["A"][0] > 0 and rate != 0:
            slow, fast = np.sort(np.multiply(bounds, np.sign(rate))).tolist()
            name = "doubling_time" if rate > 0 else "halving_time"
            found[name] = (_time_to_double(abs(rate)), _time_to_double(fast), _time_to_double(slow))
        return found

    def scores(self) -> dict[str, Any]:
        squares = float(self.solution.residuals @ self.solution.residuals)
        return {
            "from": time_at(self.times, 0),
            "to": time_at(self.times, -1),
            "n": len(self.y),
            "R2": 1 - squares / float(np.sum((self.y - self.y.mean()) ** 2)),
            "RMSE": math.sqrt(squares / len(self.y)),
        }


class CurveFindings(Findings):
    """`table` has the estimates, `scores` each fit's quality, and `fitted` the curves."""

    def __init__(self, keys: CurveKeys, curves: list[Curve], notes: Sequence[str]) -> None:
        self.keys, self.curves, self.notes = keys, curves, notes
        errors = "HC3 standard errors" if keys.robust else "errors of one size"
        self.methods = [
            f"The curve {self.formula} was fitted by least squares on the scale of the data.",
            f"Intervals come from the linearised fit, with {errors} and Student's t.",
        ]

    def _frame(self, rows: list[tuple[Curve, Mapping[str, Any]]]) -> pd.DataFrame:
        frame = pd.DataFrame(
            [{"series": c.series, "range": c.range.name, **row} for c, row in rows]
        )
        return frame if self.keys.ranges else frame.drop(columns="range")

    @property
    def table(self) -> pd.DataFrame:
        return self._frame(
            [
                (curve, {"parameter": name, "value": value, "low": low, "high": high})
                for curve in self.curves
                for name, (value, low, high) in curve.estimates().items()
            ]
        )

    @property
    def scores(self) -> pd.DataFrame:
        """For each curve: its dates, the number of points, R^2 and the root mean squared error."""
        return self._frame([(curve, curve.scores()) for curve in self.curves])

    @property
    def fitted(self) -> pd.DataFrame:
        """Each point, with the curve's value there and its confidence interval."""
        rows: list[tuple[Curve, Mapping[str, Any]]] = []
        for curve in self.curves:
            values, margins = curve.solution.band(curve.x)
            for x, y, value, margin in zip(curve.x, curve.y, values, margins, strict=True):
                band = {"fitted": value, "low": value - margin, "high": value + margin}
                rows.append((curve, {"x": x, "observed": y, **band}))
        return self._frame(rows)

    def to_json(self) -> Any:
        fits = [
            {
                "series": curve.series,
                "range": curve.range.name or None,
                **curve.scores(),
                "estimates": {
                    name: dict(zip(("value", "low", "high"), numbers, strict=True))
                    for name, numbers in curve.estimates().items()
                },
            }
            for curve in self.curves
        ]
        return jsonable({"form": self.keys.form, "confidence": self.keys.confidence, "fits": fits})

    @property
    def formula(self) -> str:
        if self.keys.form == "power":
            return f"X(t + {self.keys.lag or 1}) = a X(t)^b"
        return "A exp(b t) + d" if self.curves[0].solution.shape.offset else "A exp(b t)"

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        title = f"{self.formula}, with {self.keys.confidence * 100:g}% intervals"
        return [(title, self.table), ("Quality of fit", self.scores)]


def _pairs(series: DataSeries, inside: Mask, lag: int) -> tuple[Array, Array]:
    """Each value with the one `lag` later, where both are in the range and no gap is between."""
    values = series.values
    breaks = np.concatenate([[0], np.cumsum(~series.unbroken)])
    kept = inside[:-lag] & inside[lag:] & (breaks[:-lag] == breaks[lag:])
    return values[:-lag][kept], values[lag:][kept]


def _fit_one(
    keys: CurveKeys, name: str, series: DataSeries, span: TimeRange, notes: list[str]
) -> Curve:
    title = ", ".join(filter(None, [name, span.name]))
    inside = span.holds(series)
    is_power = keys.form == "power"
    shape = CurveShape(power=is_power, offset=not is_power and keys.offset is not False)
    if shape.power:
        x, y = _pairs(series, inside, keys.lag or 1)
        if (x < 0).any():
            notes.append(f"{title}: {np.sum(x < 0)} pairs start below zero and were left out")
        x, y = x[x >= 0], y[x >= 0]
    else:
        x, y = series.days[inside] - span.first_day(series), series.values[inside]
        periods = series.periods[inside]
        if series.counts and np.ptp(periods):
            y = y / periods * np.median(periods)
            notes.append(f"{title}: counts were scaled to {np.median(periods):g} days each")
    if len(x) <= len(shape.names):
        points = "pairs of values with no gap between" if shape.power else "values"
        raise InputError(
            f"{title} has {len(x)} {points}; {len(shape.names) + 1} are needed", "[curve]"
        )
    if not np.ptp(y) or len(set(x[x > 0])) < 2:
        raise InputError(f"{title} changes too little for a curve to be fitted", "[curve]")
    solution = solve(shape, x, y, keys.confidence, keys.robust)
    notes += [f"{title}: {warning}" for warning in _warnings(solution, y, keys.robust)]
    return Curve(name, span, series, x, y, solution)


def _warnings(fit: CurveFit, y: Array, robust: bool) -> list[str]:
    if not np.isfinite(fit.margins).all():
        return ["the data do not settle this curve's coefficients, so they have no intervals"]
    found = []
    if fit.shape.offset and fit.margins[1] >= abs(fit.estimates[1]):
        found.append(
            "b may be zero: the data are close to a straight line, and A and d mean little"
        )
    errors = fit.residuals
    if errors @ errors > _EXACT_FIT * (y @ y):
        correlation = errors[1:] @ errors[:-1] / (errors @ errors)
        if correlation > _CORRELATED:
            found.append(
                f"neighbouring residuals are correlated ({correlation:.2f}), as those of running "
                "totals and moving averages are, so the intervals are too narrow"
            )
        low, high = (np.std(half) for half in np.array_split(errors[np.argsort(y - errors)], 2))
        if not robust and len(y) >= _FEWEST_TO_COMPARE and high > _UNEVEN * low:
            found.append(
                "the scatter grows with the values; `robust` gives intervals that allow it"
            )
    return found


def fit_curves(keys: CurveKeys, folder: Path) -> CurveFindings:
    for key, form in (("lag", "power"), ("offset", "exponential")):
        if getattr(keys, key) is not None and keys.form != form:
            raise InputError(f"applies only to form = {form!r}", f"[curve] {key}")
    series = read_series(keys, folder, "curve")
    ranges = read_ranges(keys, series, "curve")
    notes = data_notes(series)
    curves = [
        _fit_one(keys, name, values, span, notes)
        for name, values in series.items()
        for span in ranges or [whole_range(values)]
    ]
    return CurveFindings(keys, curves, notes)

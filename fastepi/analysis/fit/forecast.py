"""Fitted curves with their bands, and how well they meet the data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...common.arrays import Array, central_interval
from .noise import NoiseModel, increments
from .problem import FitProblem
from .targets import Observations, Target

_SAMPLES = 4000  # simulated observations behind each band
_MOST_VALUES = 2**23  # of one series, held at once
_EXTRA_CURVES = 99  # beyond those, so that a very long series still has enough for a band


def curves_and_scores(
    problem: FitProblem,
    observations: Observations,
    point: Array,
    draws: Array,
    noises: list[NoiseModel],
    level: float,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The curves day by day, the scores on held-out data, and notes."""
    pairs = list(zip(observations.fitted, observations.held_out, strict=True))
    timelines = [_timeline(*pair, observations.horizon) for pair in pairs]
    rows = max(len(line.days) for line in timelines)
    points = np.vstack([point, draws[: _MOST_VALUES // rows + _EXTRA_CURVES]])
    frames, scores, notes = [], [], []
    for (fitted, held), line, paths, noise in zip(
        pairs, timelines, problem.curves(points, timelines), noises, strict=True
    ):
        finite = np.asarray(np.isfinite(paths).all(1))
        best, paths = paths[0], paths[1:][finite[1:]]
        if not finite.all():
            notes.append(
                f"{line.name} could not be computed up to day {observations.horizon} for "
                f"{len(points) - 1 - len(paths):,} draws, which its bands leave out"
                + ("" if finite[0] else ", nor for the estimates")
                + f": {problem.why_failed(points[finite.argmin()], observations.horizon)}"
            )
        bands, samples = np.full((4, len(best)), np.nan), None
        if len(paths):
            repeats = max(min(_SAMPLES, _MOST_VALUES // rows) // len(paths), 1)
            samples = _new_observations(line, fitted, np.tile(paths, (repeats, 1)), noise, rng)
            bands = np.vstack([central_interval(paths, level), central_interval(samples, level)])
        residuals = np.full(len(best), np.nan)
        residuals[np.isin(line.days, fitted.days)] = noise.residuals
        in_held = np.isin(line.days, held.days)
        frame = pd.DataFrame(
            {
                "series": line.name,
                "time": line.days,
                "part": np.select(
                    [in_held, line.days > fitted.days[-1]], ["holdout", "forecast"], "fit"
                ),
                "observed": line.values,
                "fitted": best,
                **dict(zip(("fitted_low", "fitted_high", "low", "high"), bands, strict=True)),
                "residual": residuals,
            }
        )
        frames.append(frame)
        if in_held.any():
            scores.append(
                _score(frame[in_held], fitted, None if samples is None else samples[:, in_held])
            )
    curves = pd.concat(frames, ignore_index=True)
    if observations.start:
        dates = np.datetime64(observations.start) + curves["time"].to_numpy()
        curves.insert(2, "date", dates.astype("datetime64[s]"))
    return curves, pd.DataFrame(scores), notes


def _timeline(fitted: Target, held: Target, horizon: int) -> Target:
    """The observations, and the days between and after them on which a value could be seen."""
    known = {
        int(day): (int(span), value)
        for part in (fitted, held)
        for day, span, value in zip(part.days, part.spans, part.values, strict=True)
    }
    first, last = min(known), max(known)
    span = fitted.usual_span
    step = fitted.spacing if fitted.accumulates else span
    covered = {day - back for day, (length, _) in known.items() for back in range(length)}
    begin = first if step == 1 else last + step  # only a daily series has its gaps filled in
    for day in range(begin, horizon + 1, step):
        if day not in covered:
            known[day] = (span, np.nan)
    days = sorted(known)
    spans, values = zip(*(known[day] for day in days), strict=True)
    return replace(fitted, days=np.array(days), spans=np.array(spans), values=np.array(values))


def _new_observations(
    line: Target, fitted: Target, paths: Array, noise: NoiseModel, rng: np.random.Generator
) -> Array:
    samples = noise.observe(increments(line, paths), rng, joint=line.accumulates)
    if line.accumulates:
        samples = samples.cumsum(1)
        # What has been counted is known, so the future adds to it.
        last = int(np.searchsorted(line.days, fitted.days[-1]))
        samples[:, last + 1 :] += fitted.values[-1] - samples[:, last, None]
    never_negative = fitted.values.min() >= 0 and paths.min() >= 0
    return np.maximum(samples, 0.0) if never_negative else samples


def _score(rows: pd.DataFrame, fitted: Target, samples: Array | None) -> dict[str, Any]:
    y = rows["observed"].to_numpy()
    errors = y - rows["fitted"].to_numpy()
    coverage = crps = np.nan
    if samples is not None:
        coverage = np.mean((rows["low"] <= y) & (y <= rows["high"]))
        count = len(samples)
        # Half the mean distance between two samples, from their ranks.
        half_gap = (2 * np.arange(count) + 1 - count) @ np.sort(samples, axis=0) / count**2
        crps = np.mean(np.abs(samples - y).mean(0) - half_gap)
    return {
        "series": fitted.name,
        "n": len(y),
        "mae": np.abs(errors).mean(),
        "rmse": np.sqrt(np.mean(errors**2)),
        "crps": crps,
        "coverage": coverage,
        "naive_mae": np.abs(y - fitted.values[-1]).mean(),
    }


def statistics(problem: FitProblem, predicted: Array) -> pd.DataFrame:
    rows = []
    for series, part in zip(problem.series, problem.loss.parts, strict=True):
        errors = series.values - predicted[part]
        squares, variation = errors @ errors, series.values.var() * len(errors)
        rows.append(
            {
                "series": series.name,
                "n": len(errors),
                "sse": squares,
                "mae": np.abs(errors).mean(),
                "rmse": np.sqrt(squares / len(errors)),
                "r2": 1 - squares / variation if variation else np.nan,
            }
        )
    return pd.DataFrame(rows)

"""How much the outputs vary: quantiles, bands over time, and the probabilities of conditions."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...ensemble.query.terms import ChunkColumns, Expression, Vocabulary
from ...ensemble.stored import StoredEnsemble
from ...errors import InputError, shorten
from ...expressions.graph import is_condition
from ...outputs.spec import OutputSpec
from .indices import Estimate, IndexFindings, at_last_day, label_columns, stacked, titled_columns
from .sample import Sample
from .settings import AnalysisKeys, percent

if TYPE_CHECKING:
    import pandas as pd


_MOST_VALUES = 2**25  # of one output; beyond this, its quantiles come from a random part
_LEAST_DRAWS = 10_000
_BINS = 40
_SKEWED = 30  # bins are logarithmic if the largest value is over this many times the median
_LARGEST_COUNT = 1e15  # below this, a float holds the edges halfway between whole numbers
# Values with no more than this relative range get one bin, which reaches this share either side.
_CONSTANT, _LONE_BIN = 1e-12, 0.01


class Histogram(NamedTuple):
    shares: Array
    edges: Array
    is_logarithmic: bool


class UncertaintyFindings(IndexFindings):
    """The distribution of each output over the design, and the probabilities asked for."""

    conditions: list[Estimate]
    histograms: dict[tuple[str, int], Histogram]  # by output and column

    @cached_property
    def table(self) -> pd.DataFrame:
        """For each output and time: members, mean, sd, min, each quantile, max."""
        parts = [
            {"output": name, **label_columns(es[0].spec), **{e.index: e.value[0] for e in es}}
            for name, es in self.by_output().items()
            if es[0].index != "probability"
        ]
        frame = stacked(parts).astype({"members": int})
        numbers = list(frame.loc[:, "members":"max"])
        return frame[[name for name in frame if name not in numbers] + numbers]

    @cached_property
    def probabilities(self) -> pd.DataFrame:
        """Columns condition, probability, low, high, then time and any other labels."""
        frame = stacked([e.columns() for e in self.conditions]).drop(columns=["parameter", "index"])
        return frame.rename(columns={"output": "condition", "value": "probability"})

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        spread, chances = [], []
        for estimates in self.by_output().values():
            first = estimates[0]
            for title, (*_, last) in titled_columns(first.spec):
                label = at_last_day(title, first.spec)
                if first.index == "probability":
                    value, low, high = (array[0, last] for array in first.arrays().values())
                    chances.append(
                        {"condition": [label], "probability": value, "low": low, "high": high}
                    )
                else:
                    spread.append(
                        {"output": [label], **{e.index: e.value[0, last] for e in estimates}}
                    )
        tables = [(self.title, stacked(spread).astype({"members": int}))]
        title = f"Probabilities, with {self.settings.level} intervals"
        return [*tables, (title, stacked(chances))] if chances else tables


def compute_uncertainty(store: StoredEnsemble, settings: AnalysisKeys) -> UncertaintyFindings:
    sample = Sample(store, "uncertainty", settings)
    vocabulary = Vocabulary(store.layout, lambda: store.study)
    conditions = [
        _probability(sample, read_condition(text, vocabulary)) for text in settings.probabilities
    ]
    histograms: dict[tuple[str, int], Histogram] = {}
    estimates = [e for spec in sample.specs.values() for e in _describe(sample, spec, histograms)]
    which = ""
    if sample.draws < store.members:
        which = " (the first and last of each block, which are independent)"
    methods = f"Output distributions are those of {sample.draws:,} equally weighted runs{which}."
    if conditions:
        methods += " Probabilities have Wilson intervals."
    result = UncertaintyFindings(sample, "Uncertainty", estimates + conditions, methods)
    result.conditions, result.histograms = conditions, histograms
    return result


def _describe(
    sample: Sample, spec: OutputSpec, histograms: dict[tuple[str, int], Histogram]
) -> list[Estimate]:
    shares, z = sorted(set(sample.settings.quantiles)), sample.settings.z
    keys = ["members", "mean", "sd", "min", *map(percent, shares), "max"]
    found = {key: Estimate.undefined(spec, key, [None]) for key in keys}
    chosen, most = None, max(_MOST_VALUES // spec.width, _LEAST_DRAWS)
    if sample.draws > most:
        chosen = np.zeros(sample.draws, bool)
        chosen[sample.random().choice(sample.draws, most, replace=False)] = True
        text = f"the distribution is that of {most:,} members chosen at random"
        sample.remark(spec.name, range(spec.width), text, caution=False)
    for columns, kept, y in sample.slabs(spec.name, chosen=chosen):
        n = found["members"].value[0, columns] = len(y)
        if n < len(kept):
            text = "the distribution leaves out members that failed or have an undefined value"
            if len(kept) - n > sample.settings.max_failed * len(kept):
                text += ", so many that it is biased"
            sample.remark(spec.name, columns, text)
        if not n:
            continue
        y.sort(axis=0)
        scale = np.where(y[-1] > y[0], y[-1] - y[0], 1)  # squares must not overflow or vanish
        mean, sd = y.mean(axis=0), scale * (y / scale).std(axis=0, ddof=1) if n > 1 else np.nan
        for key, value in {"mean": mean, "sd": sd, "min": y[0], "max": y[-1]}.items():
            found[key].value[0, columns] = value
        found["mean"].low[0, columns] = mean - z * sd / math.sqrt(n)
        found["mean"].high[0, columns] = mean + z * sd / math.sqrt(n)
        for share in shares:
            estimate, place = found[percent(share)], share * (n - 1)
            below, above = y[math.floor(place)], y[math.ceil(place)]
            estimate.value[0, columns] = below + (above - below) * (place % 1)
            # Order statistics bound a quantile, if the sample reaches that far.
            reach = z * math.sqrt(n * share * (1 - share))
            if place - reach >= 0:
                estimate.low[0, columns] = y[math.floor(place - reach)]
            if place + reach <= n - 1:
                estimate.high[0, columns] = y[math.ceil(place + reach)]
        if not spec.is_series:
            histograms |= {(spec.name, c): _histogram(v) for c, v in zip(columns, y.T, strict=True)}
    return list(found.values())


def _histogram(rising: Array) -> Histogram:
    low, middle, high = rising[0], rising[len(rising) // 2], rising[-1]
    log = bool(low > 0 and high > _SKEWED * middle)
    if high - low < _BINS and high < _LARGEST_COUNT and (rising == np.round(rising)).all():
        edges, log = np.arange(low - 0.5, high + 1), False
    elif high - low <= _CONSTANT * max(abs(low), abs(high)):
        edges = middle + abs(middle) * np.array([-_LONE_BIN, _LONE_BIN])
    else:
        edges = np.geomspace(low, high, _BINS + 1) if log else np.linspace(low, high, _BINS + 1)
    return Histogram(np.histogram(rising, edges)[0] / len(rising), edges, log)


def read_condition(text: str, vocabulary: Vocabulary) -> Expression:
    try:
        condition = vocabulary.expression(text)
        if not is_condition(condition.expr) or not condition.terms:
            raise InputError("expected a condition, such as 'peak > 5000'")
    except InputError as error:
        raise InputError(f"{shorten(text)!r}: {error.cause}") from None
    return condition


def _probability(sample: Sample, condition: Expression) -> Estimate:
    """Wilson's interval, widened to hold whichever way the unknown members would have gone."""
    store, spec, n, z = sample.store, condition.spec, sample.draws, sample.settings.z
    sample.variables |= condition.variables
    true, known = np.zeros((2, *spec.shape))
    for record in store.records.values():
        chunk = ChunkColumns(store, record)
        rows = sample.is_independent(chunk["member"])
        sound = condition.is_known(chunk)[rows]
        true = true + ((condition.of(chunk)[rows] != 0) & sound).sum(axis=0)
        known = known + sound.sum(axis=0)
    true, known = np.reshape(true, (1, -1)), np.reshape(known, (1, -1))
    text = "members that failed or have an undefined value widen the interval"
    sample.remark(spec, np.flatnonzero(known < n), text)

    def wilson(count: Array, side: int) -> Array:
        root = np.sqrt(count * (n - count) / n + z * z / 4)
        bound = (count + z * z / 2 + side * z * root) / (n + z * z)
        return np.where(count == (n if side > 0 else 0), side > 0, bound)

    value = true / np.where(known > 0, known, np.nan)
    return Estimate(
        spec, "probability", [None], value, wilson(true, -1), wilson(true + n - known, 1)
    )

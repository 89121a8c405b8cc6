"""How much the outputs vary: quantiles, bands over time, and the probabilities of conditions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...ensemble.stored import Store, StorePath
from ...errors import InputError, shorten, unknown
from ...expressions.graph import COMPARISONS, Expr, evaluate, symbols
from ...expressions.parser import parse
from .indices import Array, Estimate, Indices, Layout, stacked
from .sample import Sample, opened
from .settings import Settings, percent

if TYPE_CHECKING:
    import pandas as pd

Coords = Mapping[str, Sequence[Any]]

_MOST_VALUES = 2**25  # of one output; beyond this, its quantiles come from a random part
_LEAST_DRAWS = 10_000
_BINS = 40


class Uncertainty(Indices):
    """The distribution of each output over the design, and the probabilities asked for."""

    _section = "uncertainty"
    _conditions: list[Estimate]
    _histograms: dict[tuple[str, int], tuple[Array, Array, bool]]  # shares, edges, log scale

    @cached_property
    def table(self) -> pd.DataFrame:
        """For each output and time: members, mean, sd, min, each quantile, max."""
        parts = [
            {"output": name, **es[0].layout.labels(), **{e.index: e.value[0] for e in es}}
            for name, es in self._by_output().items()
            if es[0].index != "probability"
        ]
        frame = stacked(parts).astype({"members": int})
        numbers = list(frame.loc[:, "members":"max"])
        return frame[[name for name in frame if name not in numbers] + numbers]

    @cached_property
    def probabilities(self) -> pd.DataFrame:
        """Columns condition, probability, low, high, then time and any other labels."""
        frame = stacked([e.columns() for e in self._conditions]).drop(
            columns=["parameter", "index"]
        )
        return frame.rename(columns={"output": "condition", "value": "probability"})

    def _printed(self) -> list[tuple[str, pd.DataFrame]]:
        spread, chances = [], []
        for estimates in self._by_output().values():
            first = estimates[0]
            for title, (*_, last) in first.layout.panels():
                label = title + "".join(f" at day {day}" for day in first.layout.times[-1:])
                if first.index == "probability":
                    value, low, high = (array[0, last] for array in first.arrays().values())
                    chances.append(
                        {"condition": [label], "probability": value, "low": low, "high": high}
                    )
                else:
                    spread.append(
                        {"output": [label], **{e.index: e.value[0, last] for e in estimates}}
                    )
        tables = [(self._title, stacked(spread).astype({"members": int}))]
        title = f"Probabilities, with {self._settings.level} intervals"
        return [*tables, (title, stacked(chances))] if chances else tables


def uncertainty(
    store: Store | StorePath,
    *,
    outputs: str | Sequence[str] | None = None,
    quantiles: Sequence[float] | None = None,
    probabilities: str | Sequence[str] | None = None,
    confidence: float | None = None,
) -> Uncertainty:
    """Quantiles of each output, and the probability of conditions such as `"peak > 5000"`.

    A keyword that is left out takes its value from the study's `[analysis]` table.
    """
    given = opened(
        store,
        outputs=outputs,
        quantiles=quantiles,
        probabilities=probabilities,
        confidence=confidence,
    )
    return compute(*given)._warned()


def compute(store: Store, settings: Settings) -> Uncertainty:
    sample = Sample(store, "uncertainty", settings)
    coords = {name: store._spec(name).coords for name in [*store.parameters, *store.outputs]}
    conditions = [_probability(sample, *read_condition(t, coords)) for t in settings.probabilities]
    histograms: dict[tuple[str, int], Any] = {}
    estimates = [
        e for layout in sample.layouts.values() for e in _describe(sample, layout, histograms)
    ]
    which = " (the first and last of each block, which are independent)" * (sample.kind == "sobol")
    methods = f"Output distributions are those of {sample.draws:,} equally weighted runs{which}."
    methods += " Probabilities have Wilson intervals." * bool(conditions)
    result = Uncertainty(sample, "Uncertainty", estimates + conditions, methods)
    result._conditions, result._histograms = conditions, histograms
    return result


def _describe(
    sample: Sample, layout: Layout, histograms: dict[tuple[str, int], Any]
) -> list[Estimate]:
    shares, z = sorted(set(sample.settings.quantiles)), sample.settings.z
    keys = ["members", "mean", "sd", "min", *map(percent, shares), "max"]
    found = {key: Estimate.undefined(layout, key, [None]) for key in keys}
    chosen, most = None, max(_MOST_VALUES // layout.width, _LEAST_DRAWS)
    if sample.draws > most:
        chosen = np.zeros(sample.draws, bool)
        chosen[sample.random().choice(sample.draws, most, replace=False)] = True
        text = f"the distribution is that of {most:,} members chosen at random"
        sample.remark(layout.name, range(layout.width), text, caution=False)
    for columns, kept, y in sample.slabs(layout.name, chosen=chosen):
        n = found["members"].value[0, columns] = len(y)
        if n < len(kept):
            text = "the distribution leaves out members that failed or have an undefined value"
            biased = len(kept) - n > sample.settings.max_failed * len(kept)
            sample.remark(layout.name, columns, text + ", so many that it is biased" * biased)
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
        if not len(layout.times):
            histograms |= {
                (layout.name, c): _histogram(v) for c, v in zip(columns, y.T, strict=True)
            }
    return list(found.values())


def _histogram(rising: Array) -> tuple[Array, Array, bool]:
    low, middle, high = rising[0], rising[len(rising) // 2], rising[-1]
    log = bool(low > 0 and high > 30 * middle)
    if high - low < _BINS and high < 1e15 and (rising == np.round(rising)).all():
        edges, log = np.arange(low - 0.5, high + 1), False
    elif high - low <= 1e-12 * max(abs(low), abs(high)):
        edges = middle + abs(middle) * np.array([-0.01, 0.01])
    else:
        edges = np.geomspace(low, high, _BINS + 1) if log else np.linspace(low, high, _BINS + 1)
    return np.histogram(rising, edges)[0] / len(rising), edges, log


class _Term(NamedTuple):
    """A name in a condition: a whole variable, or one stratum of it."""

    variable: str
    picks: tuple[int | slice, ...]
    coords: Coords  # those that are left


def _term(name: str, coords: Mapping[str, Coords]) -> _Term:
    if name in coords:
        return _Term(name, (), coords[name])
    variable = name.partition("[")[0]
    own = coords.get(variable, {})
    strata = [dim for dim in own if dim not in ("scenario", "time")]
    known = {}
    for chosen in itertools.product(*(enumerate(own[dim]) for dim in strata)) if strata else ():
        places = {dim: place for dim, (place, _) in zip(strata, chosen, strict=True)}
        known[f"{variable}[{','.join(str(label) for _, label in chosen)}]"] = places
    if name not in known:
        raise InputError(unknown("output or varied name", name, [*coords, *known]))
    picks = tuple(known[name].get(dim, slice(None)) for dim in own)
    return _Term(variable, picks, {dim: own[dim] for dim in own if dim not in strata})


def read_condition(
    text: str, coords: Mapping[str, Coords]
) -> tuple[Expr, dict[str, _Term], Layout]:
    """Check a condition on the variables that have these dimensions."""
    try:
        condition = parse(text)
        if condition.op not in (*COMPARISONS, "and", "or", "not") or not symbols(condition):
            raise InputError("expected a condition, such as 'peak > 5000'")
        terms = {name: _term(name, coords) for name in sorted(symbols(condition))}
    except InputError as error:
        raise InputError(f"{shorten(text)!r}: {error.cause}") from None
    merged: dict[str, Sequence[Any]] = {}
    for term in sorted(terms.values(), key=lambda term: -len(term.coords)):
        merged |= term.coords
    return condition, terms, Layout(text, merged)


def _probability(
    sample: Sample, condition: Expr, terms: dict[str, _Term], layout: Layout
) -> Estimate:
    """Wilson's interval, widened to hold whichever way the unknown members would have gone."""
    store, dims, n, z = sample.store, list(layout.coords), sample.draws, sample.settings.z
    widest = max(layout.width, *(math.prod(store._spec(t.variable).shape) for t in terms.values()))
    true, known = np.zeros((2, *layout.shape))
    for start in range(0, store.members, step := sample.step(widest)):
        stop = min(start + step, store.members)
        rows, values = sample.is_independent(np.arange(start, stop)), {}
        sound = store._read("status", start, stop)[rows].reshape(-1, *[1] * len(dims)) == 0
        for name, (variable, picks, own) in terms.items():
            array, its = store._read(variable, start, stop)[rows][:, *picks].astype(float), [*own]
            array = array.transpose(0, *(1 + its.index(dim) for dim in dims if dim in its))
            values[name] = np.expand_dims(
                array, [1 + i for i, d in enumerate(dims) if d not in its]
            )
            sound = sound & ~np.isnan(values[name])
        true = true + ((evaluate([condition], values)[0] != 0) & sound).sum(axis=0)
        known = known + sound.sum(axis=0)
    true, known = np.reshape(true, (1, -1)), np.reshape(known, (1, -1))
    text = "members that failed or have an undefined value widen the interval"
    sample.remark(layout, np.flatnonzero(known < n), text)

    def wilson(count: Array, side: int) -> Array:
        root = np.sqrt(count * (n - count) / n + z * z / 4)
        bound = (count + z * z / 2 + side * z * root) / (n + z * z)
        return np.where(count == (n if side > 0 else 0), side > 0, bound)

    value = true / np.where(known > 0, known, np.nan)
    return Estimate(
        layout, "probability", [None], value, wilson(true, -1), wilson(true + n - known, 1)
    )

"""The `[fit]` table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ... import limits
from ...common.arrays import Array
from ...common.schema import Number, Schema, Whole, place_of
from ...errors import InputError
from ...model.core import ModelCore
from ...study.distributions import read_distribution
from ...study.spec import StudySpec

_MOST_ESTIMATES = 200


class SeriesEntry(Schema):
    data: Any
    observe: str
    weight: Number = Field(1.0, gt=0)


class FitKeys(Schema):
    data: Any = None
    observe: str | None = None
    series: dict[str, SeriesEntry] = {}
    first_day: Whole | None = Field(None, ge=0, le=limits.DAYS)
    estimate: dict[str, Any]
    loss: Literal["squares", "poisson", "quasi-poisson", "negative-binomial"] = "squares"
    starts: Whole = Field(4096, ge=1, le=10**7)
    refine: Whole = Field(64, ge=1, le=10**4)
    intervals: Literal["bootstrap", "mcmc", "none"] = "bootstrap"
    draws: Whole = Field(1000, ge=10, le=10**6)
    steps: Whole = Field(20_000, ge=100, le=10**6)
    confidence: Number = Field(0.95, gt=0, lt=1)
    noise: Literal["auto", "plain"] = "auto"
    forecast: Whole = Field(0, ge=0, le=limits.DAYS)
    holdout: Whole = Field(0, ge=0, le=limits.DAYS)


def require_complete(settings: FitKeys, study: StudySpec) -> None:
    """What a fit needs that its table may lack when it is loaded, as `fastepi.fit` can add it."""
    for key in ("data", "observe"):
        given = getattr(settings, key) is not None
        if given and settings.series:
            raise InputError("with [fit.series], each series has its own", place_of("fit", key))
        if not given and not settings.series:
            raise InputError("this key is required", place_of("fit", key))
    if not 1 <= len(settings.estimate) <= _MOST_ESTIMATES:
        cause = f"name from 1 to {_MOST_ESTIMATES} values to estimate, as in beta = [0.1, 5]"
        raise InputError(cause, "[fit.estimate]")
    for name in settings.estimate:
        if name in study.fixed:
            raise InputError(f"{name!r} is also fixed in [set]", place_of("fit.estimate", name))


class Space:
    """The estimated values. Optimisers see them as a unit cube, linear or logarithmic by axis."""

    def __init__(self, entries: Mapping[str, Any], model: ModelCore) -> None:
        self.names = list(entries)
        ranges = [read_distribution(n, e, model, "fit.estimate") for n, e in entries.items()]
        for name, given in zip(self.names, ranges, strict=True):
            place, state = place_of("fit.estimate", name), model.structure.states.get(name)
            if given.kind not in ("uniform", "loguniform"):
                cause = "a fit takes bounds: [low, high], or { loguniform = [low, high] }"
                raise InputError(cause, place)
            if state and not state.signed and given.support[0] < 0:
                raise InputError(f"the state {name!r} cannot start below 0", place)
        self.low, self.high = np.array([given.support for given in ranges]).T
        self.log = np.array([given.kind == "loguniform" for given in ranges])
        self._origin = self._scaled(self.low)
        self._width = self._scaled(self.high) - self._origin

    def __len__(self) -> int:
        return len(self.names)

    def _scaled(self, values: Array) -> Array:
        return np.where(self.log, np.log(np.where(self.log, values, 1.0)), values)

    def values(self, unit: Array) -> Array:
        values = self._origin + unit * self._width
        np.exp(values, out=values, where=self.log)
        inside = np.minimum(np.maximum(values, self.low), self.high)
        return np.where(unit <= 0, self.low, np.where(unit >= 1, self.high, inside))

    def unit(self, values: Array) -> Array:
        inside = np.clip(values, self.low, self.high)
        return np.clip((self._scaled(inside) - self._origin) / self._width, 0.0, 1.0)

    def magnitude(self, unit: Array) -> Array:
        """The distance in the cube over which each value changes by about its own size."""
        linear = np.maximum(np.abs(unit + self._origin / self._width), 1e-5)
        return np.where(self.log, 1 / self._width, linear)

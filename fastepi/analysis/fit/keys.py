"""The `[fit]` table."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field

from ... import limits
from ...common.schema import Number, Schema, Whole, place_of
from ...errors import InputError
from ...study.spec import StudySpec

_MOST_ESTIMATES = 200


class SeriesEntry(Schema):
    data: Any
    observe: str
    weight: Number = Field(1.0, gt=0)


class FitKeys(Schema):
    """Its names and defaults are part of the digest in a fit's store, and must stay as they are."""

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

    @property
    def follows_residuals(self) -> bool:
        """Whether any intervals would allow for noise other than the loss assumes."""
        return self.noise == "auto" and self.intervals != "mcmc"


def require_complete(keys: FitKeys, study: StudySpec) -> None:
    """What a fit needs that its table may lack when it is loaded, as `fastepi.fit` can add it."""
    for key in ("data", "observe"):
        given = getattr(keys, key) is not None
        if given and keys.series:
            raise InputError("with [fit.series], each series has its own", place_of("fit", key))
        if not given and not keys.series:
            raise InputError("this key is required", place_of("fit", key))
    if not 1 <= len(keys.estimate) <= _MOST_ESTIMATES:
        cause = f"name from 1 to {_MOST_ESTIMATES} values to estimate, as in beta = [0.1, 5]"
        raise InputError(cause, "[fit.estimate]")
    for name in keys.estimate:
        if name in study.fixed:
            raise InputError(f"{name!r} is also fixed in [set]", place_of("fit.estimate", name))

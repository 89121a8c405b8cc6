"""The `[analysis]` table, whose keys are also the keywords of each method's function."""

from statistics import NormalDist
from typing import Annotated, Literal

from pydantic import Field, StrictBool

from ...common.schema import Number, Schema, Whole

Method = Literal["sobol", "prcc", "morris", "efast", "pawn", "delta", "uncertainty"]


class Settings(Schema):
    methods: list[Method] | None = None
    outputs: list[str] | None = Field(None, min_length=1)
    confidence: Number = Field(0.95, gt=0, lt=1)
    max_failed: Number = Field(0.05, ge=0, lt=1)
    dummy: StrictBool = False
    correction: Literal["holm", "bonferroni", "fdr", "none"] = "holm"
    resamples: Whole | None = Field(None, ge=2, le=100_000)
    slices: Whole = Field(10, ge=2, le=1000)
    times: list[Whole] | None = Field(None, min_length=1)
    quantiles: list[Annotated[Number, Field(gt=0, lt=1)]] = Field(
        [0.025, 0.25, 0.5, 0.75, 0.975], min_length=1
    )
    probabilities: list[str] = []

    @property
    def z(self) -> float:
        """Standard errors on each side of an interval."""
        return NormalDist().inv_cdf(0.5 + self.confidence / 2)

    @property
    def level(self) -> str:
        return percent(self.confidence)


def percent(share: float) -> str:
    return f"{share * 100:.10g}%"

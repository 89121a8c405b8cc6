"""The `[analysis]` table, whose keys are also the keywords of each method's function."""

from statistics import NormalDist
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from ...common.arrays import USUAL_QUANTILES
from ...common.schema import Document, Number, Schema, Whole, validate
from ...errors import InputError, warn
from ...study.spec import StudySpec

Method = Literal["sobol", "prcc", "morris", "efast", "pawn", "delta", "uncertainty"]


class AnalysisKeys(Schema):
    methods: list[Method] | None = None
    outputs: list[str] | None = Field(None, min_length=1)
    confidence: Number = Field(0.95, gt=0, lt=1)
    max_failed: Number = Field(0.05, ge=0, lt=1)
    dummy: StrictBool | None = None  # eFAST tests against one unless this is false
    correction: Literal["holm", "bonferroni", "fdr", "none"] = "holm"
    resamples: Whole | None = Field(None, ge=2, le=100_000)
    slices: Whole = Field(10, ge=2, le=1000)
    times: list[Whole] | None = Field(None, min_length=1)
    quantiles: list[Annotated[Number, Field(gt=0, lt=1)]] = Field(
        list(USUAL_QUANTILES), min_length=1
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


def analysis_keys(study: StudySpec, **given: Any) -> AnalysisKeys:
    """A stored study's `[analysis]`, with the keys that are `given` in the place of its own."""
    for key in ("methods", "outputs", "probabilities"):
        if isinstance(given.get(key), str):
            given[key] = [given[key]]
    given = {
        k: v.tolist() if hasattr(v, "tolist") else v for k, v in given.items() if v is not None
    }
    return validate(AnalysisKeys, usable_table(study) | given)


def usable_table(study: StudySpec) -> Document:
    """A fit runs whatever its `[analysis]` holds, so the store of its draws can have a bad one."""
    table = study.table("analysis")
    try:
        with study.located():
            validate(AnalysisKeys, table, "analysis")
    except InputError as error:
        warn(f"{error}; this table is ignored")
        return {}
    return table

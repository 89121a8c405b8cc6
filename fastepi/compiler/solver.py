"""The `[solver]` table."""

from typing import Literal

from pydantic import Field

from ..common.schema import Number, Schema, Whole

DEFAULT_RTOL = 1e-6
TIGHTEST_RTOL = 1e-14


class Solver(Schema):
    method: Literal["auto", "tsit5", "dop853", "rosenbrock"] = "auto"
    rtol: Number = Field(DEFAULT_RTOL, ge=TIGHTEST_RTOL, le=0.1)
    atol: Number = Field(0.0, ge=0)
    max_step: Number | None = Field(None, gt=0)
    max_steps: Whole = Field(200_000, ge=1, le=10**9)

    def tightened(self, factor: float) -> "Solver":
        update = {"rtol": max(self.rtol / factor, TIGHTEST_RTOL), "atol": self.atol / factor}
        return self.model_copy(update=update)

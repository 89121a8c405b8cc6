"""From a member's status to its cause and remedy."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from fastepi_kernels.status import Status

from ...common.arrays import Array
from ...compiler.failures import explain
from ...compiler.integrator import Integrator
from ...expressions.graph import Expr
from ...model.core import ModelCore
from .negative import negative_state
from .retrace import Retrace
from .settings import Trials
from .singular import (
    UNBOUNDED,
    chattering_switch,
    fastest_term,
    pole,
    rounding_noise,
    unbounded_state,
)
from .undefined import undefined_value

_NEGATIVE = 1e-11  # times the largest initial state
_STUCK = (Status.OUT_OF_STEPS, Status.STALLED)


def diagnose(failed: Integrator, varied: Sequence[str], row: Array, status: int) -> str:
    """A fault of the model if one is found; otherwise the settings with which the member runs."""
    # A failure must still be reported if its explanation fails.
    with suppress(Exception), np.errstate(all="ignore"):
        model = failed.model
        inputs = model.inputs | dict(zip(varied, row.tolist(), strict=True))
        run = Retrace(model, inputs, failed.days, [])
        tolerated = max(failed.rtol / 100, _NEGATIVE) * run.scale + 100 * failed.solver.atol
        if fault := _fault(run, status, tolerated):
            return fault
        trials = Trials(failed, varied, row, run.scale)
        advice, keys = trials.advice(status in _STUCK)
        said = explain(status)
        if day := trials.last_day():
            said += f" by day {day:.3g}" if day < 1000 else f" by day {day:.0f}"
        if status in _STUCK and (hint := _hint(run, keys)):
            said += f": {hint}"
        return f"{said}. {advice}" if advice else said
    return explain(status)


def model_fault(
    model: ModelCore,
    values: Mapping[str, float],
    days: float,
    integrands: Sequence[Expr],
    status: int,
) -> str | None:
    """For a run whose settings are not the user's to change."""
    with suppress(Exception), np.errstate(all="ignore"):
        run = Retrace(model, {**model.inputs, **values}, days, integrands)
        return _fault(run, status, _NEGATIVE * run.scale)
    return None


def _hint(run: Retrace, cures: list[str]) -> str | None:
    """What takes the steps, given the settings that cure the member."""
    return ("atol" in cures and rounding_noise(run)) or fastest_term(run)


def _fault(run: Retrace, status: int, tolerated: float) -> str | None:
    """`tolerated` is how far below 0 a state may go."""
    for point in run.follow(0.5 if status in _STUCK else 1.0):  # trials come after
        if status == Status.NEGATIVE and (fault := negative_state(run, tolerated)):
            return fault
        if status == Status.BLOW_UP and np.abs(point[1:]).max() > UNBOUNDED * run.scale:
            break
    if status == Status.UNDEFINED and (fault := undefined_value(run)):
        return fault
    if run.points[-1][0] > run.days * (1 - 1e-9):
        return None
    return pole(run) or unbounded_state(run) or chattering_switch(run)

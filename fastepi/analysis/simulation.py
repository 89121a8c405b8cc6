"""Whole trajectories, in memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..compiler.evaluator import Evaluator
from ..compiler.failures import EXPLANATIONS
from ..compiler.solver import Solver
from ..errors import FastepiError, InputError, warn
from ..model.document import validate
from ..model.loading import ModelSource, load_model

if TYPE_CHECKING:
    import xarray as xr

# Tighter than a study's: a few runs cost nothing, and their numbers get copied.
SIMULATION_RTOL = 1e-9


def simulate(
    model: ModelSource,
    days: int,
    *,
    preset: str | None = None,
    set: Mapping[str, ArrayLike | str] | None = None,
    outputs: Mapping[str, str] | Sequence[str] | None = None,
    **solver: Any,
) -> xr.Dataset:
    """Integrate a model from day 0 to `days`.

    `set` gives parameters and initial states. Arrays in it, of one length, add a `member`
    dimension and a `status` variable. `outputs` takes the place of the states: names to follow
    over time, or a study's outputs. Other keywords are those of `[solver]`.
    """
    import xarray as xr

    if not (
        isinstance(days, int | float | np.number) and days == int(days) and 1 <= days <= limits.DAYS
    ):
        raise InputError(f"days must be a whole number from 1 to {limits.DAYS:,}, not {days!r}")
    fixed: dict[str, Any] = {name: v for name, v in (set or {}).items() if np.ndim(v) == 0}
    arrays = _columns({name: v for name, v in (set or {}).items() if name not in fixed})
    loaded = load_model(model, preset, fixed)
    if not isinstance(outputs, Mapping):
        outputs = {name: f"series({name})" for name in outputs or loaded.states}
    settings = validate(Solver, {"rtol": SIMULATION_RTOL, **solver})
    evaluator = Evaluator(loaded, outputs, int(days), settings, list(arrays))
    batch = evaluator(np.stack(list(arrays.values()), axis=-1) if arrays else np.empty((1, 0)))
    specs = evaluator.specs
    dataset = xr.Dataset(
        {name: (("member", *specs[name].dims), values) for name, values in batch.values.items()},
        {dim: np.array(labels) for spec in specs.values() for dim, labels in spec.coords.items()},
        {"model": loaded.name},
    )
    if not arrays:
        if batch.status[0]:
            raise FastepiError(
                f"{loaded.name} could not be integrated: {EXPLANATIONS[batch.status[0]]}"
            )
        return dataset.isel(member=0)
    if batch.status.any():
        first = int(np.flatnonzero(batch.status)[0])
        warn(
            f"{np.count_nonzero(batch.status):,} of {len(batch.status):,} members failed and are "
            f"NaN; in member {first}, {EXPLANATIONS[batch.status[first]]}"
        )
    given = {name: ("member", array) for name, array in arrays.items() if name not in specs}
    return dataset.assign(status=("member", batch.status)).assign_coords(given)


def _columns(given: Mapping[str, Any]) -> dict[str, Any]:
    try:
        arrays = {name: np.asarray(values, float) for name, values in given.items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"expected arrays of numbers: {error}") from None
    if len({a.shape for a in arrays.values()}) > 1 or any(a.ndim != 1 for a in arrays.values()):
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise InputError(f"arrays must be one-dimensional and of one length, but {shapes}")
    return arrays

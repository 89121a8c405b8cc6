"""Whole trajectories, in memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import limits
from ..common.arrays import Array
from ..common.schema import normal_name, validate
from ..compiler.solver import Solver
from ..errors import InputError, warn
from ..model.core import ModelCore
from ..model.strata.dated import check_undated
from ..model.strata.values import labelled, select_values
from ..outputs.in_memory import (
    SIMULATION_RTOL,
    Wanted,
    as_dataset,
    output_caveats,
    run_once,
    run_rows,
    wanted_outputs,
    warn_of_failures,
)
from ..outputs.ode import OdeEvaluator

if TYPE_CHECKING:
    import xarray as xr


Columns = dict[str, Array]  # one value a member


def simulate(
    model: ModelCore,
    days: int,
    values: Mapping[str, Any],
    wanted: Wanted,
    solver: Mapping[str, Any],
) -> xr.Dataset:
    """Arrays among `values` add a `member` dimension. `solver` has keys of `[solver]`."""
    is_number = isinstance(days, int | float | np.number)
    if not (is_number and 1 <= days <= limits.DAYS and days == int(days)):
        raise InputError(f"days must be a whole number from 1 to {limits.DAYS:,}, not {days!r}")
    fixed, arrays = split_members(values, model)
    model = model.with_values(fixed)
    outputs = wanted_outputs(model, wanted, ["time", "member", "status"] if arrays else ["time"])
    settings = validate(Solver, {"rtol": SIMULATION_RTOL, **solver})
    evaluator = OdeEvaluator(model, outputs, int(days), settings, list(arrays))
    rows = np.stack(list(arrays.values()), axis=-1) if arrays else np.empty((1, 0))
    batch = run_rows(evaluator, rows) if arrays else run_once(evaluator, model.name)
    warn_of_failures(evaluator, rows, np.arange(len(rows)), batch.status)
    for note in output_caveats(evaluator, rows, batch.status):
        warn(note)
    if not arrays:
        return as_dataset(evaluator.specs, batch, model).isel(member=0)
    return as_dataset(evaluator.specs, batch, model, arrays)


def split_members(given: Mapping[str, Any], model: ModelCore) -> tuple[dict[str, Any], Columns]:
    """The values that all members share, and those with one for each member."""
    fixed: dict[str, Any] = {}
    columns: dict[str, Any] = {}
    for key, value in given.items():
        name = normal_name(key)
        elements = model.require_assignable(name)
        dims = () if elements == [name] else select_values(name, model.strata, model.values)[0]
        shape = np.shape(np.array(labelled(value) if dims else value, object))
        if len(shape) <= len(dims):
            fixed[name] = value
            continue
        check_undated(name, value, "members", model.strata.dimensions)
        if dims and shape[1:] != (wanted := model.strata.shape(dims)):
            over = " x ".join(dims)
            raise InputError(
                f"{name} has shape {shape[1:]} for each member, but {over} is {wanted}"
            )
        if dims and f"scale({name})" in {*given, *model.values}:
            raise InputError(f"{name} has values for each member, so it cannot also be scaled")
        parts = np.reshape(value, (shape[0], -1)).T if dims else [value]
        firsts = [model.strata.stages.get(element, (element,))[0] for element in elements]
        columns |= dict(zip(firsts, parts, strict=True))
    return fixed, _columns(columns)


def _columns(given: Mapping[str, Any]) -> Columns:
    try:
        arrays = {name: np.asarray(values, float) for name, values in given.items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"expected arrays of numbers: {error}") from None
    if len({a.shape for a in arrays.values()}) > 1 or any(a.ndim != 1 for a in arrays.values()):
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise InputError(f"arrays must be one-dimensional and of one length, but {shapes}")
    return arrays

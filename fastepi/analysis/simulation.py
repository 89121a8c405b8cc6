"""Whole trajectories, in memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..common.schema import normal_name, validate
from ..compiler.failures import EXPLANATIONS
from ..compiler.solver import Solver
from ..errors import FastepiError, InputError, warn
from ..model.core import Model
from ..model.loading import ModelSource, load_model
from ..model.strata.values import labelled, select_values
from ..outputs.evaluator import Evaluator

if TYPE_CHECKING:
    import xarray as xr

# Tighter than a study's: a few runs cost nothing, and their numbers get copied.
SIMULATION_RTOL = 1e-9

Columns = dict[str, Any]  # one value a member


def simulate(
    model: ModelSource,
    days: int,
    *,
    preset: str | None = None,
    set: Mapping[str, ArrayLike | Mapping[str, Any] | str] | None = None,
    outputs: Mapping[str, str] | Sequence[str] | None = None,
    **solver: Any,
) -> xr.Dataset:
    """Integrate a model from day 0 to `days`.

    `set` gives parameters and initial states. Arrays in it, of one length, add a `member`
    dimension and a `status` variable; for a stratified name, that takes one axis more than its
    strata, in front. `outputs` takes the place of the states: names to follow over time, or a
    study's outputs. Other keywords are those of `[solver]`.
    """
    if not (
        isinstance(days, int | float | np.number) and 1 <= days <= limits.DAYS and days == int(days)
    ):
        raise InputError(f"days must be a whole number from 1 to {limits.DAYS:,}, not {days!r}")
    loaded = load_model(model, preset)
    fixed, arrays = _split(set or {}, loaded)
    loaded = loaded.with_values(fixed)
    if not isinstance(outputs, Mapping):
        outputs = [outputs] if isinstance(outputs, str) else outputs
        names = outputs or loaded._structure.show or loaded._strata.states
        return _followed(loaded, names, int(days), arrays, solver)
    return _run(loaded, outputs, int(days), arrays, solver)


def _followed(
    model: Model, names: Sequence[str], days: int, arrays: Columns, solver: Mapping[str, Any]
) -> xr.Dataset:
    if not names:
        raise InputError(f"{model.name} has no [states] to follow over time")
    # An element such as S[old] is no name for an output, so it borrows one for the run.
    keys = {name if name.isidentifier() else f"_{i}": name for i, name in enumerate(names)}
    run = _run(model, {key: f"series({name})" for key, name in keys.items()}, days, arrays, solver)
    borrowed = {key: name for key, name in keys.items() if key != name}
    return run.drop_vars(borrowed.values(), errors="ignore").rename(borrowed)


def _run(
    loaded: Model, outputs: Mapping[str, str], days: int, arrays: Columns, solver: Mapping[str, Any]
) -> xr.Dataset:
    import xarray as xr

    for name in {"time", *(("member", "status") if arrays else ())}.intersection(outputs):
        raise InputError(f"results keep the name {name!r} for themselves; choose another")
    settings = validate(Solver, {"rtol": SIMULATION_RTOL, **solver})
    evaluator = Evaluator(loaded, outputs, days, settings, list(arrays))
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


def _split(given: Mapping[str, Any], model: Model) -> tuple[dict[str, Any], Columns]:
    """The values that all members share, and those with one for each member."""
    fixed: dict[str, Any] = {}
    columns: Columns = {}
    for key, value in given.items():
        name = normal_name(key)
        elements = model._require_assignable(name)
        dims = () if elements == [name] else select_values(name, model._strata, model._values)[0]
        shape = np.shape(np.array(labelled(value) if dims else value, object))
        if len(shape) <= len(dims):
            fixed[name] = value
            continue
        if dims and shape[1:] != (wanted := model._strata.shape(dims)):
            over = " x ".join(dims)
            raise InputError(
                f"{name} has shape {shape[1:]} for each member, but {over} is {wanted}"
            )
        if dims and f"scale({name})" in {*given, *model._values}:
            raise InputError(f"{name} has values for each member, so it cannot also be scaled")
        parts = np.reshape(value, (shape[0], -1)).T if dims else [value]
        firsts = [model._strata.stages.get(element, (element,))[0] for element in elements]
        columns |= dict(zip(firsts, parts, strict=True))
    return fixed, _columns(columns)


def _columns(given: Mapping[str, Any]) -> dict[str, Any]:
    try:
        arrays = {name: np.asarray(values, float) for name, values in given.items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"expected arrays of numbers: {error}") from None
    if len({a.shape for a in arrays.values()}) > 1 or any(a.ndim != 1 for a in arrays.values()):
        shapes = ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
        raise InputError(f"arrays must be one-dimensional and of one length, but {shapes}")
    return arrays

"""Whole trajectories."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ..analysis import simulation
from ..common.schema import as_dict
from .model import ModelSource, core_of

if TYPE_CHECKING:
    import xarray as xr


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
    return simulation.simulate(core_of(model, preset), days, as_dict(set, "set"), outputs, solver)

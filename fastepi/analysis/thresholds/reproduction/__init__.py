"""The basic reproduction number of any model with marked infection flows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, StrictBool

from ....common.schema import Bounds
from ....errors import InputError, located, warn
from ....model.loading import ModelSource, load_model
from ....steady.reproduction_number import ReproductionNumber
from ...simulation import _split
from ..keys import AtOneTime, Names, argument_keys, study_keys
from .result import Reproduction
from .setting import Setting

if TYPE_CHECKING:
    from ....ensemble.run.runner import RunOptions
    from ....study.spec import Study


def _by_name(entry: Any) -> Any:
    names = [entry] if isinstance(entry, str) else entry
    return dict.fromkeys(map(str, names)) if isinstance(names, list) else entry


class _Where(AtOneTime):
    at: dict[str, Any] = {}


class Questions(_Where):
    """The `[r0]` table."""

    critical: Annotated[dict[str, Bounds | None], BeforeValidator(_by_name)] = {}
    nearest: Names = []
    relative: StrictBool = False
    effective: StrictBool | None = None  # by default, whenever there are days


def r0(
    model: ModelSource,
    *,
    preset: str | None = None,
    set: Mapping[str, Any] | None = None,
    at: Mapping[str, Any] | None = None,
    time: float = 0.0,
) -> Any:
    """R0 at the disease-free state, with its formula, parts and elasticities.

    `at` gives a state to take it at instead, in which the states not named are empty. Rates that
    depend on t are taken at `time`. With arrays in `set`, the result is a `DataArray` of R0 alone.
    """
    keys = argument_keys(_Where, {"at": at, "time": time})
    loaded = load_model(model, preset)
    fixed, arrays = _split(set or {}, loaded)
    setting = Setting(loaded.with_values(fixed), keys.at, keys.time)
    if not arrays:
        with located(file=loaded._file):
            return Reproduction(setting)
    import xarray as xr

    number = ReproductionNumber(setting.generation(list(arrays)))
    values = number(np.stack(list(arrays.values()), axis=-1))
    if missing := int(np.isnan(values).sum()):
        warn(f"R0 is undefined for {missing:,} of {len(values):,} members, which are NaN")
    coords = {name: ("member", array) for name, array in arrays.items() if name != "R0"}
    return xr.DataArray(values, coords, ["member"], "R0")


def answer(setting: Setting, keys: Questions, days: int | None, place: str) -> Reproduction:
    """R0 with all that `keys` ask for. `place` goes before a key's name in a message."""
    with located(f"{place}at"):
        _ = setting.stated(setting.model)
    result = Reproduction(setting)
    with located(f"{place}critical"):
        for name, bounds in keys.critical.items():
            result._add_critical(name, bounds)
    if keys.nearest:
        with located(f"{place}nearest"):
            result._add_nearest(keys.nearest, keys.relative)
    if keys.effective and days is None:
        raise InputError("the effective number needs the study's 'days'", f"{place}effective")
    if days is not None and keys.effective is not False:
        result._effective = result.effective(days)
    return result


def run_study(study: Study, store_path: str, options: RunOptions) -> Reproduction:
    keys = study_keys(study, Questions)
    return answer(Setting(study.model, keys.at, keys.time), keys, study.days, "[r0] ")

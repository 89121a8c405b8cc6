"""The `[r0]` table, and answering what it asks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, StrictBool

from ....common.arrays import Array
from ....common.schema import Bounds
from ....errors import InputError, located, warn
from ....steady.caveats import r0_notes
from ....steady.reproduction_number import ReproductionNumber
from ..keys import AtOneTime, Names
from .context import R0Context
from .result import ReproductionFindings

if TYPE_CHECKING:
    import xarray as xr


def _by_name(entry: Any) -> Any:
    names = [entry] if isinstance(entry, str) else entry
    return dict.fromkeys(map(str, names)) if isinstance(names, list) else entry


class R0Arguments(AtOneTime):
    at: dict[str, Any] = {}


class R0Keys(R0Arguments):
    """The `[r0]` table."""

    critical: Annotated[dict[str, Bounds | None], BeforeValidator(_by_name)] = {}
    nearest: Names = []
    relative: StrictBool = False
    effective: StrictBool | None = None  # by default, whenever there are days


def numbers_over(context: R0Context, arrays: Mapping[str, Array]) -> xr.DataArray:
    """R0 alone, for each member of these columns of values."""
    import xarray as xr

    number = ReproductionNumber(context.next_generation(list(arrays)))
    rows = np.stack(list(arrays.values()), axis=-1)
    values = number(rows)
    for note in r0_notes(number.ngm, rows):
        warn(note)
    missing = int(np.isnan(values).sum())
    if missing:
        warn(f"R0 is undefined for {missing:,} of {len(values):,} members, which are NaN")
    coords = {name: ("member", array) for name, array in arrays.items() if name != "R0"}
    return xr.DataArray(values, coords, ["member"], "R0")


def answer(context: R0Context, keys: R0Keys, days: int | None, prefix: str) -> ReproductionFindings:
    """R0 with all that `keys` ask for. `prefix` goes before a key's name in a message."""
    with located(f"{prefix}at"):
        context.stated(context.model)  # only to check it
    result = ReproductionFindings(context)
    with located(f"{prefix}critical"):
        for name, bounds in keys.critical.items():
            result.add_critical(name, bounds)
    if keys.nearest:
        with located(f"{prefix}nearest"):
            result.add_nearest(keys.nearest, keys.relative)
    if keys.effective and days is None:
        raise InputError("the effective number needs the study's 'days'", f"{prefix}effective")
    if days is not None and keys.effective is not False:
        result.effective_by_day = result.effective(days)
    return result

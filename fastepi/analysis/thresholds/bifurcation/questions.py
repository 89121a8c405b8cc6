"""The `[bifurcate]` table, and the diagram that it asks for."""

from __future__ import annotations

from typing import Annotated

from pydantic import BeforeValidator

from ....common.schema import Bounds, normal_name
from ....errors import InputError, located
from ....model.core import ModelCore
from ..keys import AtOneTime, Names
from .result import BifurcationFindings


class BifurcateKeys(AtOneTime):
    vary: Annotated[
        dict[str, Bounds | None], BeforeValidator(lambda v: {v: None} if isinstance(v, str) else v)
    ]
    show: Names = []


def diagram(model: ModelCore, keys: BifurcateKeys, prefix: str) -> BifurcationFindings:
    """`prefix` goes before a key's name in a message."""
    with located(f"{prefix}vary"):
        if len(keys.vary) != 1:
            raise InputError(
                "vary exactly one parameter; for two, run a grid with stable_equilibria() as output"
            )
        ((written, bounds),) = keys.vary.items()
        name = normal_name(written)
        model = model.varying([name])
        bounds = bounds or model.ranges.get(name)
        if not bounds:
            raise InputError(f"{name!r} has no declared range, so give its low and high ends")
    return BifurcationFindings(model, name, bounds, keys.time, keys.show, f"{prefix}show")

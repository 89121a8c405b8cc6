"""The `[bifurcate]` table, and the diagram that it asks for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import BeforeValidator

from ....common.schema import Bounds, normal_name
from ....errors import InputError, located
from ....model.core import ModelCore
from ..keys import AtOneTime, Names
from .result import BifurcationFindings

if TYPE_CHECKING:
    pass


class BifurcateKeys(AtOneTime):
    vary: Annotated[
        dict[str, Bounds | None], BeforeValidator(lambda v: {v: None} if isinstance(v, str) else v)
    ]
    show: Names = []


def diagram(model: ModelCore, keys: BifurcateKeys, place: str) -> BifurcationFindings:
    """`place` goes before a key's name in a message."""
    with located(f"{place}vary"):
        if len(keys.vary) != 1:
            raise InputError(
                "vary exactly one parameter; for two, run a grid with stable_equilibria() as output"
            )
        ((written, bounds),) = keys.vary.items()
        name = normal_name(written)
        model = model.varying([name])
        if not (bounds := bounds or model.ranges.get(name)):
            raise InputError(f"{name!r} has no declared range, so give its low and high ends")
    return BifurcationFindings(model, name, bounds, keys.time, keys.show, f"{place}show")

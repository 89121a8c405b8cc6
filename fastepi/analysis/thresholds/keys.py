"""What the studies of R0, equilibria and bifurcations have in common."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from ...common.schema import Number, Schema, plain, validate
from ...expressions.graph import COMPARISONS, TIME, walk
from ...model.core import ModelCore

Names = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class AtOneTime(Schema):
    time: Number = 0.0


Keys = TypeVar("Keys", bound=AtOneTime)


def argument_keys(schema: type[Keys], arguments: Mapping[str, Any]) -> Keys:
    """The arguments of a call or a command, checked as a study's table is. None is "not given"."""
    return validate(schema, plain({k: v for k, v in arguments.items() if v is not None}))


def time_notes(model: ModelCore, time: float) -> list[str]:
    """What holding time still leaves out."""
    rates, notes = list(model.derivatives.values()), []
    if TIME in walk(rates, stop=lambda f: f.op in COMPARISONS):
        notes.append(
            f"rates change with time, and are held at their values at t = {time:g}; "
            "this is not the threshold of a periodically forced model"
        )
    elif TIME in walk(rates):
        notes.append(f"rates switch with time, and are taken at t = {time:g}")
    if model.structure.events:
        notes.append("events are left out")
    return notes

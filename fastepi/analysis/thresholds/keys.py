"""What the studies of R0, equilibria and bifurcations have in common."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from ...common.schema import Number, Schema, plain, validate

Names = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class AtOneTime(Schema):
    time: Number = 0.0


Keys = TypeVar("Keys", bound=AtOneTime)


def argument_keys(schema: type[Keys], arguments: Mapping[str, Any]) -> Keys:
    """The arguments of a call or a command, checked as a study's table is. None is "not given"."""
    return validate(schema, plain({k: v for k, v in arguments.items() if v is not None}))

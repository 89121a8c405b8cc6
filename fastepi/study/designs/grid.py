"""Every combination of some values of each parameter. The last parameter changes fastest."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...common.schema import Schema, Whole, validate
from ...errors import InputError, unknown
from ..distributions import Distribution
from .base import Array, Design, DesignContext

_Points = Annotated[Whole, Field(ge=2, le=10**8)]


class _Table(Schema):
    kind: str
    n: _Points | None = None


class _TableByName(Schema):
    kind: str
    n: dict[str, _Points]


class GridDesign(Design):
    kind = "grid"

    def __init__(self, axes: dict[str, Array]) -> None:
        self.axes, self.names = axes, list(axes)
        self.shape = tuple(map(len, axes.values()))
        self.members = math.prod(self.shape)

    def rows(self, start: int, stop: int) -> Array:
        places = np.unravel_index(np.arange(start, stop), self.shape)
        return np.stack([a[i] for a, i in zip(self.axes.values(), places, strict=True)], axis=-1)


def _axis(name: str, distribution: Distribution, n: int | None) -> Array:
    if distribution.kind == "values":
        return np.array(distribution.arguments["values"])
    if n is None:
        raise InputError(f"say how many points {name!r} has along its axis", "[design] n")
    if distribution.kind in ("uniform", "loguniform"):
        spacing = np.linspace if distribution.kind == "uniform" else np.geomspace
        return np.asarray(spacing(*distribution.support, n))
    return distribution.quantile((np.arange(n) + 0.5) / n)


def read_design(table: Mapping[str, Any], context: DesignContext) -> GridDesign:
    points: dict[str, int | None]
    if isinstance(table.get("n"), list):
        if len(table["n"]) != len(context.vary):
            raise InputError(
                f"expected one number for each of {', '.join(context.vary)}", "[design] n"
            )
        table = {**table, "n": dict(zip(context.vary, table["n"], strict=True))}
    if isinstance(table.get("n"), dict):
        points = dict(validate(_TableByName, table, "design").n)
        for name in points.keys() - context.vary.keys():
            raise InputError(unknown("varied name", name, context.vary), "[design] n")
    else:
        points = dict.fromkeys(context.vary, validate(_Table, table, "design").n)
    return GridDesign({name: _axis(name, d, points.get(name)) for name, d in context.vary.items()})

"""Every combination of some values of each parameter. The last parameter changes fastest."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from ...common.schema import Document, Schema, Whole, capped, validate
from ...errors import InputError, unknown
from ..distributions import Distribution
from .base import ANY_SAMPLE, Design, DesignContext

_QUICK_POINTS = 4
_Points = Annotated[Whole, Field(ge=2, le=10**8)]


class _GridKeys(Schema):
    kind: str
    n: _Points | None = None


class _GridKeysByName(Schema):
    kind: str
    n: dict[str, _Points]


class GridDesign(Design):
    kind, described = "grid", "a grid design"
    methods = ANY_SAMPLE
    seeded = False

    def __init__(self, axes: dict[str, Array]) -> None:
        self.axes, self.names = axes, list(axes)
        self.shape = tuple(map(len, axes.values()))
        self.members = math.prod(self.shape)

    @classmethod
    def read(cls, table: Document, context: DesignContext) -> Self:
        points: dict[str, int | None]
        if isinstance(table.get("n"), list):
            if len(table["n"]) != len(context.vary):
                raise InputError(
                    f"expected one number for each of {', '.join(context.vary)}", "[design] n"
                )
            table = {**table, "n": dict(zip(context.vary, table["n"], strict=True))}
        if isinstance(table.get("n"), dict):
            points = dict(validate(_GridKeysByName, table, "design").n)
            for name in points:
                if name not in context.vary:
                    raise InputError(unknown("varied name", name, context.vary), "[design] n")
        else:
            points = dict.fromkeys(context.vary, validate(_GridKeys, table, "design").n)
        return cls({name: _axis(name, d, points.get(name)) for name, d in context.vary.items()})

    def rows(self, start: int, stop: int) -> Array:
        places = np.unravel_index(np.arange(start, stop), self.shape)
        return np.stack([a[i] for a, i in zip(self.axes.values(), places, strict=True)], axis=-1)

    def quick(self, table: Document) -> Document | None:
        return table | {"n": capped(table["n"], _QUICK_POINTS)} if table.get("n") else None


def _axis(name: str, distribution: Distribution, n: int | None) -> Array:
    if distribution.kind == "values":
        return np.array(distribution.arguments["values"])
    if n is None:
        raise InputError(f"say how many points {name!r} has along its axis", "[design] n")
    if distribution.kind in ("uniform", "loguniform"):
        spacing = np.linspace if distribution.kind == "uniform" else np.geomspace
        return np.asarray(spacing(*distribution.support, n))
    return distribution.quantile((np.arange(n) + 0.5) / n)

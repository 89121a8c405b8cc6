"""A grid of members, laid out along its axes."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..ensemble.stored import Store
from ..errors import InputError
from ..expressions.graph import Expr, walk
from ..expressions.parser import parse
from ..outputs.direct import DIRECT_OUTPUTS
from .findings import Result

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Array = NDArray[np.float64]

_PRINTED_MEMBERS = 64
_COUNTS = ("stable_equilibria", "endemic_equilibria", "waves")


@dataclass(frozen=True)
class Layer:
    """One output, at one label of each dimension that it has besides time."""

    output: str
    labels: tuple[str, ...]
    index: tuple[int | slice, ...]
    times: list[Any] | None

    @property
    def name(self) -> str:
        return f"{self.output}[{','.join(self.labels)}]" if self.labels else self.output


class Sweep(Result):
    """The outputs of a grid study. `dataset` has one dimension for each varied parameter."""

    _section = "sweep"

    def __init__(self, store: Store) -> None:
        design: Any = store.study._design
        if design.kind != "grid":
            raise InputError(f"a sweep needs a grid design, not {design.kind!r}", file=store.path)
        store._require_complete()
        self.store = store
        self._axes: dict[str, Array] = {n: np.asarray(a, float) for n, a in design.axes.items()}
        self._shape = tuple(map(len, self._axes.values()))
        self._failed = (store._read("status") != 0).reshape(self._shape)
        self._layers = [layer for name in store.outputs for layer in self._layers_of(name)]
        self._arrays: dict[str, Array] = {}
        self.notes = list(self._remarks())

    def _layers_of(self, output: str) -> Iterator[Layer]:
        coords = self.store._spec(output).coords
        choices: list[list[Any]] = [
            [(slice(None), None)] if dim == "time" else list(enumerate(labels))
            for dim, labels in coords.items()
        ]
        for choice in itertools.product(*choices):
            labels = tuple(str(label) for _, label in choice if label is not None)
            times = list(coords["time"]) if "time" in coords else None
            yield Layer(output, labels, tuple(index for index, _ in choice), times)

    @property
    def _scalars(self) -> list[Layer]:
        return [layer for layer in self._layers if layer.times is None]

    def _grid(self, layer: Layer) -> Array:
        if layer.output not in self._arrays:
            self._arrays[layer.output] = np.asarray(self.store._read(layer.output), float)
        return self._arrays[layer.output][(slice(None), *layer.index)].reshape(self._shape)

    def _curve(self, layer: Layer, place: tuple[int, ...]) -> Array:
        member = int(np.ravel_multi_index(place, self._shape))
        return np.asarray(self.store._read(layer.output, member, member + 1)[0][layer.index], float)

    def _parsed(self, output: str) -> Expr | None:
        calls = [*DIRECT_OUTPUTS, "waves", "daily", "series"]
        try:
            return parse(self.store.study.outputs[output], calls)
        except (InputError, KeyError):
            return None

    def _function(self, output: str) -> str | None:
        """The output function that the whole of this output is a call of, if it is one of ours."""
        expr = self._parsed(output)
        return str(expr.value[0]) if expr is not None and expr.op == "call" else None

    def _is_count(self, layer: Layer) -> bool:
        expr = self._parsed(layer.output)
        is_truth = expr is not None and expr.op in ("lt", "le", "eq", "ne", "and", "or", "not")
        return is_truth or self._function(layer.output) in (*_COUNTS, "long_run")

    def _remarks(self) -> Iterator[str]:
        if failed := int(self._failed.sum()):
            yield f"{failed:,} of {self._failed.size:,} points failed, and are marked"
        for layer in self._scalars:
            if missing := int((np.isnan(self._grid(layer)) & ~self._failed).sum()):
                expr = self._parsed(layer.output)
                calls = {f.value[0] for f in walk([expr] if expr else []) if f.op == "call"}
                cause = "undefined"
                if calls & {"equilibrium", "endemic"}:
                    cause = "undefined (no such equilibrium, or none found)"
                elif calls & {"stable_equilibria", "endemic_equilibria", "long_run"}:
                    cause = "undecided"
                yield f"{layer.name} is {cause} at {missing:,} of {self._failed.size:,} points"

    @cached_property
    def dataset(self) -> xr.Dataset:
        import xarray as xr

        flat, variables = self.store.dataset, {}
        for name in [*self.store.outputs, "status"]:
            data = flat[name].data
            dims = (*self._axes, *flat[name].dims[1:])
            variables[name] = (dims, data.reshape(*self._shape, *data.shape[1:]))
        others = {dim: flat[dim] for dim in flat.dims if dim != "member" and dim in flat.coords}
        return xr.Dataset(variables, {**self._axes, **others})

    def _extremes(self, layer: Layer) -> Iterator[tuple[str, float, dict[str, float]]]:
        grid = self._grid(layer)
        for index, find in (("min", np.nanargmin), ("max", np.nanargmax)):
            if np.isnan(grid).all():
                yield index, math.nan, dict.fromkeys(self._axes, math.nan)
                continue
            place = np.unravel_index(find(grid), self._shape)
            at = {n: float(axis[i]) for (n, axis), i in zip(self._axes.items(), place, strict=True)}
            yield index, float(grid[place]), at

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each output's least and greatest value on the grid, and where they are."""
        import pandas as pd

        rows: list[tuple[Any, ...]] = []
        for layer in self._scalars:
            for index, value, at in self._extremes(layer):
                rows.append((layer.name, "", index, value))
                rows += [(layer.name, name, f"arg{index}", x) for name, x in at.items()]
        table = pd.DataFrame(rows, columns=["output", "parameter", "index", "value"])
        return table.assign(low=math.nan, high=math.nan)

    def _members(self) -> pd.DataFrame:
        import pandas as pd

        columns = np.meshgrid(*self._axes.values(), indexing="ij")
        named = dict(zip(self._axes, columns, strict=True))
        named |= {layer.name: self._grid(layer) for layer in self._scalars}
        return pd.DataFrame({name: values.ravel() for name, values in named.items()})

    def _printed(self) -> list[tuple[str, pd.DataFrame]]:
        import pandas as pd

        if self._failed.size <= _PRINTED_MEMBERS or not self._scalars:
            return [("", self._members().head(_PRINTED_MEMBERS))]
        rows = [
            {"output": layer.name, "extreme": index, "value": value}
            | {f"at {name}": x for name, x in at.items()}
            for layer in self._scalars
            for index, value, at in self._extremes(layer)
        ]
        return [(f"Extremes over {self._failed.size:,} points", pd.DataFrame(rows))]


def analyze_sweep(store: Store) -> Sweep:
    return Sweep(store)

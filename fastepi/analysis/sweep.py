"""A grid of members, laid out along its axes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.arrays import Array
from ..ensemble.caveats import caveats_of
from ..ensemble.stored import StoredEnsemble
from ..outputs.functions import OutputMeaning, meaning_of
from ..outputs.resolve import parse_outputs
from ..outputs.spec import Cell
from ..store.layout import STATUS
from .findings import Findings

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


_PRINTED_MEMBERS = 64


class SweepFindings(Findings):
    """The outputs of a grid study. `dataset` has one dimension for each varied parameter."""

    store: StoredEnsemble

    def __init__(self, store: StoredEnsemble) -> None:
        store.require_complete()
        self.store = store
        self.axes = {
            name: np.asarray(axis, float) for name, axis in store.study.design.axes.items()
        }
        self.shape = tuple(map(len, self.axes.values()))
        self.failed = (store.read(STATUS) != 0).reshape(self.shape)
        # Each output at one label of each dimension that it has besides time.
        self.layers = [c for name in store.outputs for c in store.spec(name).cells(whole=["time"])]
        self.scalars = [layer for layer in self.layers if not layer.output.is_series]
        outputs = parse_outputs(store.study.outputs)
        self._meanings = {name: meaning_of(outputs, name) for name in outputs}
        self._arrays: dict[str, Array] = {}
        self.notes = [*caveats_of(store, store.outputs), *self._remarks()]

    def meaning(self, layer: Cell) -> OutputMeaning:
        return self._meanings[layer.output.name]

    def grid(self, layer: Cell) -> Array:
        name = layer.output.name
        if name not in self._arrays:
            self._arrays[name] = self.store.read(name)
        return layer.of(self._arrays[name]).reshape(self.shape)

    def curve(self, layer: Cell, place: tuple[int, ...]) -> Array:
        member = int(np.ravel_multi_index(place, self.shape))
        return np.asarray(layer.of(self.store.read(layer.output.name, member, member + 1))[0])

    def _remarks(self) -> Iterator[str]:
        if failed := int(self.failed.sum()):
            yield f"{failed:,} of {self.failed.size:,} points failed, and are marked"
        for layer in self.scalars:
            if missing := int((np.isnan(self.grid(layer)) & ~self.failed).sum()):
                cause = self.meaning(layer).undefined_means
                yield f"{layer.name} is {cause} at {missing:,} of {self.failed.size:,} points"

    @cached_property
    def dataset(self) -> xr.Dataset:
        import xarray as xr

        flat, variables = self.store.dataset, {}
        for name in [*self.store.outputs, "status"]:
            data = flat[name].data
            dims = (*self.axes, *flat[name].dims[1:])
            variables[name] = (dims, data.reshape(*self.shape, *data.shape[1:]))
        others = {dim: flat[dim] for dim in flat.dims if dim != "member" and dim in flat.coords}
        return xr.Dataset(variables, {**self.axes, **others})

    def _extremes(self, layer: Cell) -> Iterator[tuple[str, float, dict[str, float]]]:
        grid = self.grid(layer)
        for index, find in (("min", np.nanargmin), ("max", np.nanargmax)):
            if np.isnan(grid).all():
                yield index, math.nan, dict.fromkeys(self.axes, math.nan)
                continue
            place = np.unravel_index(find(grid), self.shape)
            at = {n: float(axis[i]) for (n, axis), i in zip(self.axes.items(), place, strict=True)}
            yield index, float(grid[place]), at

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each output's least and greatest value on the grid, and where they are."""
        import pandas as pd

        rows: list[tuple[Any, ...]] = []
        for layer in self.scalars:
            for index, value, at in self._extremes(layer):
                rows.append((layer.name, "", index, value))
                rows += [(layer.name, name, f"arg{index}", x) for name, x in at.items()]
        table = pd.DataFrame(rows, columns=["output", "parameter", "index", "value"])
        return table.assign(low=math.nan, high=math.nan)

    def member_table(self) -> pd.DataFrame:
        import pandas as pd

        columns = np.meshgrid(*self.axes.values(), indexing="ij")
        named = dict(zip(self.axes, columns, strict=True))
        named |= {layer.name: self.grid(layer) for layer in self.scalars}
        return pd.DataFrame({name: values.ravel() for name, values in named.items()})

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        import pandas as pd

        if self.failed.size <= _PRINTED_MEMBERS or not self.scalars:
            return [("", self.member_table().head(_PRINTED_MEMBERS))]
        rows = [
            {"output": layer.name, "extreme": index, "value": value}
            | {f"at {name}": x for name, x in at.items()}
            for layer in self.scalars
            for index, value, at in self._extremes(layer)
        ]
        return [(f"Extremes over {self.failed.size:,} points", pd.DataFrame(rows))]

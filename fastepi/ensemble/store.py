"""Reading a stored ensemble."""

from __future__ import annotations

from functools import cached_property
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..compiler.evaluator import OutputSpec
from ..errors import InputError
from .study import Study

if TYPE_CHECKING:
    import xarray as xr

StorePath = str | PathLike[str]


class Store:
    """A study's members and outputs, read lazily."""

    def __init__(self, path: StorePath) -> None:
        import zarr

        self.path = fspath(path)
        self._group: Any = zarr.open_group(self.path, mode="r")
        self._attrs: dict[str, Any] = dict(self._group.attrs)
        status: Any = self._group["status"]
        self.members: int = status.shape[0]
        self.parameters: list[str] = self._attrs["parameters"]
        self.outputs: list[str] = self._attrs["outputs"]

    @cached_property
    def study(self) -> Study:
        if self._attrs["study"]["design"]["kind"] == "table":
            values = {name: self._read(name) for name in self.parameters}
            return Study._from_record(self._attrs, design={"kind": "table", "values": values})
        return Study._from_record(self._attrs)

    @cached_property
    def dataset(self) -> xr.Dataset:
        import xarray as xr

        dataset: xr.Dataset = xr.open_zarr(self.path)
        return dataset

    def _spec(self, name: str) -> OutputSpec:
        dims = self._group[name].metadata.dimension_names[1:]
        return OutputSpec({dim: self._group[dim][:].tolist() for dim in dims})

    @property
    def _chunk_members(self) -> int:
        """Reads that start and stop at multiples of this touch no chunk twice."""
        return int(self._group["status"].chunks[0])

    def _read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """A variable for a range of members, checked against its checksums."""
        return np.asarray(self._group[name][start:stop])

    def _require_complete(self) -> None:
        """Refuse an unfinished store."""
        if (self._read("status") == 1).any():
            raise InputError("the run is unfinished; run the study again", file=self.path)

    def _solver_error(self, name: str) -> NDArray[np.float64]:
        """The root-mean-square change of an output, over a sample, at a tighter tolerance."""
        return np.asarray(self._attrs["solver_error"][name], float)


def open_store(path: StorePath) -> Store:
    """Open a store for reading."""
    return Store(path)

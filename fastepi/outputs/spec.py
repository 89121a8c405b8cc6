"""An output's dimensions, cells and labels. Whatever names a part of an output asks here."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..errors import InputError, unknown
from ..model.strata.dimensions import element_name

Coords = Mapping[str, Sequence[Any]]  # each dimension's labels
RUN_DIMS = ("scenario", "time")  # every other dimension is one of the model's strata


@dataclass(frozen=True)
class OutputSpec:
    """An output's dimensions after `member`, in order."""

    name: str
    coords: Coords = field(default_factory=dict)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords.values())

    @property
    def width(self) -> int:
        """The numbers that one member has."""
        return math.prod(self.shape)

    @property
    def is_series(self) -> bool:
        return "time" in self.coords

    @property
    def times(self) -> Sequence[Any]:
        return self.coords.get("time", ())

    @property
    def strata(self) -> tuple[str, ...]:
        return tuple(dim for dim in self.coords if dim not in RUN_DIMS)

    def cells(self, whole: Collection[str] = ()) -> list[Cell]:
        """Each combination of labels, the last changing fastest. Dimensions in `whole` are kept."""
        dims = [dim for dim in self.coords if dim not in whole]
        places = itertools.product(*(range(len(self.coords[dim])) for dim in dims))
        return [Cell(self, dict(zip(dims, place, strict=True))) for place in places]

    def cell(self, labels: Mapping[str, str]) -> Cell:
        """The cell with these labels, as a user writes them. Other dimensions are kept."""
        return Cell(self, {dim: self._position(dim, label) for dim, label in labels.items()})

    def by_stratum(self, values: Array) -> dict[str, Array]:
        """`values`, which has members first, split under names such as `cases[old]`."""
        return {cell.name: cell.of(values) for cell in self.cells(whole=RUN_DIMS)}

    def column_labels(self) -> dict[str, NDArray[np.object_]]:
        """For each dimension, the label of every column of the flattened output."""
        places = np.indices(self.shape).reshape(len(self.shape), self.width)
        return {
            dim: np.array(list(labels), object)[place]
            for (dim, labels), place in zip(self.coords.items(), places, strict=True)
        }

    def _position(self, dim: str, label: str) -> int:
        known = self._positions[dim]
        if label in known:
            return known[label]
        if dim == "time":
            raise InputError(f"the store has days 0 to {len(known) - 1}, and no day {label}")
        raise InputError(unknown(dim, label, known))

    @cached_property
    def _positions(self) -> dict[str, dict[str, int]]:
        return {
            dim: {str(label): place for place, label in enumerate(labels)}
            for dim, labels in self.coords.items()
        }


@dataclass(frozen=True)
class Cell:
    """An output at one label of each of some dimensions."""

    output: OutputSpec
    places: Mapping[str, int]

    @property
    def labels(self) -> list[str]:
        return [str(self.output.coords[dim][place]) for dim, place in self.places.items()]

    @property
    def name(self) -> str:
        """As in an expression: `cases[old,north]`."""
        return element_name(self.output.name, self.labels)

    @property
    def title(self) -> str:
        """As in prose: `cases[old, north]`."""
        return f"{self.output.name}[{', '.join(self.labels)}]" if self.places else self.output.name

    @property
    def coords(self) -> Coords:
        """The dimensions that are left."""
        return {dim: labels for dim, labels in self.output.coords.items() if dim not in self.places}

    @property
    def columns(self) -> NDArray[np.intp]:
        """Its places in the flattened output."""
        every = np.arange(self.output.width).reshape(1, *self.output.shape)
        return self.of(every).ravel()

    def of(self, values: NDArray[Any]) -> NDArray[Any]:
        """Its part of the output's values, which have members first."""
        return values[:, *(self.places.get(dim, slice(None)) for dim in self.output.coords)]


def shared_coords(specs: Iterable[OutputSpec]) -> dict[str, Sequence[Any]]:
    """The labels of every dimension that any of these outputs has."""
    return {dim: labels for spec in specs for dim, labels in spec.coords.items()}

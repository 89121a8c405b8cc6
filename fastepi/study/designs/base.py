"""What every design offers."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...model.core import Model
from ..distributions import Distribution

Array = NDArray[np.float64]


@dataclass(frozen=True)
class DesignContext:
    model: Model
    vary: Mapping[str, Distribution]
    seed: int
    folder: Path  # relative file names start here


class Design(ABC):
    """Any range of members can be generated on its own, with the same values every time."""

    kind: str
    names: list[str]  # the varied parameters and initial states
    members: int
    block: int = 1  # consecutive members that belong together

    @abstractmethod
    def rows(self, start: int, stop: int) -> Array:
        """Members `start` up to `stop`, one column for each of `names`."""


def to_values(unit: Array, vary: Mapping[str, Distribution]) -> Array:
    """Map points of the unit cube, on the last axis, through the distributions."""
    columns = [d.quantile(np.ascontiguousarray(unit[..., j])) for j, d in enumerate(vary.values())]
    return np.stack(columns, axis=-1)

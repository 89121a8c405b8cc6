"""The one member of a study that has scenarios and varies nothing."""

from typing import Self

import numpy as np

from ...common.arrays import Array
from ...common.schema import Document
from .base import Design, DesignContext


class SingleDesign(Design):
    kind, described = "single", "a single run"
    names, members = [], 1

    @classmethod
    def read(cls, table: Document, context: DesignContext) -> Self:
        return cls()

    def rows(self, start: int, stop: int) -> Array:
        return np.empty((1, 0))[start:stop]

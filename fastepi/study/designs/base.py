"""What every design offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import ClassVar, Self

import numpy as np

from ...common.arrays import Array
from ...common.schema import Document
from ...model.core import ModelCore
from ..distributions import Distribution


@dataclass(frozen=True)
class DesignContext:
    model: ModelCore
    vary: Mapping[str, Distribution]
    seed: int
    folder: Path  # relative file names start here


@dataclass(frozen=True)
class StoppingRule:
    """A design grows until every interval of its indices is within `width`, or n is `max_n`."""

    width: float
    max_n: int


class Design(ABC):
    """Any range of members can be generated on its own, with the same values every time.

    A design states here all that the rest of fastepi may know of it, so that nothing else need
    ask for its name.
    """

    kind: ClassVar[str]  # its name in a study file
    described: ClassVar[str]  # in a sentence
    methods: ClassVar[tuple[str, ...]] = ()  # the analyses that its members can support
    default_methods: ClassVar[tuple[str, ...]] = ()
    seeded: ClassVar[bool] = True  # the study's seed decides its members
    extendable: ClassVar[bool] = False  # a longer one starts with the same members
    listed: ClassVar[bool] = False  # its rows are given, so only the store can repeat them
    continuous: ClassVar[bool] = False  # its values are drawn, so none sits exactly on a threshold
    representative: ClassVar[bool] = True  # the spread of its members is that of the inputs
    takes_groups: ClassVar[bool] = False

    names: list[str]  # the varied parameters and initial states
    members: int
    block: int = 1  # consecutive members that belong together
    axes: Mapping[str, Array] = MappingProxyType({})  # if members are every combination of these
    groups: Mapping[str, list[str]] = MappingProxyType({})  # all factors, if any were grouped
    until: StoppingRule | None = None
    file: Path | None = None  # that its rows were read from

    @classmethod
    @abstractmethod
    def read(cls, table: Document, context: DesignContext) -> Self:
        """From the `[design]` table."""

    @abstractmethod
    def rows(self, start: int, stop: int) -> Array:
        """Members `start` up to `stop`, one column for each of `names`."""

    @property
    def independent_rows(self) -> tuple[int, tuple[int, ...]]:
        """In each run of this many members, those at these places are independent draws."""
        return 1, (0,)

    def quick(self, table: Document) -> Document | None:
        """Its table at a reduced size, or None if it cannot be reduced."""
        return None

    def grown(self, table: Document, members: int) -> Document:
        """The table of the same design with at least this many members, if `extendable`."""
        raise NotImplementedError

    def salib_caveat(self) -> str:
        """How SALib's analysis of these members differs from ours, if it does."""
        return ""

    def recorded(self, table: Document) -> Document:
        """Its table as a store keeps it."""
        return table

    @classmethod
    def restored(cls, recorded: Document, column: Callable[[str], Array]) -> Document:
        """The inverse of `recorded`. `column` reads a variable of the store."""
        return recorded

    def continuing(self, table: Document, recorded: Document) -> Document:
        """Its table for a store that was begun as `recorded`, perhaps under another default."""
        return table

    @classmethod
    def identity(cls, recorded: Document) -> Document:
        """The keys that decide a member's values."""
        return recorded


ANY_SAMPLE = ("prcc", "pawn", "delta", "uncertainty")  # the methods that need no special design


def to_values(unit: Array, vary: Mapping[str, Distribution]) -> Array:
    """Map points of the unit cube, on the last axis, through the distributions."""
    columns = [d.quantile(np.ascontiguousarray(unit[..., j])) for j, d in enumerate(vary.values())]
    return np.stack(columns, axis=-1)

"""What the engine asks of anything that turns members into outputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array, Integers
from .spec import OutputSpec


@dataclass(frozen=True)
class Batch:
    status: NDArray[np.uint8]
    values: dict[str, Array]  # members first; NaN for a failed member


class Evaluator(Protocol):
    """Checks its outputs when made, and compiles when first called. Threads may share one."""

    @property
    def specs(self) -> Mapping[str, OutputSpec]: ...

    @property
    def rtol(self) -> float | None:
        """The tolerance in force, which an output may have tightened; None with no integration."""

    def tightened(self, factor: float) -> Self:
        """The same kernels at tolerances smaller by `factor`."""

    def __call__(self, rows: Array, members: Integers) -> Batch:
        """`rows` is members x varied, and `members` has each row's number in its design.

        A member's result depends on its row and its number alone, never on the rest of the batch.
        """

    def why_failed(self, row: Array, member: int, status: int) -> str:
        """The cause and remedy of one member's failure. It may run the member again."""

    def caveats(self, rows: Array) -> list[str]:
        """What a reader must know about the outputs of these members, a sentence each."""

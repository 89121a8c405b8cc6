"""What a solver must offer in order to be timed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from ...common.arrays import Array
from ..problem import PeerProblem

# Absolute tolerances tried with each method, in units of the relative one: about none, or a person.
ABSOLUTE = (1e-20, 1.0)

Run = Callable[[Array], Array]  # members x varied -> each member's counted integral


class Contender(ABC):
    name: ClassVar[str]
    variants: Sequence[tuple[Any, ...]]  # settings that change the error, besides the tolerance
    batches: Sequence[int] = (1,)  # settings that change only the speed
    loosest = 1e-2  # tolerance
    members = 512  # how many the error is measured on

    def __init__(self, problem: PeerProblem) -> None:
        self.problem = problem

    @abstractmethod
    def prepare(self, variant: tuple[Any, ...], tolerance: float, batch: int) -> Run:
        """Do all compiling."""

    def describe(self, variant: tuple[Any, ...]) -> str:
        method, absolute = variant
        return f"{method}, atol {'= rtol' if absolute == 1 else 'near 0'}"

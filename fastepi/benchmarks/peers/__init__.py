"""Each solver that is timed, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ...common.arrays import Array
from ..problem import PeerProblem

# The package that each needs, and its adapter here.
_ADAPTERS = {
    "fastepi": ("fastepi", "own"),
    "heyoka": ("heyoka", "taylor"),
    "diffrax": ("diffrax", "under_vmap"),
    "CyRK": ("CyRK", "cyrk_loop"),
    "numbalsoda": ("numbalsoda", "lsoda_loop"),
    "libRoadRunner": ("roadrunner", "cvode_loop"),
    "solve_ivp": ("scipy", "scipy_loop"),
}
PEERS = [name for name in _ADAPTERS if name != "fastepi"]
# Absolute tolerances tried with each method, in units of the relative one: about none, or a person.
ABSOLUTE = (1e-20, 1.0)

Run = Callable[[Array], Array]  # members x varied -> each member's counted integral


class Contender(ABC):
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


def installed(name: str) -> bool:
    return find_spec(_ADAPTERS[name][0]) is not None


def contender(name: str, problem: PeerProblem) -> Contender:
    made: Contender = import_module(f"{__name__}.{_ADAPTERS[name][1]}").Adapter(problem)
    return made

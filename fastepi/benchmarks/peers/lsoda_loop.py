"""numbalsoda's LSODA and DOP853, called from a compiled loop with a compiled right-hand side."""

from typing import Any

import numba
import numpy as np
from numbalsoda import dop853, lsoda, lsoda_sig

from ..problem import PeerProblem
from .contender import ABSOLUTE, Contender, Run


def _loop(
    address: int, grid: Any, use_lsoda: bool, rtol: float, atol: float, y0: Any, p: Any
) -> Any:
    counted = np.empty(len(y0))
    for i in range(len(y0)):
        if use_lsoda:
            states, success = lsoda(address, y0[i], grid, p[i], rtol, atol, 50_000)
        else:
            states, success = dop853(address, y0[i], grid, p[i], rtol, atol, 50_000)
        counted[i] = states[-1, -1] if success else np.nan
    return counted


class NumbalsodaContender(Contender):
    name = "numbalsoda"

    def __init__(self, problem: PeerProblem) -> None:
        super().__init__(problem)
        methods = ("LSODA",) if problem.workload.stiff else ("DOP853", "LSODA")
        self.variants = [(method, absolute) for method in methods for absolute in ABSOLUTE]
        self._loop: Any = numba.njit(_loop)
        self._rates = numba.cfunc(lsoda_sig, fastmath=True)(problem.function("t, y, dy, p"))

    def prepare(self, variant: tuple[Any, ...], tolerance: float, batch: int) -> Run:
        problem, (method, absolute) = self.problem, variant
        grid = np.array([0.0, problem.days]) if problem.grid is None else problem.grid
        fixed = (self._rates.address, grid, method == "LSODA", tolerance, tolerance * absolute)
        return lambda rows: self._loop(*fixed, *problem.arguments(rows))

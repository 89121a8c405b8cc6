"""CyRK's C++ solvers, called from a compiled loop with a compiled right-hand side."""

from typing import Any

import numba
import numpy as np
from CyRK import cyjit, nbsolve2_ivp

from ..problem import PeerProblem
from .contender import ABSOLUTE, Contender, Run


@numba.njit
def _loop(
    address: int, days: float, grid: Any, method: str, rtol: float, atol: float, y0: Any, p: Any
) -> Any:
    counted = np.empty(len(y0))
    for i in range(len(y0)):
        solution = nbsolve2_ivp(
            address, (0.0, days), y0[i], method, grid, False, p[i], rtol, atol, max_num_steps=50_000
        )
        counted[i] = solution.y[-1, -1] if solution.success else np.nan
        solution.free()
    return counted


class CyrkContender(Contender):
    name = "CyRK"

    def __init__(self, problem: PeerProblem) -> None:
        super().__init__(problem)
        methods = (
            ("LSODA",) if problem.workload.stiff else ("RK45", "Tsit5", "DOP853", "Vern7", "Vern8")
        )
        self.variants = [(method, absolute) for method in methods for absolute in ABSOLUTE]
        self._rates = cyjit(problem.function("dy, t, y, p"))

    def prepare(self, variant: tuple[Any, ...], tolerance: float, batch: int) -> Run:
        problem, (method, absolute) = self.problem, variant
        grid = np.empty(0) if problem.grid is None else problem.grid
        fixed = (self._rates.address, problem.days, grid, method, tolerance, tolerance * absolute)
        return lambda rows: _loop(*fixed, *problem.arguments(rows))

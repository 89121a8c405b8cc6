"""A Python loop over SciPy's `solve_ivp`, as modellers write it."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from ...common.arrays import Array
from .contender import ABSOLUTE, Contender, Run


class SolveIvpContender(Contender):
    name = "solve_ivp"
    variants = [(method, a) for method in ("RK45", "DOP853", "LSODA") for a in ABSOLUTE]
    members = 32

    def prepare(self, variant: tuple[Any, ...], tolerance: float, batch: int) -> Run:
        problem, fill = self.problem, self.problem.function("t, y, dy, p")
        options = {"method": variant[0], "rtol": tolerance, "atol": tolerance * variant[1]}

        def rates(t: float, y: Array, p: list[float]) -> list[float]:
            dy = [0.0] * len(y)
            fill(t, y.tolist(), dy, p)
            return dy

        def run(rows: Array) -> Array:
            solutions = [
                solve_ivp(
                    rates, (0, problem.days), y0, t_eval=problem.grid, args=(p.tolist(),), **options
                )
                for y0, p in zip(*problem.arguments(rows), strict=True)
            ]
            return np.array([s.y[-1, -1] if s.success else np.nan for s in solutions])

        return run

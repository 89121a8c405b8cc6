"""heyoka's Taylor integrator in batch mode."""

import math
import operator
from typing import Any

import heyoka as hy
import numpy as np

from ...common.arrays import Array
from ..problem import PeerProblem
from .contender import Contender, Run

_OPERATIONS: dict[str, Any] = {
    "const": hy.expression,
    "div": operator.truediv,
    "min": lambda a, b: a - hy.relu(a - b),
    "max": lambda a, b: a + hy.relu(b - a),
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    **{name: getattr(hy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
}


class HeyokaContender(Contender):
    name = "heyoka"
    batches = (8, 4, 16, 32)

    def __init__(self, problem: PeerProblem) -> None:
        super().__init__(problem)
        # Its error control cannot see a corner, so there a cap on the step has to do that work.
        self.variants = [(False,), (True,)] if problem.has_corner else [(False,)]

    def describe(self, variant: tuple[Any, ...]) -> str:
        return "step capped" if variant[0] else "Taylor"

    def prepare(self, variant: tuple[Any, ...], tolerance: float, batch: int) -> Run:
        problem = self.problem
        y = [hy.expression(f"y{i}") for i in range(len(problem.rates))]
        system = list(zip(y, problem.build(_OPERATIONS, hy.time, y, hy.par), strict=True))
        solver = hy.taylor_adaptive_batch(
            system,
            np.zeros((len(y), batch)),
            tol=tolerance,
            fast_math=True,
        )
        cap = {"max_delta_t": 1e4 * math.sqrt(tolerance)} if variant[0] else {}
        grid = None if problem.grid is None else np.repeat(problem.grid[:, None], batch, axis=1)
        state, pars = solver.state, solver.pars

        def run(rows: Array) -> Array:
            initial, coefficients = (
                a.reshape(-1, batch, a.shape[1]).transpose(0, 2, 1).copy()
                for a in problem.arguments(rows)
            )
            counted, kept = np.empty((len(initial), batch)), []
            for i in range(len(initial)):
                solver.set_time(0.0)
                state[:], pars[:] = initial[i], coefficients[i]
                if grid is None:
                    solver.propagate_until(problem.days, max_steps=100_000, **cap)
                else:
                    days = solver.propagate_grid(grid, max_steps=100_000, **cap)[-1]
                    if problem.workload.keep == "grid":
                        kept.append(days)
                counted[i] = state[-1]
            return counted.ravel()

        return run

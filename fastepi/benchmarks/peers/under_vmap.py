"""diffrax under `jax.vmap`."""

import operator
from functools import cache
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from ...common.arrays import Array
from ..problem import PeerProblem
from .contender import ABSOLUTE, Contender, Run

jax.config.update("jax_enable_x64", True)
_OPERATIONS: dict[str, Any] = {
    "const": float,
    "div": operator.truediv,
    "min": jnp.minimum,
    "max": jnp.maximum,
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    **{name: getattr(jnp, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
}


class DiffraxContender(Contender):
    name = "diffrax"
    variants = [(method, a) for method in ("Tsit5", "Dopri5", "Dopri8") for a in ABSOLUTE]
    batches = (128, 32, 512)

    def __init__(self, problem: PeerProblem) -> None:
        super().__init__(problem)
        self._compiled = cache(self._compile)

    def rates(self, t: Any, y: Any, p: Any) -> Any:
        return jnp.stack(self.problem.build(_OPERATIONS, t, y, p))

    def _compile(self, method: str) -> Any:
        problem = self.problem
        saved = diffrax.SaveAt(t1=True)
        if problem.grid is not None:
            only_counted = problem.workload.keep == "waves"
            saved = diffrax.SaveAt(
                ts=jnp.asarray(problem.grid), fn=lambda t, y, p: y[-1:] if only_counted else y
            )

        def solve(y0: Any, p: Any, rtol: Any, atol: Any) -> Any:
            term, solver = diffrax.ODETerm(self.rates), getattr(diffrax, method)()
            return diffrax.diffeqsolve(
                term, solver, 0.0, problem.days, 0.05, y0, p, saveat=saved, max_steps=20_000,
                stepsize_controller=diffrax.PIDController(rtol, atol),
                adjoint=diffrax.ForwardMode(), throw=False,
            ).ys  # fmt: skip

        return jax.jit(jax.vmap(solve, in_axes=(0, 0, None, None)))

    def prepare(self, variant: tuple[Any, ...], tolerance: float, batch: int) -> Run:
        solve, atol = self._compiled(variant[0]), tolerance * variant[1]

        def run(rows: Array) -> Array:
            initial, coefficients = self.problem.arguments(rows)
            parts = [
                np.asarray(
                    solve(initial[i : i + batch], coefficients[i : i + batch], tolerance, atol)
                )
                for i in range(0, len(rows), batch)
            ]
            return np.concatenate([part[:, -1, -1] for part in parts])

        return run

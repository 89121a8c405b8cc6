"""Endemic equilibria by a scan over the force of infection.

Let z be the rate of new infections that the infected would cause in the disease-free population.
Hold it at s, by multiplying each infection flow by s / z. What is left is nearly linear and has one
equilibrium for each s. That is one of the model's own exactly where z / s = 1, so a search in many
dimensions becomes a search along a line.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..compiler.cache import BoundKernel, Kernel, load_kernel
from ..compiler.lowering import lower
from ..expressions.corners import guards
from ..expressions.derivatives import jacobian
from ..expressions.graph import Expr, substitute, sym, total
from ..expressions.hoisting import invariants
from ..expressions.symbols import Generated
from .elimination import Matrix, sparse_solve
from .next_generation import NextGeneration
from .system import SteadySystem

_MOST_ROOTS = 8
# The scan starts at this share of the population a day.
_SMALLEST_FORCE = 1e-13
# The first guess has this many times more infected than that force. From so far above, Newton's
# steps act as power iterations, and find the mix of infected states that the force sustains.
_FIRST_EXCESS = 1e5


class ForceScan:
    """Not `usable` if the equations at a held force have a 0 on the diagonal.

    A member whose pivots turn out poor fails its scan, and is searched another way.
    """

    def __init__(self, system: SteadySystem, ngm: NextGeneration) -> None:
        infection, force = ngm.infection, Generated.FORCE.symbol()
        self._healthy = {
            Generated.HEALTHY.named(state): i
            for i, state in enumerate(system.states)
            if state not in ngm.infected
        }
        held = {system.states[i]: sym(name) for name, i in self._healthy.items()}
        (incidence,) = substitute([total(ngm.new)], held)  # z
        rates = []
        for state in system.states:
            flows = total(c * infection.rates[n] for n, c in infection.changes[state].items())
            rates.append(infection.rest[state] + force / incidence * flows)
        residuals = system.constrained(ngm.frozen(rates))
        names, size = [*system.states, force.value], len(system.states)
        watched = [incidence / force, *guards(ngm.frozen(system.rates), system.states)]
        exprs = [*residuals, *watched]
        rows = [[*row, value] for row, value in zip(jacobian(exprs, names), exprs, strict=True)]
        solved = sparse_solve(rows[:size], last=system.pivots)
        self.usable, self._guards, self._inputs = (
            solved is not None,
            len(watched) - 1,
            system.inputs,
        )
        self._outputs = _newton_outputs(solved, rows[size:]) if solved else []
        self._names, self._held = names, invariants(self._outputs, names)
        self._signed, self._infected = system.signed, np.isin(system.states, ngm.infected)

    @cached_property
    def _kernel(self) -> Kernel:
        from fastepi_kernels.functions import emit_single

        read = [*map(sym, self._names), *self._held]
        places = {part: ("p", i) for i, part in enumerate(read)}
        return load_kernel(emit_single, lower(self._outputs, places.get, fuse=True))

    def __call__(self, healthy: Array, rows: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Members x roots x states, padded with NaN, and which members' scans failed."""
        from fastepi_kernels.root_scan import node_shape, scan

        kernel, (count, size) = self._kernel, healthy.shape
        point, results = np.zeros(size + 1 + len(self._held)), np.zeros(len(self._outputs))
        bound = BoundKernel(kernel, point, results)
        curve = (*bound.addresses, point, results, self._signed)
        nodes = np.zeros(node_shape(size, self._guards))
        population = np.abs(healthy).sum(1, keepdims=True)
        starts = np.where(self._infected, _FIRST_EXCESS * _SMALLEST_FORCE * population, healthy)
        with np.errstate(all="ignore"):
            spans = np.log(population * [_SMALLEST_FORCE, 1.0])
        roots, counts = np.full((count, _MOST_ROOTS, size), np.nan), np.zeros(count, np.int64)
        state = {name: healthy[:, i] for name, i in self._healthy.items()}
        held = self._inputs.evaluate(self._held, rows, state)
        scan(curve, nodes, held, starts, spans, roots, counts)
        roots[counts < 0] = np.nan
        return roots[:, : counts.max(initial=0)], counts < 0


def _newton_outputs(solved: Matrix, watched: Matrix) -> list[Expr]:
    """Newton's correction and dx/ds; then each watched function after it, and its slope by s.

    A row of `solved` is the inverse Jacobian times the residuals' slope by s, and times their
    value. A row of `watched` is a function's slopes by the states and by s, and its value.
    """
    drift, correction = [row[0] for row in solved], [row[1] for row in solved]
    outputs = [*correction, *(-d for d in drift)]
    for *slopes, by_force, value in watched:
        outputs += [
            value - total(a * b for a, b in zip(slopes, correction, strict=True)),
            by_force - total(a * b for a, b in zip(slopes, drift, strict=True)),
        ]
    return outputs

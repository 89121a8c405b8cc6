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

from fastepi_kernels.abi import Frame

from ..common.arrays import Array
from ..compiler.cache import Kernel, load_kernel
from ..compiler.lowering import lower
from ..expressions.corners import guards
from ..expressions.derivatives import jacobian
from ..expressions.graph import ZERO, Expr, substitute, sym, total
from ..expressions.hoisting import invariants
from .next_generation import NextGeneration
from .system import SteadySystem

_MOST_ROOTS = 8
# The scan starts at this share of the population a day.
_SMALLEST_FORCE = 1e-13


class ForceScan:
    def __init__(self, system: SteadySystem, generation: NextGeneration) -> None:
        infection, force = generation.infection, sym("#force")
        self._healthy = {
            f"#healthy:{state}": i
            for i, state in enumerate(system.states)
            if state not in generation.infected
        }
        held = {system.states[i]: sym(name) for name, i in self._healthy.items()}
        (burden,) = substitute([total(generation.new)], held)
        rates = [
            infection.rest[state]
            + force
            / burden
            * total(c * infection.rates[n] for n, c in infection.changes[state].items())
            for state in system.states
        ]
        residuals = system.constrained(generation.frozen(rates))
        names, size = [*system.states, force.value], len(system.states)
        watched = [burden / force, *guards(generation.frozen(system.rates), system.states)]
        exprs = [*residuals, *watched]
        rows = [[*row, value] for row, value in zip(jacobian(exprs, names), exprs, strict=True)]
        solved = _solved(rows[:size], system.pivots)
        self.usable, self._guards, self._inputs = (
            solved is not None,
            len(watched) - 1,
            system.inputs,
        )
        drift, change = ([row[k] for row in solved or []] for k in (0, 1))
        self._outputs = [*change, *(-d for d in drift)]
        for *slopes, by_force, value in rows[size:] if solved else []:
            self._outputs += [
                value - total(a * b for a, b in zip(slopes, change, strict=True)),
                by_force - total(a * b for a, b in zip(slopes, drift, strict=True)),
            ]
        self._names, self._held = names, invariants(self._outputs, names)
        self._signed, self._infected = system.signed, np.isin(system.states, generation.infected)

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
        workspace, frame = kernel.workspace(), np.zeros(len(Frame), np.int64)
        frame[[Frame.WORKSPACE, Frame.ROWS, Frame.RESULTS, Frame.MEMBERS]] = (
            workspace.ctypes.data, point.ctypes.data, results.ctypes.data, 1,
        )  # fmt: skip
        work = (kernel.address, frame.ctypes.data, point, results, self._signed)
        nodes = np.zeros(node_shape(size, self._guards))
        population = np.abs(healthy).sum(1, keepdims=True)
        # From far more infection than the force sustains, Newton's steps are power iterations.
        starts = np.where(self._infected, 1e5 * _SMALLEST_FORCE * population, healthy)
        with np.errstate(all="ignore"):
            spans = np.log(population * [_SMALLEST_FORCE, 1.0])
        roots, counts = np.full((count, _MOST_ROOTS, size), np.nan), np.zeros(count, np.int64)
        state = {name: healthy[:, i] for name, i in self._healthy.items()}
        held = self._inputs.evaluate(self._held, rows, state)
        scan(work, nodes, held, starts, spans, roots, counts)
        roots[counts < 0] = np.nan
        return roots[:, : counts.max(initial=0)], counts < 0


def _solved(rows: list[list[Expr]], last: list[int]) -> list[list[Expr]] | None:
    """Sparse elimination of an augmented matrix, written out so that it compiles with the rates.

    Pivots are on the diagonal, which suits compartments that drain; a member for which they do not
    fails its scan and is searched another way. None if the diagonal has a gap.
    """
    size, order = len(rows), list[int]()
    left = list(range(size))

    def cost(k: int) -> tuple[bool, bool, int]:
        across, down = (sum(x is not ZERO for x in line) - 1 for line in (
            [rows[k][j] for j in left], [rows[i][k] for i in left]
        ))  # fmt: skip
        return rows[k][k] is ZERO, k in last, across * down

    while left:
        k = min(left, key=cost)
        if rows[k][k] is ZERO:
            return None
        left.remove(k)
        order.append(k)
        inverse = 1 / rows[k][k]
        rows[k] = [entry * inverse for entry in rows[k]]
        for i in left:
            rows[i] = [a - rows[i][k] * b for a, b in zip(rows[i], rows[k], strict=True)]
    solved: dict[int, list[Expr]] = {}
    for k in reversed(order):
        solved[k] = [
            side - total(rows[k][j] * known[c] for j, known in solved.items())
            for c, side in enumerate(rows[k][size:])
        ]
    return [solved[k] for k in range(size)]

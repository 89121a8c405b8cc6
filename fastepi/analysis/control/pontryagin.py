"""How far a control is from minimising the Hamiltonian at every time.

The states follow their equations and the costates theirs, with the terminal condition, by
construction. What is left of Pontryagin's conditions is the gap H(u) - min H, which is never
negative, needs no curvature, and for a convex problem integrates to a bound on the excess cost.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastepi_kernels.adjoint import RATES, RATES_PULLBACK

from ...common.arrays import Array, Integers
from ...expressions.graph import ZERO, Expr, depending_on, evaluate, replace, sym, walk
from ...expressions.hoisting import invariants
from ...expressions.symbols import Generated
from .equations import ControlEquations
from .mesh import Mesh
from .shooting import Shot

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
# The minimiser is bracketed on a grid, which then narrows to the two spaces beside its best point.
_SAMPLES = np.linspace(0, 1, 9)
_ZOOMS, _NARROWING = 4, 4
_DIFFERENCE = 0.01  # the spacing for a second derivative, as a share of the control's range
_NUMBERS_AT_ONCE = 1 << 23


@dataclass(frozen=True)
class Gaps:
    """Cells x controls."""

    gap: Array  # integrated over the cell
    best: Array  # the mean minimiser, from 0 to 1 between the bounds
    curvature: Array  # the second derivative of H on that scale, integrated over the cell


class Hamiltonian:
    def __init__(self, equations: ControlEquations) -> None:
        self._equations = equations
        self._parts = [self._part(name) for name in equations.controls]

    def _part(self, control: str) -> tuple[Expr, dict[str, Expr]]:
        """The terms of H that involve one control, with all else in them named."""
        equations = self._equations
        moving = depending_on(equations.rates, [control])
        part = ZERO
        for costate, rate in zip(equations.costates, equations.rates, strict=True):
            part = part + sym(costate) * _involving(rate, moving)
        names = {f: Generated.FIXED.symbol(i) for i, f in enumerate(invariants([part], [control]))}
        return replace([part], names, simplify=False)[0], {s.value: f for f, s in names.items()}

    def gaps(self, mesh: Mesh, path: Shot, pointwise: bool) -> Gaps:
        """Against every control, or only against those that are constant where the mesh's are."""
        values = self._at_gauss_points(path)
        cells, weights = np.repeat(path.cells, 2), np.repeat(path.lengths / 2, 2)
        results = np.zeros((3, *mesh.owner.shape))
        for j, (name, (part, fixed)) in enumerate(
            zip(self._equations.controls, self._parts, strict=True)
        ):
            inside = mesh.free[cells, j]
            known = {
                key: np.broadcast_to(value, cells.shape)[inside]
                for key, value in zip(fixed, evaluate(fixed.values(), values), strict=True)
            }
            owners = np.arange(inside.sum()) if pointwise else mesh.owner[cells[inside], j]
            share = (values[name][inside] - mesh.low[j]) / (mesh.high[j] - mesh.low[j])
            search = _HamiltonianSearch(
                part, known, name, (mesh.low[j], mesh.high[j]), owners, weights[inside]
            )
            for result, density in zip(results, search.run(share), strict=True):
                result[:, j] = np.bincount(cells[inside], density * weights[inside], len(result))
        return Gaps(results[0], results[1] / mesh.lengths[:, None], results[2])

    def _at_gauss_points(self, path: Shot) -> dict[str, Array]:
        """Two points a step, with states and costates by Hermite's cubic."""
        equations, ends = self._equations, path.points()
        n, width = len(equations.states), len(equations.inputs)
        slopes = np.zeros_like(ends)
        slopes[..., :n] = equations.call(RATES, ends)[..., :n]
        slopes[..., width:-1] = -equations.call(RATES_PULLBACK, ends)[..., :n]
        slopes[..., equations.inputs.index("t")] = 1.0
        s, h = _GAUSS[:, None], path.lengths[:, None, None]
        first, last = ends[:, :1], ends[:, 1:]
        bend = h * s * (1 - s) * ((1 - s) * slopes[:, :1] - s * slopes[:, 1:])
        points = first + (last - first) * s * s * (3 - 2 * s) + bend
        columns = np.ascontiguousarray(points.reshape(-1, ends.shape[-1]).T)
        return dict(zip([*equations.inputs, *equations.costates], columns, strict=True))


def _involving(rate: Expr, moving: set[Expr]) -> Expr:
    """A sum without its terms that are not `moving`; they would only add rounding error."""
    kept, pending = ZERO, [(rate, True)]
    while pending:
        f, plus = pending.pop()
        if f in moving and f.op in ("add", "sub"):
            pending += [(f.args[0], plus), (f.args[1], plus == (f.op == "add"))]
        elif f in moving:
            kept = kept + f if plus else kept - f
    return kept


class _HamiltonianSearch:
    """Minimises H over one control's whole range, for each group of points that share a value."""

    def __init__(
        self,
        part: Expr,
        known: dict[str, Array],
        name: str,
        bounds: tuple[float, float],
        owners: Integers,
        weights: Array,
    ) -> None:
        self._part, self._known, self._name, self._bounds = part, known, name, bounds
        _, self._firsts, self._group = np.unique(owners, return_index=True, return_inverse=True)
        self._weights = weights / np.add.reduceat(weights, self._firsts)[self._group]
        self._alone = len(self._firsts) == len(weights)
        self._chunk = max(64, _NUMBERS_AT_ONCE // (len(_SAMPLES) * len(walk([part]))))

    def _heights(self, shares: Array) -> Array:
        """The mean of H in each group, for trial values of shape trials x groups."""
        low, high = self._bounds
        controls = low + (high - low) * (shares if self._alone else shares[:, self._group])
        heights = np.empty(controls.shape)
        for start in range(0, controls.shape[1], self._chunk):
            part = slice(start, start + self._chunk)
            known = {key: value[part] for key, value in self._known.items()}
            heights[:, part] = evaluate([self._part], {**known, self._name: controls[:, part]})[0]
        return heights if self._alone else np.add.reduceat(heights * self._weights, self._firsts, 1)

    def _vertex(self, low: Array, width: float) -> Array:
        """The lowest point of the parabola through each bracket's ends and middle."""
        left, middle, right = self._heights(low + width * np.array([[0.0], [0.5], [1.0]]))
        with np.errstate(all="ignore"):
            shift = np.nan_to_num((left - right) / (4 * (left - 2 * middle + right)))
        return np.asarray(low + width * np.clip(0.5 + shift, 0, 1))[None]

    def run(self, current: Array) -> tuple[Array, Array, Array]:
        """For each point, its group's gap, minimiser and curvature."""
        best = np.clip(current[self._firsts], 0, 1)
        groups, centre = np.arange(len(best)), np.clip(best, 2 * _DIFFERENCE, 1 - 2 * _DIFFERENCE)
        now, below, middle, above = self._heights(
            np.stack([best, centre - _DIFFERENCE, centre, centre + _DIFFERENCE])
        )
        least, low, width = now, np.zeros(len(best)), 1.0
        for zoom in range(_ZOOMS + 1):
            trials = low + width * _SAMPLES[:, None] if zoom < _ZOOMS else self._vertex(low, width)
            heights = self._heights(trials)
            lowest = np.argmin(np.where(np.isnan(heights), np.inf, heights), axis=0)
            better = heights[lowest, groups] < least
            best = np.where(better, trials[lowest, groups], best)
            least = np.where(better, heights[lowest, groups], least)
            width /= _NARROWING
            low = np.clip(best - width / 2, 0, 1 - width)
        curvature = np.nan_to_num(np.abs(below - 2 * middle + above) / _DIFFERENCE**2, posinf=0.0)
        return (now - least)[self._group], best[self._group], curvature[self._group]

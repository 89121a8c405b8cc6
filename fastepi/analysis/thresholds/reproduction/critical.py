"""Values of parameters at which R0 is 1."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....common.arrays import Array
from ....errors import InputError
from ....steady.reproduction_number import ReproductionNumber
from ....steady.system import TINY
from .context import R0Context

_REACH = 1e6  # the grid spans this factor either way from the present value
_LEAST_FROM_ZERO = 1e-14  # where it starts if that value is 0
_RATIO_POINTS, _EVEN_POINTS = 241, 21
_EDGE_ROUNDS, _EDGE_PARTS = 8, 16
_ALWAYS_ONE = 1e-12  # if R0 never leaves 1 by this much, no value is critical
_ROOT_MISS, _SURFACE_MISS = 1e-7, 1e-9  # how far R0 may be from 1 at an answer
_UNDEFINED_EXCESS = 1e3  # turns the optimiser back from where R0 is undefined
_DIFFERENCE_STEP, _LEAST_SCALE = 1e-5, 1e-2


def critical_values(
    context: R0Context, name: str, bounds: tuple[float, float] | None
) -> list[float]:
    """All that a fine grid brackets. Without bounds: 0, and a millionfold either way."""
    from scipy.optimize import brentq

    r0 = ReproductionNumber(context.next_generation([name]), compiled=False)
    grid = _grid(float(r0.ngm.inputs.own_row[0, 0]), bounds)

    def excess(x: float) -> float:
        return float(r0(np.array([[x]]))[0]) - 1

    # R0 may cross 1 between the last point where it is defined and the edge of its domain.
    undefined = np.isnan(r0(grid[:, None]))
    edges = [
        _edge(r0, grid[i], grid[i + 1]) if undefined[i + 1] else _edge(r0, grid[i + 1], grid[i])
        for i in np.flatnonzero(undefined[1:] != undefined[:-1])
    ]
    grid = np.unique(np.append(grid, edges))
    levels = r0(grid[:, None]) - 1
    if np.nanmax(np.abs(levels), initial=0.0) < _ALWAYS_ONE:
        return []
    roots = [float(x) for x in grid[levels == 0]]
    for i in np.flatnonzero(levels[1:] * levels[:-1] < 0):
        root = brentq(excess, grid[i], grid[i + 1], xtol=TINY, rtol=1e-14, disp=False)
        if abs(excess(root)) < _ROOT_MISS:  # a jump across 1 is no root
            roots.append(float(root))
    return sorted(roots)


def _grid(value: float, bounds: tuple[float, float] | None) -> Array:
    """Even ratios about the present value, and even steps from 0 to 1 and to twice that value."""
    ratios = np.geomspace(1 / _REACH if value else _LEAST_FROM_ZERO, _REACH, _RATIO_POINTS)
    even = [np.linspace(0, end, _EVEN_POINTS) for end in (1, 2 * value)]
    grid = np.concatenate([(value or 1.0) * ratios, *even])
    if bounds:
        grid = np.concatenate([grid[(bounds[0] < grid) & (grid < bounds[1])], np.linspace(*bounds)])
    return np.unique(grid)


def _edge(r0: ReproductionNumber, inside: float, outside: float) -> float:
    """The last value at which R0 is defined, on the way from `inside` to `outside`."""
    for _ in range(_EDGE_ROUNDS):
        line = np.linspace(inside, outside, _EDGE_PARTS + 1)
        last = max(0, int(np.isnan(r0(line[:, None])).argmax()) - 1)
        inside, outside = line[last], line[last + 1]
    return inside


def nearest_point(
    context: R0Context, names: Sequence[str], relative: bool
) -> dict[str, float] | None:
    """The least distance to R0 = 1 with no parameter changing sign; None if no point is found."""
    from scipy.optimize import minimize

    if len(set(names)) < len(names):
        raise InputError("a name is given twice")
    r0 = ReproductionNumber(context.next_generation(names), compiled=False)
    origin = r0.ngm.inputs.own_row[0]
    if relative and not origin.all():
        raise InputError(f"{names[int(np.argmin(origin != 0))]} is 0, so it has no relative change")
    sizes = np.where(origin == 0, 1.0, np.abs(origin))
    weights = np.ones(len(names)) if relative else (sizes / sizes.max()) ** 2
    here, unit = origin / sizes, np.eye(len(names))

    def excess(x: Array) -> Array:
        return np.nan_to_num(r0(np.atleast_2d(x) * sizes) - 1, nan=_UNDEFINED_EXCESS)

    def slope(x: Array) -> Array:
        """Central differences, or forward ones where a step back would cross 0."""
        step = _DIFFERENCE_STEP * np.maximum(np.abs(x), _LEAST_SCALE)
        back = np.where((here >= 0) & (x < step), 0.0, step)
        return (excess(x + unit * step) - excess(x - unit * back)) / (step + back)

    # Changing one parameter alone gives points that are on the surface, to start from and to beat.
    alone = [
        np.where(unit[i], root / sizes[i], here)
        for i, name in enumerate(names)
        for root in critical_values(context, name, None)
    ]
    candidates = list(alone)
    for start in [here, *alone]:
        found = minimize(
            lambda x: (weights @ (x - here) ** 2, 2 * weights * (x - here)),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, None) if x >= 0 else (None, 0) for x in here],
            constraints={"type": "eq", "fun": excess, "jac": slope},
            options={"ftol": 1e-15, "maxiter": 200},
        )
        if abs(excess(found.x)[0]) < _SURFACE_MISS:
            candidates.append(found.x)
    if not candidates:
        return None
    best = min(candidates, key=lambda x: weights @ (x - here) ** 2)
    return dict(zip(names, (best * sizes).tolist(), strict=True))

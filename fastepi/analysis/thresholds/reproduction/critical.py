"""Values of parameters at which R0 is 1."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....common.arrays import Array
from ....errors import InputError
from ....steady.reproduction_number import ReproductionNumber
from .setting import R0Context


def critical_values(
    setting: R0Context, name: str, bounds: tuple[float, float] | None
) -> list[float]:
    """All that a fine grid brackets. Without bounds: 0, and a millionfold either way."""
    from scipy.optimize import brentq

    number = ReproductionNumber(setting.generation([name]), compiled=False)
    value = float(number.generation.inputs.own_row[0, 0])
    grid = (value or 1.0) * np.geomspace(1e-6 if value else 1e-14, 1e6, 241)
    grid = np.concatenate([grid, np.linspace(0, 1, 21), np.linspace(0, 2 * value, 21)])
    if bounds:
        grid = np.concatenate([grid[(bounds[0] < grid) & (grid < bounds[1])], np.linspace(*bounds)])
    grid = np.unique(grid)

    def excess(x: float) -> float:
        return float(number(np.array([[x]]))[0]) - 1

    levels = number(grid[:, None]) - 1
    # R0 may cross 1 between the last point where it is defined and the edge of its domain.
    for i in np.flatnonzero(np.isnan(levels[1:]) != np.isnan(levels[:-1])):
        inside, outside = (
            (grid[i], grid[i + 1]) if np.isnan(levels[i + 1]) else (grid[i + 1], grid[i])
        )
        for _ in range(8):
            line = np.linspace(inside, outside, 17)
            last = min(15, max(0, int(np.isnan(number(line[:, None])).argmax()) - 1))
            inside, outside = line[last], line[last + 1]
        grid = np.append(grid, inside)
    grid = np.unique(grid)
    levels = number(grid[:, None]) - 1
    if np.nanmax(np.abs(levels), initial=0.0) < 1e-12:
        return []
    roots = [float(x) for x in grid[levels == 0]]
    for i in np.flatnonzero(levels[1:] * levels[:-1] < 0):
        root = brentq(excess, grid[i], grid[i + 1], xtol=1e-300, rtol=1e-14, disp=False)
        if abs(excess(root)) < 1e-7:  # a jump across 1 is no root
            roots.append(float(root))
    return sorted(roots)


def nearest_point(
    setting: R0Context, names: Sequence[str], relative: bool
) -> dict[str, float] | None:
    """The least distance to R0 = 1 with no parameter changing sign; None if no point is found."""
    from scipy.optimize import minimize

    if len(set(names)) < len(names):
        raise InputError("a name is given twice")
    number = ReproductionNumber(setting.generation(names), compiled=False)
    origin = number.generation.inputs.own_row[0]
    if relative and not origin.all():
        raise InputError(f"{names[int(np.argmin(origin != 0))]} is 0, so it has no relative change")
    sizes = np.where(origin == 0, 1.0, np.abs(origin))
    weights = np.ones(len(names)) if relative else (sizes / sizes.max()) ** 2
    here, unit = origin / sizes, np.eye(len(names))

    def excess(x: Array) -> Array:
        return np.nan_to_num(number(np.atleast_2d(x) * sizes) - 1, nan=1e3)

    def slope(x: Array) -> Array:
        step = 1e-5 * np.maximum(np.abs(x), 1e-2)
        back = np.where((here >= 0) & (x < step), 0.0, step)
        return (excess(x + unit * step) - excess(x - unit * back)) / (step + back)

    # Changing one parameter alone gives points that are on the surface, to start from and to beat.
    alone = [
        np.where(unit[i], root / sizes[i], here)
        for i, name in enumerate(names)
        for root in critical_values(setting, name, None)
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
        if abs(excess(found.x)[0]) < 1e-9:
            candidates.append(found.x)
    if not candidates:
        return None
    best = min(candidates, key=lambda x: weights @ (x - here) ** 2)
    return dict(zip(names, (best * sizes).tolist(), strict=True))

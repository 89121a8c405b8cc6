"""Two ways to an equilibrium, each for a stack of starting points. A failure is NaN."""

import numpy as np

from ..common.arrays import Array
from .field import solve
from .system import SteadySystem

_TOLERANCE = 1e-10
_LONGEST_STEP = 1e12  # days


def settle(system: SteadySystem, points: Array, rows: Array) -> Array:
    """Follow the flow with ever longer implicit steps, so as to end where it ends."""
    points, found = points.copy(), np.full(points.shape, np.nan)
    if not system.states:
        return found
    inertia = np.diag(np.isin(np.arange(len(system.states)), system.free) * 1.0)
    steps, active = np.full(len(points), 0.1), np.arange(len(points))
    floor = 1e-9 * np.abs(points).max(1, keepdims=True)
    with np.errstate(all="ignore"):
        for _ in range(300):
            values, slopes = system.field(points[active], rows[active])
            change = solve(inertia / steps[active, None, None] - slopes, values[..., None])[..., 0]
            new = points[active] + change
            size = np.abs(points[active]) + floor[active]
            taken = ((new >= -1e-6 * size) | system.signed).all(1) & np.isfinite(new).all(1)
            new = np.where(system.signed, new, new.clip(0))
            points[active[taken]] = new[taken]
            done = taken & (steps[active] >= _LONGEST_STEP)
            done &= (np.abs(change) <= _TOLERANCE * size).all(1)
            emptied = np.abs(new) < 1e-12 * floor[active]
            found[active[done]] = np.where(emptied, 0.0, new)[done]
            steps[active] = (steps[active] * np.where(taken, 10, 0.13)).clip(max=_LONGEST_STEP)
            active = active[~done & (steps[active] > 1e-12)]
            if not active.size:
                break
    return found


def newton(system: SteadySystem, points: Array, rows: Array, iterations: int = 60) -> Array:
    """Newton's method kept to admissible states, which finds unstable equilibria as well."""
    points, found = points.copy(), np.full(points.shape, np.nan)
    active = np.arange(len(points))
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            old = points[active]
            values, slopes = system.field(old, rows[active])
            # An empty state that nothing feeds stays exactly empty, whatever the pivoting.
            empty = (old == 0) & (values == 0)
            empty &= ~((slopes != 0) & ~empty[:, None, :]).any(2)
            slopes = np.where(empty[:, :, None], np.eye(old.shape[1]), slopes)
            change = np.where(empty, 0.0, -solve(slopes, values[..., None])[..., 0])
            new = old + change
            largest = np.abs(old).max(1, keepdims=True)
            floor = np.where(system.signed, 1e-3 * largest, 0.0)
            done = (np.abs(change) <= _TOLERANCE * (np.abs(old) + floor)).all(1)
            found[active[done]] = new[done]
            new = np.where(system.signed | (new > 0), new, old / 10)
            vanishing = (np.abs(new) < 1e-24 * largest) | (
                np.abs(old + change) < 1e-9 * np.abs(old)
            )
            points[active] = np.where(vanishing, 0.0, new)
            active = active[~done & np.isfinite(change).all(1)]
            if not active.size:
                break
    return found

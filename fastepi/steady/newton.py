"""Two ways to an equilibrium, each for a stack of starting points. A failure is NaN."""

import numpy as np

from ..common.arrays import Array, Mask
from .field import eigenvalues, solve
from .system import SteadySystem

_TOLERANCE = 1e-10  # on the last change in each state, relative to its size

# For `settle`. Steps are in days.
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 0.1, 1e-12, 1e12
_GROWTH, _SHRINKAGE = 10, 0.13  # not reciprocal, so that a rejected step is not tried again
_MOST_STEPS = 300
_SMALL = 1e-9  # of the largest starting state: below this, changes are measured absolutely
_OVERSHOOT = 1e-6  # of a state's size: a step may take it this far below 0, and is then clipped
_EMPTIED = 1e-12  # of what is small

# For `newton`.
_SMALL_IF_SIGNED = 1e-3  # of the largest state, since a signed state may well be 0 at the root
_VANISHED = 1e-24  # of the largest state
_CANCELLED = 1e-9  # of a state, left after a step that aimed at 0


def settle(system: SteadySystem, points: Array, rows: Array) -> Array:
    """Pseudo-transient continuation: follow the flow, so as to end where it ends.

    Each step is one of linearly implicit Euler, (M / h - J) dx = f(x), which becomes Newton's as
    h grows. M is the identity, but for 0 in each row that states a conserved total.
    """
    points, roots = points.copy(), np.full(points.shape, np.nan)
    if not system.states:
        return roots
    mass = np.diag(np.isin(np.arange(len(system.states)), system.free).astype(float))
    steps, active = np.full(len(points), _FIRST_STEP), np.arange(len(points))
    floor = _SMALL * np.abs(points).max(1, keepdims=True)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            residuals, jacobians = system.field(points[active], rows[active])
            matrices = mass / steps[active, None, None] - jacobians
            change = solve(matrices, residuals[..., None])[..., 0]
            new = points[active] + change
            size = np.abs(points[active]) + floor[active]
            accepted = (np.isfinite(new) & ((new >= -_OVERSHOOT * size) | system.signed)).all(1)
            accepted &= ~_reversed(
                system, change / size, residuals / size, jacobians, steps[active]
            )
            new = np.where(system.signed, new, new.clip(0))
            points[active[accepted]] = new[accepted]
            done = accepted & (steps[active] >= _LONGEST_STEP)
            done &= (np.abs(change) <= _TOLERANCE * size).all(1)
            emptied = np.abs(new) < _EMPTIED * floor[active]
            roots[active[done]] = np.where(emptied, 0.0, new)[done]
            factor = np.where(accepted, _GROWTH, _SHRINKAGE)
            steps[active] = (steps[active] * factor).clip(max=_LONGEST_STEP)
            active = active[~done & (steps[active] > _SHORTEST_STEP)]
            if not active.size:
                break
    return roots


def _reversed(
    system: SteadySystem, change: Array, rates: Array, jacobians: Array, steps: Array
) -> Mask:
    """Which steps go against the flow, as one does that is longer than a mode takes to grow.

    Such a step can cross a threshold, and end at a state that no run would reach.
    """
    against = (change * rates)[:, system.free].sum(1) < 0
    against &= (np.abs(change) > _OVERSHOOT).any(1)
    values = eigenvalues(system.reduced(jacobians[against]))
    against[against] = ((values.imag == 0) & (values.real * steps[against, None] > 1)).any(1)
    return np.asarray(against)


def newton(system: SteadySystem, points: Array, rows: Array, iterations: int = 60) -> Array:
    """Newton's method, J dx = -f(x), which finds unstable equilibria as well.

    A state that would turn negative goes to a tenth of its value instead.
    """
    points, roots = points.copy(), np.full(points.shape, np.nan)
    active = np.arange(len(points))
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            old = points[active]
            residuals, jacobians = system.field(old, rows[active])
            # An empty state that nothing feeds stays exactly empty, whatever the pivoting.
            empty = (old == 0) & (residuals == 0)
            empty &= ~((jacobians != 0) & ~empty[:, None, :]).any(2)
            jacobians = np.where(empty[:, :, None], np.eye(old.shape[1]), jacobians)
            change = np.where(empty, 0.0, -solve(jacobians, residuals[..., None])[..., 0])
            new = old + change
            largest = np.abs(old).max(1, keepdims=True)
            floor = np.where(system.signed, _SMALL_IF_SIGNED * largest, 0.0)
            done = (np.abs(change) <= _TOLERANCE * (np.abs(old) + floor)).all(1)
            roots[active[done]] = new[done]
            new = np.where(system.signed | (new > 0), new, old / 10)
            vanishing = np.abs(new) < _VANISHED * largest
            vanishing |= np.abs(old + change) < _CANCELLED * np.abs(old)
            points[active] = np.where(vanishing, 0.0, new)
            active = active[~done & np.isfinite(change).all(1)]
            if not active.size:
                break
    return roots

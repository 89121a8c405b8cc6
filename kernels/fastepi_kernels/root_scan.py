"""Every root of g = 1 along a curve x(s), found by predictor-corrector continuation.

The curve is defined by F(x, s) = 0, with one x for each s > 0. The method works on log g as a
function of log s. Every step length and slope below is in log s.

1. Continuation (`_trace`) lays nodes along the curve, in order of s. Each is predicted from the one
   before and corrected by Newton's method at fixed s. Step-length control keeps log g close to its
   tangent between nodes, so that it should have at most one extremum there. A corner, where the
   curve is not smooth, is located and gets a node on each side.
2. Two neighbouring nodes bracket a root if log g changes sign between them. If it heads for zero at
   the first and away at the second, they may hide a pair of roots. The extremum between them is
   narrowed (`_split_pair`) until log g changes sign or is seen to fall short of zero.
3. Each bracket is narrowed to its root by Newton's method, safeguarded by bisection (`_find_root`).

This is natural-parameter continuation; see Allgower and Georg, Introduction to Numerical
Continuation Methods (2003). The predictor, the step-length control and all constants are our own
empirical choices. It is no proof: a wiggle of log g that leaves no trace at the nodes goes unseen.

The curve is given as a compiled function, which reads `point` and writes `results`:

    point     x (n values), s, then the parameters
    results   Newton's correction F_x^-1 F, to subtract from x (n values)
              the tangent dx/ds = -F_x^-1 F_s (n values)
              g after that correction, and dg/ds
              likewise a value and its derivative for each guard, which changes sign at a corner

Everything is in this one file because Numba's cache notices edits to no other.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from .staging.entry import call_kernel
from .staging.jit import cached

Array = NDArray[np.float64]
# The function's address; the address of a frame that makes it read `point` and write `results`;
# those two arrays; and which x may be negative.
Curve = tuple[int, int, Array, Array, NDArray[np.bool_]]

# Nothing here allocates, so arrays need no reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False}

_FAILED = -1  # in place of a node or a count
_NO_CORNER, _STEP_FAILED = math.inf, -math.inf  # in place of a corner's log s

# A node is a row: log s, log g and its slope, a value and a slope for each guard, x, and x's slope.
_LOG_S, _LOG_G, _SLOPE, _GUARDS = 0, 1, 2, 3
_MOST_NODES = 400
# Rows after the curve's nodes, for a bracket's two ends and a trial. The search for an extremum has
# its own, because its result must outlast the searches for the roots on either side.
_EXTREMUM_ROWS, _ZERO_ROWS, _ALL_ROWS = _MOST_NODES, _MOST_NODES + 3, _MOST_NODES + 6

# Predictor and corrector. Tolerances bound Newton's last correction, relative to x; the error that
# is left is about its square.
_LOOSE, _MEDIUM, _TIGHT, _PAST_CORNER = 3e-2, 1e-4, 1e-7, 1e-9
_SHARE_OF_GAP = 0.1  # near a root, the tolerance is this share of |g - 1|, to be sure of the sign
_MOST_CORRECTIONS = 40
_SIGNED_FLOOR, _POSITIVE_FLOOR = 1e-3, 1e-22  # added to |x|, as shares of the largest component
_MOST_PREDICTED_FALL = 0.5  # of x, in a linear prediction
_OVERSHOOT_FACTOR = 0.05  # multiplies a positive x that Newton's method would take below zero

# Step-length control.
_USUAL_STEP, _LONGEST_STEP = math.log(4.0), math.log(1000.0)
_ABOVE_USUAL, _BELOW_USUAL = 1.01 * _USUAL_STEP, 0.99 * _USUAL_STEP  # margins for rounding
_STEP_AFTER_CORNER = 0.5 * _USUAL_STEP
_ALWAYS_ACCEPTED = 0.3  # a shorter step passes, whatever its deviation
_LEAST_LIMIT = 0.29  # so no bend need limit the next step to less than this
_SHORTEST_STEP = 0.01  # the scan fails rather than retry with less
_SAFETY, _RETRY_FACTOR = 0.9, 0.45
_NOTICEABLE_SLOPE = 0.05
_TINY_SLOPE = 1e-99  # avoids a division by zero
_TAIL_LOG_G, _TAIL_SLOPE = -2.0, -0.5  # below both, g is small and falling: the curve's tail
_USUAL_DEVIATION, _LONG_STEP_DEVIATION, _TAIL_DEVIATION = 0.7, 0.2, 3.0  # allowed, from the tangent
_CORNER_OFFSET = 1e-6  # from a corner to the node on either side

# Searches within a bracket.
_MOST_TRIALS = 80
_BISECT_EVERY = 8  # trials, so that a bracket always shrinks
_ROOT_TOLERANCE, _EXTREMUM_TOLERANCE, _CORNER_TOLERANCE = 1e-12, 1e-12, 0.1 * _CORNER_OFFSET
_COLLAPSED = 0.1  # a bracket narrower than this share of the tolerance ends the search
_ROUNDING_OF_LOG_G = 1e-15
_LEAST_JUMP = 1e-9  # a collapsed bracket with a larger |log g| holds a jump across zero, not a root
_FAR_FROM_ZERO, _NEAR_ZERO = 1e-2, 1e-5  # Newton steps at which the corrector's tolerance tightens


def node_shape(unknowns: int, guards: int) -> tuple[int, int]:
    return _ALL_ROWS, _GUARDS + 2 * guards + 2 * unknowns


def _inlined(function: Callable[..., Any]) -> Any:
    """A part of `scan`. Python never calls it, so it needs no wrappers, which are slow to compile.

    Integer constants are passed to it through np.int64, or Numba would compile it for each value.
    """
    no_wrappers: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, **no_wrappers, **_OPTIONS)(function)


def _entry_point(function: Callable[..., Any]) -> Any:
    return cached(function, **_OPTIONS)


@_inlined
def _predict(x: float, slope: float, ratio: float, signed: bool) -> float:
    """One component after s is multiplied by r = `ratio`, given p = d log x / d log s.

        p > 1         x (1 + p (r - 1))       linear in s, but at least x / 2
        0 < p <= 1    x r / (p + (1 - p) r)   saturating growth
        p <= 0        x / (1 - p (r - 1))     hyperbolic decay, with p no lower than -1

    Unlike the tangent, these stay positive over long steps. A signed component is left as it is.
    """
    p = slope / x if x > 0.0 and not signed else 0.0
    if p > 1.0:
        return x + slope * max(ratio - 1.0, -_MOST_PREDICTED_FALL / p)
    if p > 0.0:
        return x * ratio / (p + (1.0 - p) * ratio)
    return x / (1.0 + min(-p, 1.0) * (ratio - 1.0))


@_inlined
def _correct(curve: Curve, tolerance: float) -> bool:
    """Move `point` onto the curve by Newton's method at fixed s. False if that fails."""
    address, frame, point, results, signed = curve
    n = len(signed)
    for _ in range(_MOST_CORRECTIONS):
        call_kernel(address, frame)
        g, dg_ds = results[2 * n], results[2 * n + 1]
        if not abs(g) + abs(dg_ds) < math.inf:
            return False
        largest = 0.0
        for i in range(n):
            largest = max(largest, abs(point[i]))
        allowed = min(tolerance, max(_TIGHT, _SHARE_OF_GAP * abs(g - 1.0)))
        converged = g > 0.0
        for i in range(n):
            correction, x = results[i], point[i]
            floor = (_SIGNED_FLOOR if signed[i] else _POSITIVE_FLOOR) * largest
            converged &= abs(correction) <= allowed * (abs(x) + floor)
            point[i] = x - correction if signed[i] or x > correction else _OVERSHOOT_FACTOR * x
        if converged:
            return True
    return False


@_inlined
def _solve_node(
    curve: Curve, nodes: Array, source: int, target: int, log_s: float, tolerance: float
) -> bool:
    """Fill in node `target` at `log_s`, predicting from node `source`. False if that fails."""
    _, _, point, results, signed = curve
    n = len(signed)
    first_x = nodes.shape[1] - 2 * n
    s, ratio = math.exp(log_s), math.exp(log_s - nodes[source, _LOG_S])
    for i in range(n):
        x, slope = nodes[source, first_x + i], nodes[source, first_x + n + i]
        point[i] = _predict(x, slope, ratio, signed[i])
    point[n] = s
    if not _correct(curve, tolerance):
        return False
    # A slope in log s is s times the derivative by s.
    g, dg_ds = results[2 * n], results[2 * n + 1]
    nodes[target, _LOG_S] = log_s
    nodes[target, _LOG_G] = math.log(g)
    nodes[target, _SLOPE] = s * dg_ds / g
    for guard in range(_GUARDS, first_x, 2):
        place = 2 * n + 2 + (guard - _GUARDS)
        nodes[target, guard] = results[place]
        nodes[target, guard + 1] = s * results[place + 1]
    for i in range(n):
        nodes[target, first_x + i] = point[i]
        nodes[target, first_x + n + i] = s * results[n + i]
    return True


@_inlined
def _changes_sign(nodes: Array, one: int, other: int, column: int) -> bool:
    return (nodes[one, column] > 0.0) != (nodes[other, column] > 0.0)


@_inlined
def _safeguarded(log_s: float, a: float, b: float, trial: int) -> float:
    """The proposed `log_s`, or the middle of the bracket (a, b) when it is time to bisect."""
    if not a < log_s < b or trial % _BISECT_EVERY == _BISECT_EVERY - 1:
        return 0.5 * (a + b)
    return log_s


@_inlined
def _free_row(first: int, low: int, high: int) -> int:
    """The first row from `first` on that holds neither end of a bracket."""
    row = first
    while row == low or row == high:  # noqa: SIM109
        row += 1
    return row


@_inlined
def _tolerance_for(newton_step: float) -> float:
    """The corrector need be no more exact than the search that it serves."""
    if abs(newton_step) > _FAR_FROM_ZERO:
        return _LOOSE
    return _MEDIUM if abs(newton_step) > _NEAR_ZERO else _TIGHT


@_inlined
def _find_root(curve: Curve, nodes: Array, low: int, high: int) -> int:
    """The node in a bracket at which log g is zero, by Newton's method in log s; or _FAILED."""
    latest = high if abs(nodes[high, _LOG_G]) < abs(nodes[low, _LOG_G]) else low
    for trial in range(_MOST_TRIALS):
        a, b, log_g = nodes[low, _LOG_S], nodes[high, _LOG_S], nodes[latest, _LOG_G]
        step = -log_g / nodes[latest, _SLOPE]
        if trial > 0 and (abs(step) < _ROOT_TOLERANCE or abs(log_g) < _ROUNDING_OF_LOG_G):
            return latest
        if b - a < _COLLAPSED * _ROOT_TOLERANCE:
            return latest if abs(log_g) < _LEAST_JUMP else _FAILED
        log_s = _safeguarded(nodes[latest, _LOG_S] + step, a, b, trial)
        nearer = low if log_s - a < b - log_s else high
        latest = _free_row(np.int64(_ZERO_ROWS), low, high)
        if not _solve_node(curve, nodes, nearer, latest, log_s, _tolerance_for(step)):
            return _FAILED
        if _changes_sign(nodes, low, latest, np.int64(_LOG_G)):
            high = latest
        else:
            low = latest
    return _FAILED


@_inlined
def _find_corner(curve: Curve, nodes: Array, low: int, high: int, guard: int) -> int:
    """The node in a bracket at which column `guard` is zero, by Newton's method; or _FAILED.

    It starts and always predicts from the low end, whose slopes lead to the corner.
    """
    latest = low
    for trial in range(_MOST_TRIALS):
        a, b = nodes[low, _LOG_S], nodes[high, _LOG_S]
        step = -nodes[latest, guard] / nodes[latest, guard + 1]
        if trial > 0 and abs(step) < _CORNER_TOLERANCE:
            return latest
        if b - a < _COLLAPSED * _CORNER_TOLERANCE:
            return latest
        # Newton's method in s itself gives s (1 + step), which serves while it is positive.
        log_step = step if step <= -1.0 else math.log1p(step)
        log_s = _safeguarded(nodes[latest, _LOG_S] + log_step, a, b, trial)
        latest = _free_row(np.int64(_ZERO_ROWS), low, high)
        if not _solve_node(curve, nodes, low, latest, log_s, _tolerance_for(step)):
            return _FAILED
        if _changes_sign(nodes, low, latest, guard):
            high = latest
        else:
            low = latest
    return _FAILED


@_inlined
def _may_hide_pair(nodes: Array, left: int, right: int) -> bool:
    """Whether log g heads for zero at `left`, and away from it on the same side at `right`."""
    heads_for_zero = (nodes[left, _LOG_G] > 0.0) != (nodes[left, _SLOPE] > 0.0)
    turns = _changes_sign(nodes, left, right, np.int64(_SLOPE))
    return turns and heads_for_zero and not _changes_sign(nodes, left, right, np.int64(_LOG_G))


@_inlined
def _split_pair(curve: Curve, nodes: Array, left: int, right: int) -> int:
    """A node between the two roots that an extremum hides, any node if it hides none, or _FAILED.

    Each trial is where the tangents at the ends of the bracket (a, b) meet. With f = log g, that is
    a + (f(b) - f(a) - f'(b) (b - a)) / (f'(a) - f'(b)).
    """
    low, high, latest = left, right, left
    for trial in range(_MOST_TRIALS):
        a, f_a, slope_a = nodes[low, _LOG_S], nodes[low, _LOG_G], nodes[low, _SLOPE]
        b, f_b, slope_b = nodes[high, _LOG_S], nodes[high, _LOG_G], nodes[high, _SLOPE]
        # A convex or concave f is steepest at an end, which bounds its change in the bracket.
        most_change = (b - a) * max(abs(slope_a), abs(slope_b))
        if min(abs(f_a), abs(f_b)) > most_change or b - a < _EXTREMUM_TOLERANCE:
            return latest
        meeting = a + (f_b - f_a - slope_b * (b - a)) / (slope_a - slope_b)
        log_s = _safeguarded(meeting, a, b, trial)
        nearer = low if log_s - a < b - log_s else high
        latest = _free_row(np.int64(_EXTREMUM_ROWS), low, high)
        if not _solve_node(curve, nodes, nearer, latest, log_s, _LOOSE):
            return _FAILED
        if _changes_sign(nodes, left, latest, np.int64(_LOG_G)):
            return latest
        if _changes_sign(nodes, low, latest, np.int64(_SLOPE)):
            high = latest
        else:
            low = latest
    return _FAILED


@_inlined
def _try_step(curve: Curve, nodes: Array, old: int, step: float) -> float:
    """Fill in the node after `old`: `step` further on, or just before the first corner on the way.

    Returns that corner's log s, _NO_CORNER or _STEP_FAILED.
    """
    new, start = old + 1, nodes[old, _LOG_S]
    if not _solve_node(curve, nodes, old, new, start + step, _LOOSE):
        return _STEP_FAILED
    corner = _NO_CORNER
    first_x = nodes.shape[1] - 2 * len(curve[-1])
    for guard in range(_GUARDS, first_x, 2):
        if _changes_sign(nodes, old, new, guard):
            found = _find_corner(curve, nodes, old, new, guard)
            corner = _STEP_FAILED if found == _FAILED else min(corner, nodes[found, _LOG_S])
    if math.isfinite(corner):
        before = max(start, corner - _CORNER_OFFSET)
        if not _solve_node(curve, nodes, old, new, before, _MEDIUM):
            return _STEP_FAILED
    return corner


@_inlined
def _proposed_step(slope: float, in_tail: bool) -> float:
    """Where log g is flat its slope grows in proportion to s, so go to where it is noticeable."""
    if in_tail:
        return _LONGEST_STEP
    to_noticeable = math.log(_NOTICEABLE_SLOPE / (abs(slope) + _TINY_SLOPE))
    return min(_LONGEST_STEP, max(_USUAL_STEP, to_noticeable))


@_inlined
def _allowed_deviation(taken: float, in_tail: bool) -> float:
    if in_tail:
        return _TAIL_DEVIATION
    return _LONG_STEP_DEVIATION if taken > _ABOVE_USUAL else _USUAL_DEVIATION


@_inlined
def _trace(curve: Curve, nodes: Array, last_log_s: float) -> int:
    """Continue from node 0 until in the tail and past `last_log_s`. The node count, or _FAILED.

    With f = log g, a step of length h from a to b is judged by its deviation from the tangent,
    |f(b) - f(a) - h f'(a)| + |f'(b) - f'(a)|, and retried shorter if that is too large.
    """
    new, limit = np.int64(1), _LONGEST_STEP
    while new + 2 < _MOST_NODES:
        old = new - 1
        log_s, log_g, slope = nodes[old, _LOG_S], nodes[old, _LOG_G], nodes[old, _SLOPE]
        in_tail = log_g < _TAIL_LOG_G and slope < _TAIL_SLOPE
        if in_tail and log_s > last_log_s:
            return int(new)
        step = min(_proposed_step(slope, in_tail), limit)
        while True:
            corner = _try_step(curve, nodes, old, step)
            if corner != _STEP_FAILED:
                taken = nodes[new, _LOG_S] - log_s
                deviation = abs(nodes[new, _LOG_G] - log_g - slope * taken)
                deviation += abs(nodes[new, _SLOPE] - slope)
                allowed = _allowed_deviation(taken, in_tail)
                if taken < _ALWAYS_ACCEPTED or deviation < allowed:
                    break
            step *= _RETRY_FACTOR
            if step < _SHORTEST_STEP:
                return _FAILED
        if corner != _NO_CORNER:
            if not _solve_node(curve, nodes, new, new + 1, corner + _CORNER_OFFSET, _PAST_CORNER):
                return _FAILED
            new += 1
            limit = _STEP_AFTER_CORNER
        elif taken < _BELOW_USUAL:
            # The curve bends here. Take the deviation to be proportional to the step, and aim
            # just below what is allowed.
            limit = max(_LEAST_LIMIT, _SAFETY * taken * allowed / deviation)
        else:
            limit = _LONGEST_STEP
        new += 1
    return _FAILED


@_inlined
def _collect_roots(curve: Curve, nodes: Array, count: int, roots: Array, member: int) -> int:
    """Write the x of each root among `count` nodes to `roots[member]`. Their number, or _FAILED."""
    n, found = roots.shape[2], 0
    first_x = nodes.shape[1] - 2 * n
    for left in range(count - 1):
        middle, right = left, left + 1
        if _may_hide_pair(nodes, left, right):
            middle = _split_pair(curve, nodes, left, right)
            if middle == _FAILED:
                return _FAILED
        for low, high in ((left, middle), (middle, right)):
            if _changes_sign(nodes, low, high, np.int64(_LOG_G)):
                root = _find_root(curve, nodes, low, high)
                if root == _FAILED or found == roots.shape[1]:
                    return _FAILED
                for i in range(n):
                    roots[member, found, i] = nodes[root, first_x + i]
                found += 1
    return found


@_entry_point
def scan(
    curve: Curve,
    nodes: Array,  # scratch, of `node_shape`
    parameters: Array,  # members x parameters
    starts: Array,  # members x n: a guess of x at the first s
    spans: Array,  # members x 2: the first log s, and one that the scan must pass
    roots: Array,  # members x most roots x n
    counts: NDArray[np.int64],
) -> None:
    """For each member, write the x of each root to `roots`, in order of s, and their number to
    `counts`. The number is -1 if the scan fails or `roots` is too short."""
    point, n = curve[2], starts.shape[1]
    first_node, first_x = np.int64(0), nodes.shape[1] - 2 * n
    for member in range(len(starts)):
        for i in range(parameters.shape[1]):
            point[n + 1 + i] = parameters[member, i]
        # With no slope, the first node predicts the guess itself.
        nodes[first_node, _LOG_S] = spans[member, 0]
        for i in range(n):
            nodes[first_node, first_x + i] = starts[member, i]
            nodes[first_node, first_x + n + i] = 0.0
        counts[member] = _FAILED
        if _solve_node(curve, nodes, first_node, first_node, spans[member, 0], _LOOSE):
            count = _trace(curve, nodes, spans[member, 1])
            if count != _FAILED:
                counts[member] = _collect_roots(curve, nodes, count, roots, member)

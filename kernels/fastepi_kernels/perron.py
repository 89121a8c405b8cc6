"""A kernel for the spectral radius of small nonnegative matrices, proved to lie between bounds.

For any positive v, the radius of K lies between the least and the greatest of (K v) / v (Collatz
and Wielandt). Noda's iteration closes that gap quadratically, even where the two largest
eigenvalues are close, as with weakly linked places: it solves (upper bound - K) w = v, which needs
no pivoting.
"""

from __future__ import annotations

import math

from .abi import Frame, Tape
from .staging.emitter import Emitter, Memory, Scalars
from .staging.lanes import Int, Lanes, Mask
from .staging.tape import TapeEvaluator

_TOLERANCE = 1e-12  # between the bounds, relative
_MOST_STEPS = 24
_SHIFT = 1 + 0.1 * _TOLERANCE  # times the upper bound, so that the shifted matrix is never singular
_RESCALE = 1e-6  # an iteration magnifies the vector, and many would overflow
_LEAST_ENTRY = 1e-250  # of a vector that still counts as positive


def emit_largest_root(e: Emitter, frame: Scalars, tape: Tape, sizes: tuple[int, ...]) -> None:
    """The tape gives a number and then matrices of `sizes`; RESULTS gets the greatest of that
    number and their radii, or NaN where the bounds do not meet, as for a reducible matrix.

    Group `p` is a member's row of ROWS, which has VARIED columns, and group `base` is BASE. DATA
    holds a positive vector for each matrix, to start from.
    """
    width, count, columns = e.unit.width, frame.integer(Frame.MEMBERS), frame.integer(Frame.VARIED)
    rows, base, starts, results = (
        e.scalars_at(frame.integer(place))
        for place in (Frame.ROWS, Frame.BASE, Frame.DATA, Frame.RESULTS)
    )
    tapes = TapeEvaluator(e, e.scalars_at(frame.integer(Frame.MATRICES)))
    read = sorted(tape.reads("p"))
    loaded, computed = e.memory(len(read)), e.memory(len(tape.outputs))
    for first, filled in e.batches(count):
        for lane in e.count(0, width):
            # Spare lanes in the last batch repeat its members.
            member = first + Int(e.builder, e.builder.urem(lane.value, filled.value))
            for slot, column in enumerate(read):
                loaded.scalars(slot)[lane] = rows[member * columns + column]
        groups = {"p": lambda column: loaded[read.index(column)], "base": base.splat}
        for slot, value in enumerate(tapes.evaluate(tape, groups)):
            computed[slot] = value
        entry, start = 1, 0
        for size in sizes:
            vector = e.memory(size)
            for i in e.count(0, size):
                vector[i] = starts.splat(i + start)
            root = _radius(e, Memory(e.unit, computed.address(entry)), vector, size)
            computed[0] = (computed[0].is_nan() | (computed[0] > root)).select(computed[0], root)
            entry, start = entry + size * size, start + size
        for lane in e.count(0, filled):
            results[first + lane] = computed.scalars(0)[lane]


def _radius(e: Emitter, matrix: Memory, vector: Memory, size: int) -> Lanes:
    """Noda's iteration. A lane keeps its first converged value, whatever its neighbours need."""
    found, pending = e.lanes_variable(math.nan), e.mask_variable(True)
    steps = e.int_variable(0)
    with e.loop() as require:
        low, high, valid = _collatz_wielandt_bounds(e, matrix, vector, size)
        converged = high - low <= high * _TOLERANCE
        found.set_where(pending.get() & valid & converged, (low + high) * 0.5)
        pending.set(pending.get() & valid & ~converged)
        require(pending.get().any())
        require(steps.get() < _MOST_STEPS)
        _inverse_iteration(e, matrix, high * _SHIFT, vector, size)
        steps.set(steps.get() + 1)
    return found.get()


def _collatz_wielandt_bounds(
    e: Emitter, matrix: Memory, vector: Memory, size: int
) -> tuple[Lanes, Lanes, Mask]:
    low, high, valid = e.lanes_variable(math.inf), e.lanes_variable(0.0), e.mask_variable(True)
    for i in e.count(0, size):
        image = e.unit.lanes(0.0)
        for j in range(size):
            image = matrix[i * size + j].fma(vector[j], image)
        ratio = image / vector[i]
        valid.set(valid.get() & (vector[i] > _LEAST_ENTRY) & ratio.is_finite())
        low.set(low.get().at_most(ratio))
        high.set(high.get().at_least(ratio))
    return low.get(), high.get(), valid.get()


def _inverse_iteration(e: Emitter, matrix: Memory, shift: Lanes, vector: Memory, size: int) -> None:
    """Replace `vector` by a multiple of the solution of (shift - matrix) w = vector.

    Gaussian elimination by rows, which carries the one right-hand side along and keeps no L.
    """
    work = e.memory(size * size)
    for entry in e.count(0, size * size):
        work[entry] = -matrix[entry]
    for i in e.count(0, size):
        work[i * (size + 1)] += shift
        vector[i] *= shift * _RESCALE
    for k in e.count(0, size):
        work[k * (size + 1)] = inverse = 1.0 / work[k * (size + 1)]
        for i in e.count(k + 1, size):
            factor = -work[i * size + k] * inverse
            for j in e.count(k + 1, size):
                work[i * size + j] = factor.fma(work[k * size + j], work[i * size + j])
            vector[i] = factor.fma(vector[k], vector[i])
    for back in e.count(0, size):
        i = size - 1 - back
        rest = e.lanes_variable(vector[i])
        for j in e.count(i + 1, size):
            rest.set((-work[i * size + j]).fma(vector[j], rest.get()))
        vector[i] = rest.get() * work[i * (size + 1)]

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
from .staging.tape import Player

_GAP = 1e-12  # between the bounds, relative
_MOST_STEPS = 24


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
    player = Player(e, e.scalars_at(frame.integer(Frame.MATRICES)))
    read = sorted({step[2] for step in tape.steps if step[:2] == ("load", "p")})
    loaded, computed = e.memory(len(read)), e.memory(len(tape.outputs))
    for first, filled in e.batches(count):
        for lane in e.count(0, width):
            member = first + Int(e.builder, e.builder.urem(lane.value, filled.value))
            for slot, column in enumerate(read):
                loaded.scalars(slot)[lane] = rows[member * columns + column]
        groups = {"p": lambda column: loaded[read.index(column)], "base": base.splat}
        for slot, value in enumerate(player.play(tape, groups)):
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
    """A lane's first answer stands, so that none depends on the members beside it."""
    found, pending = e.lanes_variable(math.nan), e.mask_variable(True)
    steps = e.int_variable(0)
    with e.loop() as require:
        low, high, sound = _bounds(e, matrix, vector, size)
        met = high - low <= high * _GAP
        found.set_where(pending.get() & sound & met, (low + high) * 0.5)
        pending.set(pending.get() & sound & ~met)
        require(pending.get().any())
        require(steps.get() < _MOST_STEPS)
        _improve(e, matrix, high * (1 + 0.1 * _GAP), vector, size)
        steps.set(steps.get() + 1)
    return found.get()


def _bounds(e: Emitter, matrix: Memory, vector: Memory, size: int) -> tuple[Lanes, Lanes, Mask]:
    low, high, sound = e.lanes_variable(math.inf), e.lanes_variable(0.0), e.mask_variable(True)
    for i in e.count(0, size):
        image = e.unit.lanes(0.0)
        for j in range(size):
            image = matrix[i * size + j].fma(vector[j], image)
        ratio = image / vector[i]
        sound.set(sound.get() & (vector[i] > 1e-250) & ratio.is_finite())
        low.set(low.get().at_most(ratio))
        high.set(high.get().at_least(ratio))
    return low.get(), high.get(), sound.get()


def _improve(e: Emitter, matrix: Memory, shift: Lanes, vector: Memory, size: int) -> None:
    """Replace `vector` by a multiple of the solution of (shift - matrix) w = vector."""
    work = e.memory(size * size)
    for entry in e.count(0, size * size):
        work[entry] = -matrix[entry]
    for i in e.count(0, size):
        work[i * (size + 1)] += shift
        vector[i] *= shift * 1e-6  # so that many steps do not overflow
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

"""A kernel that evaluates one tape at one point, for searches that cannot keep lanes in step."""

from __future__ import annotations

from .emitter import Emitter, Scalars
from .lanes import I32, Unit
from .system import Frame, Tape
from .tape import Player


def emit_single(e: Emitter, frame: Scalars, tape: Tape) -> None:
    """ROWS holds the inputs, read as group `p`; RESULTS gets the outputs."""
    e.unit = Unit(e.builder, 1)
    point = e.scalars_at(frame.integer(Frame.ROWS))
    results = e.scalars_at(frame.integer(Frame.RESULTS))
    player = Player(e, e.scalars_at(frame.integer(Frame.MATRICES)))
    for slot, value in enumerate(player.play(tape, {"p": point.splat})):
        results[slot] = e.builder.extract_element(value.value, I32(0))

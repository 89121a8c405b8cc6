"""A kernel that evaluates one tape at many points."""

from __future__ import annotations

from .emitter import Emitter, Scalars
from .system import Frame, Tape
from .tape import Player


def emit_evaluator(e: Emitter, frame: Scalars, tape: Tape, inputs: int) -> None:
    """ROWS holds MEMBERS x inputs, read as group `p`; RESULTS gets MEMBERS x outputs."""
    outputs = len(tape.outputs)
    count = frame.integer(Frame.MEMBERS)
    rows = e.scalars_at(frame.integer(Frame.ROWS))
    results = e.scalars_at(frame.integer(Frame.RESULTS))
    player = Player(e, e.scalars_at(frame.integer(Frame.MATRICES)))
    loaded, computed = e.memory(inputs), e.memory(outputs)
    for first, filled in e.batches(count):
        for lane in e.count(0, filled):
            for i in e.count(0, inputs):
                loaded.scalars(i)[lane] = rows[(first + lane) * inputs + i]
        for slot, value in enumerate(player.play(tape, {"p": loaded.__getitem__})):
            computed[slot] = value
        for lane in e.count(0, filled):
            for i in e.count(0, outputs):
                results[(first + lane) * outputs + i] = computed.scalars(i)[lane]

"""Kernels that evaluate one tape: at many points on lanes, or at one point."""

from __future__ import annotations

from .abi import Frame, Tape
from .staging.emitter import Emitter, Scalars
from .staging.lanes import I32, Unit
from .staging.tape import TapeEvaluator


def emit_evaluator(e: Emitter, frame: Scalars, tape: Tape, inputs: int) -> None:
    """ROWS holds MEMBERS x inputs, read as group `p`; RESULTS gets MEMBERS x outputs."""
    outputs = len(tape.outputs)
    count = frame.integer(Frame.MEMBERS)
    rows = e.scalars_at(frame.integer(Frame.ROWS))
    results = e.scalars_at(frame.integer(Frame.RESULTS))
    tapes = TapeEvaluator(e, e.scalars_at(frame.integer(Frame.MATRICES)))
    loaded, computed = e.memory(inputs), e.memory(outputs)
    for first, filled in e.batches(count):
        for lane in e.count(0, filled):
            for i in e.count(0, inputs):
                loaded.scalars(i)[lane] = rows[(first + lane) * inputs + i]
        for slot, value in enumerate(tapes.evaluate(tape, {"p": loaded.__getitem__})):
            computed[slot] = value
        for lane in e.count(0, filled):
            for i in e.count(0, outputs):
                results[(first + lane) * outputs + i] = computed.scalars(i)[lane]


def emit_single(e: Emitter, frame: Scalars, tape: Tape) -> None:
    """ROWS holds the inputs, read as group `p`; RESULTS gets the outputs."""
    e.unit = Unit(e.builder, 1)
    point = e.scalars_at(frame.integer(Frame.ROWS))
    results = e.scalars_at(frame.integer(Frame.RESULTS))
    tapes = TapeEvaluator(e, e.scalars_at(frame.integer(Frame.MATRICES)))
    for slot, value in enumerate(tapes.evaluate(tape, {"p": point.splat})):
        results[slot] = e.builder.extract_element(value.value, I32(0))

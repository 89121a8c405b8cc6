"""The search for the next time at which a function of time alone switches.

A tape tells how far past a time no switch can fall, looking a given span ahead. Advancing by that
much never passes a switch, lands on a linear one at once, and closes in on any other as Newton's
method does. Each trial lies a little further on, to see whether the switch has come.
"""

from __future__ import annotations

from collections.abc import Mapping

from ..abi import Frame, Tape
from ..staging.emitter import Emitter, Scalars
from ..staging.lanes import I32, Lanes, Mask
from ..staging.tape import Reader, TapeEvaluator

_RESOLUTION, _RESOLUTION_AT_START = 2.0**-47, 2.0**-60  # of the time so far, and of the run
# Where the bounds say little, as of two sides that are equal throughout, trials move further on
# each time, up to this share of the run.
_OVERSHOOT_GROWTH, _MOST_OVERSHOOT = 1.25, 1e-5
_SPAN_PER_REACH, _SPAN_SHRINKAGE = 2.0, 1 / 6
_ROUND_TIMES = 1024.0  # a switch within rounding of a multiple of 1 / this falls exactly on it


def next_switch(
    tapes: TapeEvaluator,
    reaches: Tape,
    groups: Mapping[str, Reader],
    lanes: Mask,
    t: Lanes,
    limit: Lanes,
    end: Lanes,
) -> Lanes:
    """In each of `lanes`, the first switch after `t`, or `limit` if none is clearly before it."""
    e = tapes.emitter

    def resolution(time: Lanes) -> Lanes:
        return time.fma(_RESOLUTION, end * _RESOLUTION_AT_START)

    start = resolution(t).fma(4.0, t)  # past whatever switched at t
    trial, clear, stop = e.lanes_variable(start), e.lanes_variable(start), e.lanes_variable(limit)
    span, overshoot = e.lanes_variable(limit - t), e.lanes_variable(0.0)
    searching = e.mask_variable(lanes & (start < limit))
    with e.loop() as require:
        active, time, ahead = searching.get(), trial.get(), span.get()
        require(active.any())
        readers = {"mid": lambda _: start, "t": lambda _: time, "span": lambda _: ahead}
        reach = ahead
        for own in tapes.evaluate(reaches, {**groups, **readers}):
            reach = own.at_most(reach)
        switched = reach < 0.0
        stop.set_where(active & switched, time)
        clear.set_where(active & ~switched, time + reach)
        least, left = resolution(clear.get()), stop.get() - clear.get()
        searching.set(active & (left > least * 2.0))
        grown = (overshoot.get() * _OVERSHOOT_GROWTH).at_most(end * _MOST_OVERSHOOT)
        overshoot.set(grown.at_least(least))
        trial.set(clear.get() + overshoot.get().at_most(left * 0.5))
        useful = reach.at_least(overshoot.get()) * _SPAN_PER_REACH
        span.set(useful.at_least(ahead * _SPAN_SHRINKAGE))
    found = stop.get()
    rounded = found.fma(_ROUND_TIMES, 0.5).floor() * (1 / _ROUND_TIMES)
    near = (abs(rounded - found) < resolution(found) * 3.0) & (found < limit) & (rounded > t)
    return near.select(rounded.at_most(limit), found)


def emit_next_switch(e: Emitter, frame: Scalars, reaches: Tape) -> None:
    """ROWS holds a time and the end of the run; RESULTS gets the next switch, or the end."""
    given = e.scalars_at(frame.integer(Frame.ROWS))
    tapes = TapeEvaluator(e, e.scalars_at(frame.integer(Frame.MATRICES)))
    t, end = given.splat(0), given.splat(1)
    found = next_switch(tapes, reaches, {}, e.unit.mask(True), t, end, end)
    e.scalars_at(frame.integer(Frame.RESULTS))[0] = e.builder.extract_element(found.value, I32(0))

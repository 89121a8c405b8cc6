"""The queue of members: a lane that finishes writes its results and takes the next."""

from __future__ import annotations

from collections.abc import Sequence

from ..abi import Frame
from ..staging.emitter import Emitter, Scalars
from ..staging.lanes import I64, Lanes, Mask


class MemberQueue:
    def __init__(self, e: Emitter, frame: Scalars, inputs: int) -> None:
        self._e = e
        self._count = frame.integer(Frame.MEMBERS)
        self._varied = frame.integer(Frame.VARIED)
        self._varied_inputs = e.scalars_at(frame.integer(Frame.VARIED_INPUTS), I64)
        self._rows = e.scalars_at(frame.integer(Frame.ROWS))
        self._results = e.scalars_at(frame.integer(Frame.RESULTS))
        self._taken = e.int_variable(0)
        self._held = e.memory(1)
        self.inputs = e.memory(inputs)
        base = e.scalars_at(frame.integer(Frame.BASE))
        for i in e.count(0, inputs):
            self.inputs[i] = base.splat(i)

    def held(self) -> Lanes:
        """Each lane's member; one past the last for an idle lane."""
        return self._held[0]

    def take(self, free: Mask) -> Mask:
        """Fill the free lanes while members remain, and return the lanes that hold one."""
        e = self._e
        held, inputs = self._held.scalars(), self.inputs.scalars()
        for lane in e.each_lane(free):
            member = self._taken.get()
            held[lane] = e.to_double(member)
            with e.when(member < self._count):
                for column in e.count(0, self._varied):
                    place = self._varied_inputs.integer(column) * e.unit.width + lane
                    inputs[place] = self._rows[member * self._varied + column]
                self._taken.set(member + 1)
        return self.held() < e.unit.splat(e.to_double(self._count))

    def write(self, done: Mask, results: Sequence[Lanes]) -> None:
        e = self._e
        buffer = e.memory(len(results))
        for row, value in enumerate(results):
            buffer[row] = value
        for lane in e.each_lane(done):
            member = e.to_integer(self._held.scalars()[lane])
            for result in e.count(0, len(results)):
                self._results[result * self._count + member] = buffer.scalars(result)[lane]

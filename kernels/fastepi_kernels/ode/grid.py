"""Folds and series on the output grid, taken from the dense output of each step."""

from __future__ import annotations

from collections.abc import Sequence

from ..abi import Frame
from ..staging.emitter import Block, Scalars
from ..staging.lanes import I64, Index, Int, Lanes, Mask
from .rhs import RightHandSide
from .step import Step, interpolate

# Adding 2^52 to a whole number leaves it in the mantissa's bits.
_TWO_52, _MANTISSA = 2.0**52, (1 << 52) - 1


class OutputGrid:
    """A step owns the grid points in [t, t + h); the last point is taken when the member ends."""

    def __init__(self, rhs: RightHandSide, frame: Scalars, end: Lanes) -> None:
        self._rhs, self._system = rhs, rhs.system
        self._e = e = rhs.e
        self._points = frame.integer(Frame.POINTS)
        self._last = e.unit.splat(e.to_double(self._points - 1))
        self._spacing = end / self._last
        self._data = e.scalars_at(frame.integer(Frame.DATA))
        self._series = e.scalars_at(frame.integer(Frame.SERIES))
        self._series_size = (frame.integer(Frame.MEMBERS) + 1) * self._points
        self._next_point = e.lanes_variable(0.0)
        self._series_start = e.lanes_variable(0.0)
        self.folds = e.memory(self._system.folds)
        # The integral from the step's start back to the last grid point. Keeping no running
        # total preserves the relative accuracy of a day's count long after the peak.
        self._day_starts = e.memory(len(self._system.dailies))
        self.wanted = sorted(self._system.grid.reads("y")) + list(self._system.dailies)

    def begin(self, fresh: Mask, member: Lanes, folds: Sequence[Lanes]) -> None:
        self._next_point.set_where(fresh, 0.0)
        self._series_start.set(member * (self._last + 1.0))
        for i, value in enumerate(folds):
            self.folds.set_where(i, fresh, value)
        for i in range(len(self._system.dailies)):
            self._day_starts.set_where(i, fresh, 0.0)

    def due(self, accepted: Mask, t_new: Lanes) -> Mask:
        """The lanes whose step holds their next grid point."""
        point = self._next_point.get()
        return accepted & (point * self._spacing < t_new) & (point < self._last)

    def visit(self, terms: list[Block], accepted: Mask, t: Lanes, h: Lanes, t_new: Lanes) -> None:
        """Record every grid point in the step, from the dense output's `terms`."""
        rhs, e, system = self._rhs, self._e, self._system
        per_h = 1.0 / h
        folds = [e.lanes_variable(self.folds[i]) for i in range(system.folds)]
        with e.loop() as require:
            due = self.due(accepted, t_new)
            time = self._next_point.get() * self._spacing
            theta = (time - t) * per_h
            y = e.block(system.components)
            for i in rhs.each_of(self.wanted):
                y[i] = interpolate(rhs.y[i], [term[i] for term in terms], theta)
            daily = [y[i] - self._day_starts[slot] for slot, i in enumerate(system.dailies)]
            updated = self._record(time, y, daily, [fold.get() for fold in folds])
            for fold, value in zip(folds, updated, strict=True):
                fold.set_where(due, value)
            for slot, i in enumerate(system.dailies):
                self._day_starts.set_where(slot, due, y[i])
            self._next_point.set_where(due, self._next_point.get() + 1.0)
            require(self.due(accepted, t_new).any())
        for i, fold in enumerate(folds):
            self.folds[i] = fold.get()

    def advance(self, step: Step, accepted: Mask) -> None:
        """Measure the daily integrals from the start of the next step."""
        for slot, i in enumerate(self._system.dailies):
            self._day_starts.set_where(slot, accepted, self._day_starts[slot] - step.y[i])

    def finish(self, done: Mask, t: Lanes) -> None:
        daily = [0.0 - self._day_starts[slot] for slot in range(len(self._system.dailies))]
        folds = [self.folds[i] for i in range(self._system.folds)]
        for i, value in enumerate(self._record(t, self._rhs.y, daily, folds)):
            self.folds.set_where(i, done, value)

    def _record(self, t: Lanes, y: Block, daily: list[Lanes], folds: list[Lanes]) -> list[Lanes]:
        """Write the series at each lane's next point and return the updated folds."""
        outputs = self._rhs.evaluate(
            self._system.grid, t, y, daily=daily.__getitem__, fold=folds.__getitem__,
            datum=self._datum,
        )  # fmt: skip
        if self._system.series:
            self._scatter(self._rhs.store(outputs[self._system.folds :]))
        return outputs[: self._system.folds]

    def _indices(self, whole: Lanes) -> list[Int]:
        """Each lane's whole number as an integer."""
        e = self._e
        spilled = e.memory(1)
        spilled[0] = ((whole + _TWO_52).bits() & _MANTISSA).lanes()
        integers = Scalars(e.unit, spilled.pointer, I64)
        return [integers.integer(lane) for lane in range(e.unit.width)]

    def _datum(self, row: int) -> Lanes:
        """Gather a row of the data at each lane's next point."""
        e = self._e
        vector = e.unit.lanes(0.0).value
        for lane, point in enumerate(self._indices(self._next_point.get())):
            vector = e.builder.insert_element(
                vector, self._data[self._points * row + point], I64(lane)
            )
        return Lanes(e.unit, vector)

    def _scatter(self, values: Block) -> None:
        # No mask: a lane that is not due writes to a point that it will overwrite when it is.
        e = self._e
        places = self._indices(self._series_start.get() + self._next_point.get())
        series: Index
        for series in e.each(0, self._system.series):
            first, vector = self._series_size * series, values[series].value
            for lane, place in enumerate(places):
                self._series[first + place] = e.builder.extract_element(vector, I64(lane))

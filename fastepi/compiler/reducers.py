"""What to keep of a trajectory. Each request returns a symbol that names its result."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from ..expressions.graph import TIME, Expr, build, const, replace, symbols, where
from ..expressions.symbols import Generated, kind_of

Item = TypeVar("Item")

# Inputs that every kernel is offered besides the model's own.
RTOL, ATOL = Generated.RTOL.symbol(), Generated.ATOL.symbol()


def initial_input(state: str) -> Expr:
    """The input that holds a state's initial value, as opposed to the state itself."""
    return Generated.INITIAL.symbol(state)


def uses_daily(x: Expr) -> bool:
    """Whether x is known only on whole days, because `Reducers.daily` is part of it."""
    return Generated.DAILY in map(kind_of, symbols(x))


def uses_series(*exprs: Expr) -> bool:
    """Whether these have a value for each day, because `Reducers.series` is part of one."""
    return Generated.SERIES in map(kind_of, symbols(*exprs))


@dataclass
class Reducers:
    """Expressions given here are expanded: in input parameters, states and t.

    Those taken on the grid of whole days (`series`, `fold`) may also use `daily` and `datum`.
    """

    marks: list[tuple[Expr, Expr | None]] = field(default_factory=list)
    totals: list[Expr] = field(default_factory=list)
    peaks: list[Expr] = field(default_factory=list)
    dailies: list[Expr] = field(default_factory=list)
    stored: list[Expr] = field(default_factory=list)
    folds: list[tuple[Expr, Expr]] = field(default_factory=list)  # initial value, update
    needed_rtol: float = 1.0
    _known_folds: dict[tuple[Expr, ...], list[Expr]] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.marks or self.totals or self.peaks or self.stored or self.folds)

    @property
    def integrands(self) -> list[Expr]:
        return list(dict.fromkeys([*self.totals, *self.dailies]))

    def gated(self, gates: Sequence[Expr]) -> "Reducers":
        """With an input for each integrand. At 0 it is left out, and its daily values are NaN."""
        gate = dict(zip(self.integrands, gates, strict=True))
        dailies = {self.daily(x): where(gate[x], self.daily(x), math.nan) for x in self.dailies}
        return dataclasses.replace(
            self,
            totals=[where(gate[x], x, 0) for x in self.totals],
            dailies=[where(gate[x], x, 0) for x in self.dailies],
            stored=replace(self.stored, dailies, simplify=False),
            folds=[(start, replace([x], dailies, simplify=False)[0]) for start, x in self.folds],
        )

    def scalar_names(self) -> list[str]:
        """The results that are one number a member, in the order that a kernel writes them."""
        peak = (Generated.PEAK, Generated.PEAK_TIME)
        return [
            *(Generated.MARK.named(i) for i in range(len(self.marks))),
            *(Generated.TOTAL.named(i) for i in range(len(self.totals))),
            *(Generated.FOLD.named(i) for i in range(len(self.folds))),
            *(kind.named(i) for i in range(len(self.peaks)) for kind in peak),
        ]

    def series_names(self) -> list[str]:
        return [Generated.SERIES.named(i) for i in range(len(self.stored))]

    def final(self, x: Expr) -> Expr:
        return Generated.MARK.symbol(_index(self.marks, (x, None)))

    def at(self, x: Expr, time: Expr) -> Expr:
        return Generated.MARK.symbol(_index(self.marks, (x, time)))

    def total(self, x: Expr) -> Expr:
        return Generated.TOTAL.symbol(_index(self.totals, x))

    def peak(self, x: Expr) -> tuple[Expr, Expr]:
        """The largest value and its time."""
        index = _index(self.peaks, x)
        return Generated.PEAK.symbol(index), Generated.PEAK_TIME.symbol(index)

    def series(self, x: Expr) -> Expr:
        return Generated.SERIES.symbol(_index(self.stored, x))

    def daily(self, x: Expr) -> Expr:
        """For use on the grid: the integral of x over the past day, and 0 on day 0."""
        return Generated.DAILY.symbol(_index(self.dailies, x))

    def datum(self, row: int) -> Expr:
        """For use on the grid: today's entry in this row of the `data` that a run is given."""
        return Generated.DATUM.symbol(row)

    def fold(
        self, initial: Sequence[Expr | float], update: Callable[..., Sequence[Expr]]
    ) -> list[Expr]:
        """Carry values from day to day. `update` maps yesterday's to today's."""
        start = [const(value) for value in initial]
        before = [Generated.BEFORE.symbol(i) for i in range(len(start))]
        updates = update(*before)
        key = (*start, *updates)
        if key not in self._known_folds:
            own = [Generated.FOLD.symbol(len(self.folds) + i) for i in range(len(start))]
            renamed = replace(updates, dict(zip(before, own, strict=True)), simplify=False)
            self.folds += zip(start, renamed, strict=True)
            self._known_folds[key] = own
        return self._known_folds[key]

    def sum_days(self, x: Expr) -> Expr:
        """The sum of x over the grid."""
        return self.fold([0.0], lambda so_far: [so_far + x])[0]

    def on_day(self, x: Expr, day: Expr) -> Expr:
        return self.fold([float("nan")], lambda kept: [where(build("eq", TIME, day), x, kept)])[0]


def _index(items: list[Item], item: Item) -> int:
    if item not in items:
        items.append(item)
    return items.index(item)

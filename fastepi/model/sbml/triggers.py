"""When an event happens, as expressions in parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

from ...errors import InputError
from ...expressions.graph import COMPARISONS, ONE, ZERO, Expr, build, replace, symbols, walk, where
from ...expressions.lines import Line, crossing, gaps, lines
from .network import SbmlEvent

_BEFORE, _AT, _AFTER = -1, 0, 1


@dataclass(frozen=True)
class Moment:
    time: Expr
    just_after: bool  # as for `time > 4`: day 4 itself still has the old values
    rank: int  # the order among events at one time

    def precedes(self, other: Moment) -> Expr:
        on_a_tie = (self.just_after, self.rank) < (other.just_after, other.rank)
        return _earlier(self.time, other.time, on_a_tie)


@dataclass(frozen=True, eq=False)
class Firing:
    """One occasion on which an event may happen."""

    event: SbmlEvent
    condition: Expr
    reads: Moment
    writes: Moment


def both(*conditions: Expr) -> Expr:
    left = [condition for condition in dict.fromkeys(conditions) if condition is not ONE]
    if ZERO in left:
        return ZERO
    return reduce(lambda a, b: a & b, left) if left else ONE


def negated(condition: Expr) -> Expr:
    if condition.op in ("lt", "le"):
        return build("le" if condition.op == "lt" else "lt", *reversed(condition.args))
    return condition.args[0] if condition.op == "not" else ~condition


def _earlier(a: Expr, b: Expr, on_a_tie: bool) -> Expr:
    if a is b:
        return ONE if on_a_tie else ZERO
    return a <= b if on_a_tie else a < b


def firings(event: SbmlEvent, trigger: Expr, delay: Expr, rank: int) -> list[Firing]:
    """An event fires when its trigger, a function of t and parameters, turns from false to true."""
    clock = _Trigger(trigger)
    occasions = [(ZERO, False, clock.holds(ZERO, _AT))] if event.may_fire_at_start else []
    for i, time in enumerate(clock.times):
        before, at, after = (clock.holds(time, side) for side in (_BEFORE, _AT, _AFTER))
        is_new = both(*(build("ne", time, other) for other in clock.times[:i]))
        occasions.append((time, False, both(at, negated(before), time > 0, is_new)))
        occasions.append((time, True, both(after, negated(at), time >= 0, is_new)))
    if delay is not ZERO and not event.persistent and clock.may_turn_false():
        raise InputError('a delay that persistent="false" can cancel is not supported')
    found = []
    for time, just_after, condition in occasions:
        writes = Moment(time + delay, just_after, rank)
        reads = Moment(time, just_after, -1) if event.reads_when_triggered else writes
        if condition is not ZERO:
            found.append(Firing(event, condition, reads, writes))
    return found


class _Trigger:
    def __init__(self, expr: Expr) -> None:
        self.expr = expr
        self.switches: dict[Expr, Line] = {}  # each comparison's left side less its right
        known = lines([expr])
        for f in walk([expr]):
            if f.op in COMPARISONS:
                between = gaps(f, known)
                if len(between) == 1 and between[0][0] is not ZERO:
                    self.switches[f] = between[0]
        if "t" in symbols(*replace([expr], dict.fromkeys(self.switches, ONE), simplify=False)):
            raise InputError(
                "a trigger that is periodic or not linear in time is not supported; compare the "
                "time with parameters"
            )
        self.times = list(dict.fromkeys(map(crossing, self.switches.values())))

    def holds(self, time: Expr, side: int) -> Expr:
        """The trigger just before, at or just after `time`."""
        done: dict[Expr, Expr] = {}
        for f in walk([self.expr], stop=self.switches.__contains__):
            if f in self.switches:
                done[f] = self._compared(f, time, side)
                continue
            args = [done[arg] for arg in f.args]
            if f.op == "and":
                done[f] = both(*args)
            elif f.op == "or":
                done[f] = negated(both(*map(negated, args)))
            else:
                done[f] = build(f.op, *args) if args else f
        result = done[self.expr]
        return build("ne", result, ZERO) if result.op == "const" else result

    def may_turn_false(self) -> bool:
        return any(
            both(self.holds(time, side), negated(self.holds(time, side + 1))) is not ZERO
            for time in self.times
            for side in (_BEFORE, _AT)
        )

    def _compared(self, comparison: Expr, time: Expr, side: int) -> Expr:
        slope, level = self.switches[comparison]
        flip = crossing((slope, level))
        early, late = _earlier(time, flip, side == _BEFORE), _earlier(flip, time, side == _AFTER)
        equal = both(negated(early), negated(late))
        sloping = {
            "lt": where(slope > 0, early, late),
            "le": where(slope > 0, negated(late), negated(early)),
            "eq": equal,
            "ne": negated(equal),
        }[comparison.op]
        return where(build("eq", slope, 0), build(comparison.op, level, 0), sloping)

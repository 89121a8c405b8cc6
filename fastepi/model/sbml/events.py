"""SBML's events as a model's: changes of state at set times, and parameters that step."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from ...errors import InputError, located
from ...expressions.graph import (
    ONE,
    TIME,
    ZERO,
    Expr,
    build,
    evaluate,
    replace,
    substitute,
    sym,
    symbols,
    where,
)
from .network import Network, SbmlEvent
from .triggers import Firing, Moment, both, firings, negated

_INSTANT = 1e-13  # "just after" a time, as a share of it


@dataclass(frozen=True)
class Jump:
    name: str
    about: str
    at: Expr
    assignments: dict[str, Expr]


def drop_observers(net: Network) -> list[str]:
    """Take out events that states trigger, if all they do is note values that nothing reads.

    Returns a message for each. Any other event that the clock alone does not trigger is refused.
    """
    written, changing = net.written_out(), net.states | set(net.targets())
    observers = [
        event
        for event in net.events
        if changing.intersection(symbols(*replace([event.trigger], written)))
    ]
    kept = [event for event in net.events if event not in observers]
    essential = net.needed_by(
        [
            *map(sym, [*net.species, *net.states, *net.changes]),
            *net.derivatives.values(),
            *net.concentrations_in.values(),
            *(x for e in kept for x in (e.trigger, e.delay, *e.assignments.values())),
        ]
    )
    messages = []
    for event in observers:
        if essential.intersection(event.assignments):
            continue
        noted = set(event.assignments)
        lost = [n for n in (*net.initial, *net.formulas) if noted & net.needed_by([sym(n)])]
        net.events.remove(event)
        for name in lost:
            net.initial.pop(name, None)
            net.formulas.pop(name, None)
        for other in kept:
            other.assignments = {n: x for n, x in other.assignments.items() if n not in lost}
        messages.append(
            f"{event.place}: events triggered by a state are not supported, so "
            f"{', '.join(lost or noted)} is left out; no other value depends on it"
        )
    return messages


def schedule(net: Network, written: Mapping[Expr, Expr], changing: Collection[str]) -> list[Firing]:
    """Every firing, in the order that holds at one time. `written` has the formulas that vary."""

    def constant(expr: Expr, what: str, also: str | None = None) -> Expr:
        expr = replace([expr], written)[0]
        for name in symbols(expr):
            if name != also and (name == "t" or name in changing):
                kind = "the time" if name == "t" else repr(name)
                raise InputError(
                    f"only events at set times are supported, but its {what} depends on {kind}, "
                    "which is not a fixed parameter"
                )
        return expr

    def urgency(event: SbmlEvent) -> float:
        if event.priority is None:
            return -float("inf")
        with located(event.place):
            return _number(net, constant(event.priority, "priority"))

    found: list[Firing] = []
    for rank, event in enumerate(sorted(net.events, key=urgency, reverse=True)):
        with located(event.place):
            trigger, delay = constant(event.trigger, "trigger", "t"), constant(event.delay, "delay")
            if delay is not ZERO and _number(net, delay) < 0:
                raise InputError("its delay is negative")
            found += firings(event, trigger, delay, rank)
    return found


def _number(net: Network, expr: Expr) -> float:
    """A constant at the file's own values."""
    definitions = {sym(name): value for name, value in (net.initial | net.formulas).items()}
    for _ in definitions:
        if not symbols(expr):
            break
        expr = replace([expr], definitions)[0]
    return float(evaluate([expr], dict.fromkeys(symbols(expr), 0.0))[0])


class EventSchedule:
    """`stepped` names the parameters that events assign, and that stay parameters."""

    def __init__(
        self, net: Network, found: list[Firing], written: Mapping[Expr, Expr], stepped: list[str]
    ) -> None:
        self.net, self.written, self.stepped = net, written, stepped
        self.by_priority = found
        self.is_fixed = all(f.writes.time.op == "const" for f in found)
        self.firings = found
        if self.is_fixed:
            self.firings = sorted(found, key=lambda f: (f.writes.time.value, f.writes.just_after))
        self._assigned: dict[tuple[str, Firing, frozenset[Firing]], Expr] = {}
        sizes = net.amounts_in | net.concentrations_in
        self._sizes = dict(zip(sizes, replace(sizes.values(), written), strict=True))
        self._diluted = {event: self._diluted_by(event) for event in net.events}

    def _diluted_by(self, event: SbmlEvent) -> list[str]:
        """The concentrations under rate rules whose compartments `event` resizes."""
        reads = {name: set(symbols(self._sizes[name])) for name in self.net.concentrations_in}
        diluted = [name for name in reads if not reads[name].isdisjoint(event.assignments)]
        if any(read.intersection(diluted) for read in reads.values()):
            raise InputError(
                "it resizes a compartment whose size depends on a concentration in it, "
                "which is not supported",
                event.place,
            )
        return diluted

    def now(self, name: str) -> Expr:
        """A stepped parameter at time t."""
        return self._latest(
            name, lambda m: TIME > m.time if m.just_after else TIME >= m.time, frozenset()
        )

    def _latest(self, name: str, past: Callable[[Moment], Expr], later: frozenset[Firing]) -> Expr:
        """The value from the last firing that is `past`. Parameters may change their order."""
        value = sym(name)
        seen: dict[Firing, Expr] = {}
        for firing in self.firings:
            if name not in firing.event.assignments or firing in later:
                continue
            happened = both(firing.condition, past(firing.writes))
            if happened is ZERO:
                continue
            overwritten = [both(h, firing.writes.precedes(f.writes)) for f, h in seen.items()]
            stands = both(happened, *map(negated, overwritten))
            value = where(stands, self._value(name, firing, later), value)
            if not self.is_fixed:
                seen[firing] = happened
        return value

    def _value(self, name: str, firing: Firing, later: frozenset[Firing]) -> Expr:
        """What `firing` assigns to `name`, in terms of parameters and states."""
        key = (name, firing, later)
        if key not in self._assigned:
            expr = replace([firing.event.assignments[name]], self.written)[0]
            later = later if self.is_fixed else later | {firing}
            known = {
                sym(read): self._latest(read, lambda m: m.precedes(firing.reads), later)
                for read in symbols(expr)
                if read in self.stepped
            }
            self._assigned[key] = replace([expr], known | {TIME: firing.reads.time})[0]
        return self._assigned[key]

    def jumps(self) -> list[Jump]:
        """The changes of state. A value read before it is assigned waits in a state of its own."""
        net = self.net
        readings, jumps = [], []
        for firing in self.by_priority:
            event = firing.event
            states = [name for name in event.assignments if name in net.states]
            values = {name: self._value(name, firing, frozenset()) for name in states}
            held = {}
            for name, value in values.items():
                if self._goes_stale(firing, net.states.intersection(symbols(value))):
                    holder = net.names.fresh(f"{event.name}_{name}")
                    held[holder], values[name] = value, sym(holder)
                    net.initial[holder], net.details[holder] = ZERO, {"signed": True}
                    net.states.add(holder)
                    net.hidden.add(holder)
            if held:
                readings.append(Jump(f"{event.name}_reading", "", _at(firing, firing.reads), held))
            values |= self._keeping_amounts(firing, values)
            if values:
                jumps.append(Jump(event.name, event.about, _at(firing, firing.writes), values))
        return readings + jumps

    def _keeping_amounts(self, firing: Firing, values: Mapping[str, Expr]) -> dict[str, Expr]:
        """The states that follow from the sizes of compartments when `firing` writes `values`.

        A new concentration fills the old size, and is then diluted with the rest.
        """

        def size(name: str, new: Mapping[str, Expr]) -> Expr:
            before = {
                read: self._latest(read, lambda m: m.precedes(firing.writes), frozenset())
                for read in symbols(self._sizes[name])
                if read in self.stepped
            }
            return substitute([self._sizes[name]], {**before, **new})[0]

        stepping = [name for name in firing.event.assignments if name in self.stepped]
        kept = {n: x * size(n, {}) for n, x in values.items() if n in self.net.amounts_in}
        for name in self._diluted[firing.event]:
            new = {**values, **kept, **{n: self._value(n, firing, frozenset()) for n in stepping}}
            kept[name] = values.get(name, sym(name)) * size(name, {}) / size(name, new)
        return kept

    def _goes_stale(self, firing: Firing, read: set[str]) -> bool:
        """Whether the states in `read` may change between a firing's reading and writing."""
        if not read or firing.reads == firing.writes:
            return False
        return firing.reads.time is not firing.writes.time or any(
            both(firing.reads.precedes(other.writes), other.writes.precedes(firing.writes))
            is not ZERO
            for other in self.firings
            if read.intersection([*other.event.assignments, *self._diluted[other.event]])
        )


def _at(firing: Firing, moment: Moment) -> Expr:
    """The time of `moment`; or, if the firing does not happen, one before any run starts."""
    time = moment.time
    if moment.just_after:
        time = time + _INSTANT * build("max", time, ONE)
    return where(firing.condition, time, -1)

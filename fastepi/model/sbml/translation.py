"""From a `Network` to the tables of a model file."""

import math
from collections.abc import Iterable
from typing import Any

from ...errors import InputError
from ...expressions.graph import TIME, ZERO, Expr, const, node, replace, sym, symbols, walk
from ...expressions.text import to_text
from ..events import MARK, NOW
from .events import EventSchedule, schedule
from .names import Names
from .network import Network

_MISSING = const(math.nan)
# Stepped values that read each other are written out for every order that their events can take.
_MOST_REORDERED, _MOST_CHAINED = 5, 40
# Well inside what the parser takes.
_DEEPEST, _LONGEST = 30, 2000
_OPERATOR_LENGTH = 5  # characters, roughly, with its spaces and brackets


def translate(net: Network) -> dict[str, Any]:
    _drop_valueless(net)
    _add_states(net)
    changing = net.states | set(net.targets())
    everything = net.written_out()
    varying = [n for n in net.formulas if ({"t"} | changing) & set(symbols(everything[sym(n)]))]
    written = net.written_out(varying)
    found = schedule(net, written, changing)
    stepped = [name for name in net.targets() if name not in net.states]
    timeline = EventSchedule(net, found, written, stepped)
    jumps = timeline.jumps()
    now = {sym(name): sym(net.names.fresh(name + NOW)) for name in stepped}
    text = _Text(net.names)

    def running(expr: Expr) -> str | float:
        return text(replace([expr], now)[0])

    def entry(name: str, *keys: str, **own: Any) -> dict[str, Any]:
        details = net.details.get(name, {})
        return own | {key: details[key] for key in ("about", *keys) if details.get(key, "") != ""}

    parameters, states, lets, flows = {}, {}, {}, {}
    for name, expr in net.initial.items():
        value = text(replace(replace([expr], written), {TIME: ZERO})[0])
        if name in net.states:
            states[name] = entry(name, "mark", "signed", value=value)
        else:
            parameters[name] = entry(name, "mark", "range", value=value)
    for name, expr in net.formulas.items():
        if name in net.changes:
            flows[name] = entry(name, "infection", **_ends(net.changes[name]), rate=running(expr))
        elif sym(name) in written or name in net.lets:
            lets[name] = running(expr)
        else:
            parameters[name] = entry(name, "mark", "range", value=text(expr))
    for name in stepped:
        marked = net.names.fresh(name + MARK)
        lets |= {now[sym(name)].value: marked, marked: text(timeline.now(name))}
    event_names = Names([])
    events = {
        event_names.fresh(jump.name): {
            "at": text(jump.at),
            "set": {name: text(value) for name, value in jump.assignments.items()},
            "about": jump.about,
        }
        for jump in jumps
    }
    equations = {name: running(expr) for name, expr in net.derivatives.items()}
    tables: dict[str, Any] = {
        "name": net.name, "about": net.about, "parameters": parameters, "states": states,
        "let": lets | text.parts, "flows": flows, "equations": equations, "events": events,
    }  # fmt: skip
    shown = list(dict.fromkeys([*net.species, *(s for s in states if s not in net.hidden)]))
    if shown != list(states):
        tables["show"] = shown
    return {key: table for key, table in tables.items() if table}


def _ends(changes: dict[str, float]) -> dict[str, Any]:
    if sorted(changes.values()) in ([-1], [1], [-1, 1]):
        return {"from" if change < 0 else "to": state for state, change in changes.items()}
    return {"changes": changes}


def _drop_valueless(net: Network) -> None:
    formulas = [*net.initial.values(), *net.formulas.values(), *net.derivatives.values()]
    for event in net.events:
        formulas += [event.trigger, event.delay, event.priority or ZERO]
        formulas += event.assignments.values()
    used = {*symbols(*formulas), *net.states, *net.species, *net.targets()}
    for name in [name for name, value in net.initial.items() if value is _MISSING]:
        if name in used:
            raise InputError("it has no value", net.places.get(name))
        del net.initial[name]


def _add_states(net: Network) -> None:
    """Whatever takes its value from a state, at the start or in an event, must be a state too."""
    everything = net.written_out()

    def reads(exprs: Iterable[Expr]) -> set[str]:
        return set(symbols(*replace(exprs, everything)))

    targets = set(net.targets())
    net.states |= targets.intersection(net.species)  # a species is followed under its own id
    net.states |= targets.intersection(net.amounts_in)
    sources = {name: reads([value]) for name, value in net.initial.items()}
    chained = []
    for event in net.events:
        for name, value in event.assignments.items():
            sources[name] |= reads([value])
        if (reads(event.assignments.values()) & targets) - net.states:
            chained.append(event)
    is_fixed = all(reads([event.trigger, event.delay]) <= {"t"} for event in net.events)
    if len(chained) > (_MOST_CHAINED if is_fixed else _MOST_REORDERED):
        net.states.update(name for event in chained for name in event.assignments)
    while True:
        more = {n for n, read in sources.items() if read & net.states} - net.states
        if not more:
            return
        net.states |= more
        net.hidden |= more - targets


class _Text:
    """Expressions as text. Pieces of a very long or deep one become lets, in `parts`."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.parts: dict[str, str] = {}
        self._done: dict[Expr, tuple[Expr, int, int]] = {}  # with its depth and length

    def __call__(self, root: Expr) -> str | float:
        if root.op == "const" and math.isfinite(root.value):
            return float(root.value)
        for f in walk([root], stop=self._done.__contains__):
            if f not in self._done:
                self._done[f] = self._rewritten(f)
        return to_text(self._done[root][0])

    def _rewritten(self, f: Expr) -> tuple[Expr, int, int]:
        if f.op == "const" and not math.isfinite(f.value):
            # The language has no word for these, so they are written as divisions by 0.
            top = ZERO if math.isnan(f.value) else const(math.copysign(1, f.value))
            return node("div", (top, ZERO)), 1, len("-1 / 0")
        if not f.args:
            return f, 0, len(str(f.value))
        args, depths, lengths = zip(*(self._done[arg] for arg in f.args), strict=True)
        f, depth, length = node(f.op, args), max(depths) + 1, sum(lengths) + _OPERATOR_LENGTH
        if depth < _DEEPEST and length < _LONGEST:
            return f, depth, length
        name = self.names.fresh(f"part_{len(self.parts) + 1}")
        self.parts[name] = to_text(f)
        return sym(name), 0, len(name)

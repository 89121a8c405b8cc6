"""What events do: the jump in the states, and the parameters that an SBML file's events change."""

from collections.abc import Iterable

from ..expressions.graph import TIME, ZERO, Expr, build, substitute, sym, where
from .structure import Event, Structure

# If SBML events change `beta`, the parameter keeps its first value and [let] gains two names:
# `beta_set_by_events`, its value at time t, and `beta_now = "beta_set_by_events"`, which rates use.
# The longer name tells this `beta_now` from one that a modeller wrote.
NOW, MARK = "_now", "_set_by_events"


def jump(states: Iterable[str], events: Iterable[Event]) -> list[Expr]:
    """The states after whichever of the expanded `events` fall at t, applied in order."""
    current = {state: sym(state) for state in states}
    for event in events:
        now = ZERO
        for time in event.times:
            now = now | build("eq", TIME, time)
        values = substitute(event.assignments.values(), current)
        for state, value in zip(event.assignments, values, strict=True):
            current[state] = where(now, value, current[state])
    return list(current.values())


def stepped(structure: Structure) -> dict[str, str]:
    """For each parameter that SBML events change, the name of its current value."""
    found = {
        str(expr.value).removesuffix(MARK): now
        for now, expr in structure.lets.items()
        if expr.op == "sym" and expr.value.endswith(MARK)
    }
    return {name: now for name, now in found.items() if name in structure.parameters}

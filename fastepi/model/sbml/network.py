"""What an SBML model means, as expressions under the names that fastepi will use."""

import graphlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ...errors import InputError
from ...expressions.graph import Expr, replace, sym, symbols
from .names import Names


@dataclass(eq=False)
class SbmlEvent:
    name: str
    place: str
    about: str
    trigger: Expr
    may_fire_at_start: bool
    persistent: bool
    delay: Expr
    priority: Expr | None
    reads_when_triggered: bool  # rather than when carried out
    assignments: dict[str, Expr]


@dataclass
class Network:
    names: Names
    name: str | None = None
    about: str = ""
    initial: dict[str, Expr] = field(default_factory=dict)  # of all that no formula defines
    formulas: dict[str, Expr] = field(default_factory=dict)  # assignment rules and flows' rates
    changes: dict[str, dict[str, float]] = field(default_factory=dict)  # by flow
    derivatives: dict[str, Expr] = field(default_factory=dict)  # rate rules
    events: list[SbmlEvent] = field(default_factory=list)
    states: set[str] = field(default_factory=set)
    lets: set[str] = field(default_factory=set)  # formulas to keep as lets even if constant
    species: list[str] = field(default_factory=list)
    hidden: set[str] = field(default_factory=set)  # states that are only bookkeeping
    details: dict[str, dict[str, Any]] = field(default_factory=dict)  # about, range, mark ...
    places: dict[str, str] = field(default_factory=dict)
    # The sizes of compartments that vary, by state. An event gives such an amount a concentration.
    amounts_in: dict[str, Expr] = field(default_factory=dict)
    concentrations_in: dict[str, Expr] = field(default_factory=dict)  # those under rate rules

    def written_out(self, only: Iterable[str] | None = None) -> dict[Expr, Expr]:
        """Formulas in terms of what is not a formula, or is not among `only`."""
        chosen = dict.fromkeys(self.formulas if only is None else only)
        needs = {n: [m for m in symbols(self.formulas[n]) if m in chosen] for n in chosen}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            cause = f"these definitions form a cycle: {' -> '.join(cycle)}"
            raise InputError(cause, self.places.get(cycle[0])) from None
        done: dict[Expr, Expr] = {}
        for name in order:
            done[sym(name)] = replace([self.formulas[name]], done)[0]
        return done

    def needed_by(self, roots: Iterable[Expr]) -> set[str]:
        """Every name that `roots` read, directly or through formulas and initial values."""
        definitions = self.initial | self.formulas
        found: set[str] = set()
        pending = symbols(*roots)
        while pending:
            name = pending.pop()
            if name in definitions and name not in found:
                pending += symbols(definitions[name])
            found.add(name)
        return found

    def targets(self) -> list[str]:
        """What events assign."""
        return list(dict.fromkeys(name for event in self.events for name in event.assignments))

"""Which states carry infection, and where people were before it. Found from the flows alone."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..common.arrays import Mask
from ..errors import InputError
from ..expressions.derivatives import derivative
from ..expressions.graph import ONE, ZERO, Expr, const, evaluate, substitute, sym, symbols, total
from .core import ModelCore
from .equations import add_flows
from .terms import EquationTerms

NO_INFECTION_FLOW = (
    "no flow is marked as a new infection; add infection = true to each one in the model, or name "
    "them with --infection FLOW (in a study, infections = [...])"
)
_NO_INFECTED = (
    "the model is written as [equations], so R0 needs its infected states; list them at the top "
    'of a TOML model file, as in infected = ["E", "I"] (SBML has no word for them)'
)
_NO_INFECTION_TERM = (
    "no term in the equations of the infected states is plainly a new infection; check that "
    "'infected' lists every state that carries infection, the exposed too, or write that term as "
    "a flow with infection = true, and use its name in the equations"
)
# States are probed at these sizes, so that a flow that starts at a threshold is seen.
_PROBE_SIZES = np.array([1e-3, 1.0, 1e4, 1e9])
_PROBE_TIMES = np.array([0.0, 10.5, 100.5, 1000.5])  # one for each size
# Takes the place of an input that is 0 when a model is probed. Any value would do that is fit for
# both a rate and a share, and is unlikely to cancel against another.
STAND_IN_FOR_ZERO = 0.37


def typical_values(model: ModelCore, filled: Collection[str] = ()) -> dict[str, float]:
    """Values a little off the model's own, so that nothing cancels; zeros stay unless `filled`."""
    nudges = np.random.default_rng(0).uniform(0.95, 0.99, len(model.inputs))
    return {
        name: nudge * (value or (STAND_IN_FOR_ZERO if name in filled else 0.0))
        for (name, value), nudge in zip(model.inputs.items(), nudges, strict=True)
    }


class Infection:
    """A model's rates of change, split into new infections and the rest. All are expanded."""

    def __init__(self, model: ModelCore) -> None:
        structure = model.structure
        self.model, self.states = model, list(structure.states)
        marked = [name for name, flow in structure.flows.items() if flow.infection]
        self.rates = dict(zip(marked, model.expand(*map(sym, marked)), strict=True))
        # What one unit of each infection flow adds to each state.
        self.changes: dict[str, dict[str, Expr]] = {state: {} for state in self.states}
        for name in marked:
            for state, change in structure.flows[name].changes.items():
                self.changes[state][name] = const(change)
        others = {name: flow for name, flow in structure.flows.items() if not flow.infection}
        rest = add_flows(dict.fromkeys(self.states, ZERO), others)
        for state, equation in structure.equations.items():
            used = [name for name in symbols(equation) if name in self.rates]
            self.changes[state] = {n: model.expand(derivative(equation, n))[0] for n in used}
            (rest[state],) = substitute([equation], dict.fromkeys(used, 0.0))
        self.rest = dict(zip(rest, model.expand(*rest.values()), strict=True))
        sources = {s for name in marked for s in structure.flows[name].sources}
        # With no flow marked, new infections are looked for in the infected states' equations.
        self.terms: EquationTerms | None = None
        if (
            not marked
            and structure.infected
            and structure.equations.keys() >= {*structure.infected}
        ):
            values = typical_values(model, model.inputs) | {"t": 0.0}
            values |= dict.fromkeys(self.states, STAND_IN_FOR_ZERO)
            self.terms = terms = EquationTerms(model.derivatives, structure.infected, values)
            self.rates, self.rest = {f"into {s}": new for s, new in terms.new.items()}, terms.rest
            self.changes |= {state: {f"into {state}": ONE} for state in terms.new}
            sources = {source for source, _, infects in terms.moves if infects}
        self.susceptible = [state for state in self.states if state in sources]

    def gains(self, state: str) -> dict[str, Expr]:
        """The infection flows that add to `state`, with their multiples."""
        return {n: c for n, c in self.changes[state].items() if c.op != "const" or c.value > 0}

    def new(self, state: str, flows: Collection[str] | None = None) -> Expr:
        """The rate of new infections into `state`."""
        gains = self.gains(state).items()
        return total(c * self.rates[n] for n, c in gains if flows is None or n in flows)

    def removal(self, state: str) -> Expr:
        """The net rate at which everything but new infections drains `state`."""
        gains = self.gains(state)
        lost = (c * self.rates[n] for n, c in self.changes[state].items() if n not in gains)
        return -(self.rest[state] + total(lost))

    @cached_property
    def infected(self) -> list[str]:
        """As declared, or else the states whose presence leads to new infections."""
        if not self.rates:
            unmarked = NO_INFECTION_FLOW if self.model.structure.flows else _NO_INFECTED
            raise InputError(_NO_INFECTION_TERM if self.terms else unmarked)
        if self.model.structure.infected:
            return list(self.model.structure.infected)
        healthy = self._healthy()
        infected = [state for state, clean in zip(self.states, healthy, strict=True) if not clean]
        if not infected:
            raise InputError(
                f"no state gives rise to the infection flow {next(iter(self.rates))!r}; "
                "check its rate, or list the infected states with infected = [...] in the model"
            )
        if self.susceptible and set(self.susceptible) <= set(infected):
            raise InputError(
                "the model has no disease-free state, because infection arises with nobody "
                "infected; set the rate of infection from outside to 0"
            )
        return infected

    def _healthy(self) -> Mask:
        """As many states as can all be occupied without any infection following."""
        sizes, single = self.model.states, np.eye(len(self.states), dtype=bool)
        # Of two states that infect only together, the one that is drawn on or larger is healthy.
        order = sorted(
            range(len(self.states)),
            key=lambda i: (self.states[i] not in self.susceptible, -sizes[self.states[i]]),
        )
        values = self._probing_values()
        healthy = np.zeros(len(self.states), bool)
        first = order[: len(self.susceptible) or 1]
        for candidates in (first, order[len(first) :]):
            candidates = [i for i in candidates if not healthy[i]]
            while candidates:
                reached, infects = self._spread(healthy | single[candidates], values)
                if infects.all():
                    break
                # Take all that are harmless alone, or only the first if they infect together.
                harmless = reached[~infects]
                together, unsafe = self._spread(np.atleast_2d(harmless.any(0)), values)
                healthy = harmless[0] if unsafe[0] else together[0]
                kept = zip(candidates, infects, strict=True)
                candidates = [i for i, infectious in kept if not infectious and not healthy[i]]
        return healthy

    def _probing_values(self) -> dict[str, float]:
        """Zero rates are switched on, save those that would infect with nobody infected."""
        zeros = [n for n in self.model.structure.parameters if self.model.inputs.get(n) == 0]
        naive = np.isin(self.states, self._naive)[None]

        def spontaneous(filled: Collection[str]) -> bool:
            return bool(self._spread(naive, typical_values(self.model, filled))[1][0])

        def harmless(names: list[str]) -> list[str]:
            """By bisection, since a large model may have many zeros and few that matter."""
            if not names or not spontaneous(names):
                return names
            half = len(names) // 2
            return harmless(names[:half]) + harmless(names[half:]) if half else []

        return typical_values(self.model, set(harmless(zeros)))

    def fed(self, seeds: Iterable[str], filled: Collection[str]) -> list[str]:
        """The uninfected states that can hold anything when only `seeds` do at first."""
        start = np.isin(self.states, list(seeds))[None]
        allowed = ~np.isin(self.states, self.infected)
        values = typical_values(self.model, set(filled))
        reached, _ = self._spread(start & allowed, values, allowed)
        return [state for state, held in zip(self.states, reached[0], strict=True) if held]

    def filling(self, filled: Collection[str]) -> list[str]:
        """The states that hold anything once there is infection. `filled` inputs are not 0."""
        start = typical_values(self.model, set(filled))
        values = evaluate(self.model.initial.values(), start)
        declared = self.model.structure.infected or ()
        present = [
            value != 0 or bool(self.gains(state)) or state in declared
            for state, value in zip(self.states, values, strict=True)
        ]
        reached, _ = self._spread(np.array([present]), start, np.ones(len(present), bool))
        return [state for state, held in zip(self.states, reached[0], strict=True) if held]

    def _spread(
        self, present: Mask, values: Mapping[str, float], allowed: Mask | None = None
    ) -> tuple[Mask, Mask]:
        """For each row of states present: all that they fill, and whether infection follows.

        Constant inflows count only towards `allowed` states.
        """
        structure = self.model.structure
        names = [*structure.flows, *structure.equations]
        exprs = self.model.expand(*map(sym, structure.flows), *structure.equations.values())
        rng = np.random.default_rng(0)
        sizes = rng.uniform(0.5, 1.5, (len(self.states), len(_PROBE_SIZES))) * _PROBE_SIZES
        place = {state: i for i, state in enumerate(self.states)}
        while True:
            rows = np.vstack([present, np.zeros(len(self.states), bool)])
            point: dict[str, Any] = {s: rows[:, i, None] * sizes[i] for s, i in place.items()}
            point["t"] = _PROBE_TIMES
            reached, infects = present.copy(), np.zeros(len(present), bool)
            for name, raw in zip(names, evaluate(exprs, {**values, **point}), strict=True):
                rate = np.broadcast_to(raw, (len(rows), len(_PROBE_SIZES)))
                rate = np.where(np.isnan(rate), 0.0, rate)
                base = rate[-1] if allowed is None else 0.0
                if name in self.rates:
                    infects |= (rate[:-1] != 0).any(1)
                    continue
                changes = structure.flows[name].changes if name in structure.flows else {name: 1}
                for state, change in changes.items():
                    gain = rate[:-1] != base if change > 0 else rate[:-1] < base
                    reached[:, place[state]] |= gain.any(1)
            if allowed is not None:
                reached &= allowed
            if (reached == present).all():
                return reached, infects
            present = reached

    def _moves(self, infections: bool) -> dict[str, set[str]]:
        """Where the people in each state can go next."""
        moves: dict[str, set[str]] = {state: set() for state in self.states}
        flows = self.model.structure.flows.values()
        drained = {source for flow in flows for source in flow.sources}
        for flow in flows:
            # Of several targets, one that nobody leaves is a counter.
            targets = [s for s in flow.targets if len(flow.targets) == 1 or s in drained]
            if infections or not flow.infection:
                for source in flow.sources:
                    moves[source].update(targets)
        for source, target, infects in self.terms.moves if self.terms else ():
            if infections or not infects:
                moves[source].add(target)
        return moves

    @cached_property
    def _naive(self) -> list[str]:
        """The susceptible states that do not merely follow from an earlier infection."""
        moves = self._moves(infections=True)
        reach = {state: _distances(moves, [state]) for state in self.susceptible}
        without = self._moves(infections=False)
        clean = {state: _distances(without, [state]) for state in self.susceptible}
        return [
            state
            for state in self.susceptible
            if not any(
                state in reach[other] and state not in clean[other] and other not in reach[state]
                for other in self.susceptible
            )
        ]

    def before_infection(self, initial: Mapping[str, Expr]) -> dict[str, Expr]:
        """The initial state with the infected and the recovered susceptible again."""
        roots = [root for root in self._naive if root not in self.infected]
        clean = _distances(self._moves(infections=False), roots)
        moves = self._moves(infections=True)
        distances = {root: _distances(moves, [root]) for root in roots}
        start = {s: ZERO if s in self.infected else initial[s] for s in self.states}
        for state in self.states:
            steps = {root: far[state] for root, far in distances.items() if state in far}
            if steps and (state in self.infected or state not in clean):
                homes = [root for root in steps if steps[root] == min(steps.values())]
                pool = total(initial[home] for home in homes)
                start[state] = ZERO
                for home in homes:
                    share = initial[home] / pool if len(homes) > 1 else 1.0
                    start[home] = start[home] + share * initial[state]
        return start


def _distances(moves: Mapping[str, set[str]], starts: Iterable[str]) -> dict[str, int]:
    """The fewest moves from any of `starts` to each state that can be reached."""
    found = dict.fromkeys(starts, 0)
    queue = list(found)
    for state in queue:
        for target in sorted(moves[state] - found.keys()):
            found[target] = found[state] + 1
            queue.append(target)
    return found

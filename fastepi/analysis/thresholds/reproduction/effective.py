"""The effective reproduction number: the next-generation matrix with every rate taken per case.

Slopes would not do in the midst of an epidemic, where they count a case's effect on the size of the
population or on a queue for treatment. Rates per case give exactly 1 at any endemic equilibrium.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....common.arrays import Array
from ....compiler.solver import Solver
from ....expressions.graph import ZERO, Expr, build, substitute, sym, symbols, walk
from ....expressions.symbols import Generated
from ....expressions.ties import FIRST_MOMENT
from ....model.infection import Infection
from ....model.terms import terms_of
from ....outputs.functions import call_of
from ....outputs.in_memory import SIMULATION_RTOL, run_once
from ....outputs.ode import OdeEvaluator
from ....outputs.resolve import Labelled
from ....steady.field import Inputs, VectorField
from ....steady.next_generation import reached_from, spectral_radius

_DAYS_AT_ONCE = 64
_FEWEST_CASES = 1e-200  # with fewer, a rate per case is its slope


@dataclass(frozen=True)
class _Transfer:
    """A rate, with what one unit of it adds to F and to V in each infected state."""

    rate: Expr
    new: dict[str, float]
    removal: dict[str, float]
    source: str | None = None  # the infected state that a flow leaves, whose cases it is per


def effective_numbers(infection: Infection, days: int) -> Array:
    """On each day, of the states that have cases or will get them: an absent strain has none."""
    model, infected = infection.model, infection.infected
    states = [*infected, *(state for state in model.states if state not in infected)]
    series = {state: Labelled(call_of("series", sym(state)), None) for state in states}
    run = run_once(OdeEvaluator(model, series, days, Solver(rtol=SIMULATION_RTOL)), model.name)
    points = np.stack([run.values[state][0] for state in states], axis=1)

    terms = _terms(infection)
    new = np.array([[term.new.get(state, 0.0) for term in terms] for state in infected])
    removal = np.array([[term.removal.get(state, 0.0) for term in terms] for state in infected])
    held = {state: Generated.HELD.symbol(state) for state in infected}
    rates = _hold_populations(model.expand(*(term.rate for term in terms)), held)
    names = [*states, *(symbol.value for symbol in held.values()), "t"]
    field = VectorField(rates, names, Inputs(model), len(infected))
    numbers = []
    for first in range(0, days + 1, _DAYS_AT_ONCE):
        part = points[first : first + _DAYS_AT_ONCE]
        cases, times = part[:, : len(infected)], np.arange(first, first + len(part))[:, None]
        values, slopes = field(
            np.hstack([part, cases, times + FIRST_MOMENT]), np.empty((len(part), 0))
        )
        per_case = _per_case(terms, infected, cases, values, slopes)
        gains, losses = new @ per_case, removal @ per_case
        active = reached_from(cases > 0, gains, losses)
        numbers.append(spectral_radius(gains * active[:, None], losses))
    return np.concatenate(numbers)


def _per_case(
    terms: list[_Transfer], infected: list[str], cases: Array, values: Array, slopes: Array
) -> Array:
    """Days x terms x infected states: each term's rate for one case in each state.

    A flow out of an infected state is all due to that state. Any other rate is shared out in
    proportion to its slopes, scaled so that the cases account for the whole of it.
    """
    with np.errstate(all="ignore"):
        linear = (slopes * cases[:, None]).sum(2)
        scale = np.where(linear > _FEWEST_CASES, values / linear, 1.0)
        per_case = slopes * scale[..., None]
        for k, term in enumerate(terms):
            if term.source is not None:
                source = infected.index(term.source)
                count = cases[:, source, None]
                own = np.eye(len(infected))[source] * (values[:, k, None] / count)
                per_case[:, k] = np.where(count > _FEWEST_CASES, own, per_case[:, k])
    return per_case


def _terms(infection: Infection) -> list[_Transfer]:
    structure, infected = infection.model.structure, set(infection.infected)
    terms = []
    for name, flow in structure.flows.items():
        changes = {state: change for state, change in flow.changes.items() if state in infected}
        if changes:
            new = {state: c for state, c in changes.items() if flow.infection and c > 0}
            removal = {state: -c for state, c in changes.items() if state not in new}
            source = next((state for state in flow.sources if state in infected), None)
            terms.append(_Transfer(sym(name), new, removal, source))
    for state in infection.infected:
        if state in structure.equations:
            terms.append(_Transfer(infection.new(state), {state: 1.0}, {}))
            for term in terms_of(infection.removal(state), infection.states):
                is_own = term.sign > 0 and state in symbols(*term.above)
                terms.append(
                    _Transfer(term.size, {}, {state: term.sign}, state if is_own else None)
                )
    return terms


def _hold_populations(rates: list[Expr], held: dict[str, Expr]) -> list[Expr]:
    """`rates` with a copy of each infected state in denominators, and in factors like N - I."""
    order = walk(rates)
    differences = [arg for f in order if f.op == "mul" for arg in f.args if arg.op == "sub"]
    without_cases = substitute(differences, dict.fromkeys(held, ZERO))
    pools = {f for f, left in zip(differences, without_cases, strict=True) if left is not ZERO}
    still = [*pools, *(f.args[1] for f in order if f.op == "div")]
    copies = dict(zip(still, substitute(still, held), strict=True))
    done: dict[Expr, Expr] = {}
    for f in order:
        args = [copies[arg] if f.op == "mul" and arg in pools else done[arg] for arg in f.args]
        if f.op == "div":
            args[1] = copies[f.args[1]]
        done[f] = build(f.op, *args) if args else f
    return [done[rate] for rate in rates]

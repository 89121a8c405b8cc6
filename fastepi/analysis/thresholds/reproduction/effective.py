"""The effective reproduction number: the next-generation matrix with every rate taken per case.

Slopes would not do in the midst of an epidemic, where they count a case's effect on the size of the
population or on a queue for treatment. Rates per case give exactly 1 at any endemic equilibrium.
"""

from __future__ import annotations

import numpy as np

from ....common.arrays import Array
from ....compiler.failures import EXPLANATIONS
from ....compiler.integrator import Integrator
from ....compiler.reducers import Reducers
from ....compiler.solver import Solver
from ....errors import FastepiError
from ....expressions.graph import Expr, build, substitute, sym, walk
from ....model.infection import Infection
from ....outputs.in_memory import SIMULATION_RTOL
from ....steady.field import Inputs, VectorField
from ....steady.next_generation import radius

_DAYS_AT_ONCE = 64


def effective_numbers(infection: Infection, days: int) -> Array:
    model, infected = infection.model, infection.infected
    states = [*infected, *(state for state in model.states if state not in infected)]
    reducers = Reducers()
    series = [reducers.series(sym(state)) for state in states]
    run = Integrator(model, reducers, days, Solver(rtol=SIMULATION_RTOL)).run(np.empty((1, 0)))
    if run.status[0]:
        raise FastepiError(f"{model.name} could not be integrated: {EXPLANATIONS[run.status[0]]}")
    points = np.stack([run.results[s.value][0] for s in series], axis=1)

    rates, gains, losses, sources = _terms(infection)
    held = {state: sym(f"#held:{state}") for state in infected}
    names = [*states, *(symbol.value for symbol in held.values()), "t"]
    field = VectorField(_hold_denominators(rates, held), names, Inputs(model), len(infected))
    size, numbers = len(infected), []
    for first in range(0, days + 1, _DAYS_AT_ONCE):
        part = points[first : first + _DAYS_AT_ONCE]
        cases, times = part[:, :size], np.arange(first, first + len(part))[:, None]
        values, slopes = field(np.hstack([part, cases, times]), np.empty((len(part), 0)))
        with np.errstate(all="ignore"):
            linear = (slopes * cases[:, None]).sum(2)
            whole = np.where((linear > 1e-200) & (sources != -2), values / linear, 1.0)
            slopes *= whole[..., None]
            for term in np.flatnonzero(sources >= 0):
                count = cases[:, sources[term]]
                own = np.eye(size)[sources[term]] * (values[:, term] / count)[:, None]
                slopes[:, term] = np.where(count[:, None] > 1e-200, own, slopes[:, term])
        numbers.append(radius(gains @ slopes, losses @ slopes))
    return np.concatenate(numbers)


def _terms(infection: Infection) -> tuple[list[Expr], Array, Array, np.ndarray]:
    """Rates; what each adds to F and to V; and whose they are: -1 for nobody's, -2 an equation."""
    model, infected = infection.model, infection.infected
    structure, place = model.structure, {state: i for i, state in enumerate(infected)}
    terms: list[tuple[Expr, dict[str, float], dict[str, float], int]] = []
    for name, flow in structure.flows.items():
        changes = {state: change for state, change in flow.changes.items() if state in place}
        if changes:
            new = {state: c for state, c in changes.items() if flow.infection and c > 0}
            lost = {state: -c for state, c in changes.items() if state not in new}
            source = next((place[s] for s in flow.sources if s in place), -1)
            terms.append((sym(name), new, lost, source))
    for state in (state for state in infected if state in structure.equations):
        terms += [(infection.new(state), {state: 1.0}, {}, -1)]
        terms += [(infection.removal(state), {}, {state: 1.0}, -2)]
    gains, losses = (
        np.array([[term[k].get(state, 0.0) for term in terms] for state in infected])  # type: ignore[union-attr]
        for k in (1, 2)
    )
    return (
        model.expand(*(term[0] for term in terms)),
        gains,
        losses,
        np.array([t[3] for t in terms]),
    )


def _hold_denominators(rates: list[Expr], held: dict[str, Expr]) -> list[Expr]:
    """`rates` with a copy of each infected state in every denominator."""
    denominators = list(dict.fromkeys(f.args[1] for f in walk(rates) if f.op == "div"))
    copies = dict(zip(denominators, substitute(denominators, held), strict=True))
    done: dict[Expr, Expr] = {}
    for f in walk(rates):
        args = [done[arg] for arg in f.args]
        if f.op == "div":
            args[1] = copies[f.args[1]]
        done[f] = build(f.op, *args) if args else f
    return [done[rate] for rate in rates]

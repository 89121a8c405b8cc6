"""The output functions of thresholds and equilibria.

Each imports its numerics when it is called, as most studies need none of them.
"""

from __future__ import annotations

import threading
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import Array
from ..errors import InputError, unknown
from ..expressions.graph import ZERO, Expr
from ..expressions.text import to_text
from ..model.core import ModelCore
from .calls import Direct, OutputContext

if TYPE_CHECKING:
    from ..steady.next_generation import NextGeneration
    from ..steady.search import EquilibriumBatch, EquilibriumSearch


def _arguments(call: Expr, model: ModelCore) -> tuple[tuple[Expr, ...], Expr, dict[str, Expr]]:
    """The unnamed arguments, the time, and the states given by name."""
    from ..steady.arguments import in_parameters

    function, keywords = call.value
    count = len(call.args) - len(keywords)
    named: dict[str, Expr] = {}
    for name, value in zip(keywords, call.args[count:], strict=True):
        if name in named:
            raise InputError(f"{function}() is given {name!r} twice")
        if name != "t" and name not in model.states:
            raise InputError(f"{function}(): {unknown('state', name, model.states)}")
        named[name] = in_parameters(model, value, f"{name} in {function}()")
    return call.args[:count], named.pop("t", ZERO), named


def r0(call: Expr, context: OutputContext) -> Direct:
    from ..model.infection import Infection
    from ..steady.caveats import r0_notes
    from ..steady.field import Inputs
    from ..steady.next_generation import NextGeneration
    from ..steady.reproduction_number import ReproductionNumber

    model = context.model
    unnamed, time, at = _arguments(call, model)
    infection = Infection(model)
    unmarked = [flow for flow in unnamed if flow.op != "sym" or flow.value not in infection.rates]
    if infection.rates and unmarked:
        cause = unknown("infection flow", to_text(unmarked[0]), infection.rates)
        raise InputError(f"r0(): {cause}")
    flows = [flow.value for flow in unnamed] or None
    ngm = NextGeneration(Inputs(model, context.varied), time, at, flows, infection)
    try:
        ngm.require_defined()
    except InputError:
        # The check used the model's own values. Members replace those that are varied, so R0 may
        # still be defined for them.
        if not context.varied or not _defined_elsewhere(ngm):
            raise
    return Direct(ReproductionNumber(ngm), partial(r0_notes, ngm))


def _defined_elsewhere(ngm: NextGeneration) -> bool:
    """Whether R0 exists with one varied value at 0, with none at 0, or with all at 0."""
    row = ngm.inputs.own_row
    from ..model.infection import STAND_IN_FOR_ZERO

    changed = np.eye(row.shape[1], dtype=bool)
    trials = [np.where(changed, 0.0, row), np.where(row == 0, STAND_IN_FOR_ZERO, row), 0.0 * row]
    return bool(np.isfinite(ngm(np.vstack(trials))).any())


class _SharedSearch:
    """Several outputs of one batch search only once."""

    def __init__(self, search: EquilibriumSearch) -> None:
        self.search, self._latest = search, threading.local()

    def __call__(self, rows: Array) -> EquilibriumBatch:
        latest = self._latest
        if not np.array_equal(getattr(latest, "rows", ()), rows):
            latest.found, latest.rows = self.search(rows), rows.copy()
        found: EquilibriumBatch = latest.found
        return found

    def caveats(self, rows: Array) -> list[str]:
        from ..steady.caveats import time_notes

        return time_notes(self.search.inputs, self.search.time)


def _shared_search(time: Expr, context: OutputContext) -> _SharedSearch:
    from ..steady.field import Inputs
    from ..steady.search import EquilibriumSearch

    key = (_SharedSearch, time)
    if key not in context.shared:
        search = EquilibriumSearch(Inputs(context.model, context.varied), time)
        context.shared[key] = _SharedSearch(search)
    shared: _SharedSearch = context.shared[key]
    return shared


def _search_for(
    call: Expr, context: OutputContext, takes_x: bool, endemic: bool
) -> tuple[_SharedSearch, tuple[Expr, ...]]:
    """The search that a call needs, and its unnamed arguments."""
    function = call.value[0]
    unnamed, time, states = _arguments(call, context.model)
    if states or len(unnamed) != (1 if takes_x else 0):
        raise InputError(f"write {function}(x, t=0)" if takes_x else f"write {function}(t=0)")
    shared = _shared_search(time, context)
    if endemic and shared.search.ngm is None:
        raise InputError(f"{function}(): {shared.search.why_no_ngm}")
    return shared, unnamed


def _count(call: Expr, context: OutputContext, endemic: bool) -> Direct:
    """How many equilibria are endemic, or else stable."""
    shared, _ = _search_for(call, context, takes_x=False, endemic=endemic)

    def compute(rows: Array) -> Array:
        found = shared(rows)
        counted = found.endemic if endemic else found.stable
        return np.where(found.complete, counted.sum(1), np.nan)

    return Direct(compute, shared.caveats)


def _value(call: Expr, context: OutputContext, endemic: bool) -> Direct:
    """x at the equilibrium with the most infection, of the endemic or else the stable ones."""
    from ..steady.arguments import at_equilibrium

    shared, (x,) = _search_for(call, context, takes_x=True, endemic=endemic)
    search = shared.search
    x = at_equilibrium(search, x)

    def compute(rows: Array) -> Array:
        found = shared(rows)
        eligible = (found.endemic if endemic else found.stable) & found.complete[:, None]
        last = eligible.shape[1] - 1 - eligible[:, ::-1].argmax(1)
        state = dict(zip(search.states, found.points[np.arange(len(rows)), last].T, strict=True))
        return np.where(eligible.any(1), search.inputs.evaluate([x], rows, state)[:, 0], np.nan)

    return Direct(compute, shared.caveats)


def stable_equilibria(call: Expr, context: OutputContext) -> Direct:
    return _count(call, context, endemic=False)


def endemic_equilibria(call: Expr, context: OutputContext) -> Direct:
    return _count(call, context, endemic=True)


def equilibrium(call: Expr, context: OutputContext) -> Direct:
    return _value(call, context, endemic=False)


def endemic(call: Expr, context: OutputContext) -> Direct:
    return _value(call, context, endemic=True)


def long_run(call: Expr, context: OutputContext) -> Direct:
    from ..steady.long_run import LongRun

    unnamed, time, start = _arguments(call, context.model)
    if unnamed:
        raise InputError("write long_run(STATE=value, ..., t=0)")
    shared = _shared_search(time, context)
    outcomes = LongRun(shared.search, start, context.solver)
    return Direct(lambda rows: outcomes(shared(rows), rows), shared.caveats)

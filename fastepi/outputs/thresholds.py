"""The output functions of thresholds and equilibria.

Each imports its numerics when it is called, as most studies need none of them.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import Array, Mask
from ..errors import InputError, unknown
from ..expressions.graph import ZERO, Expr
from ..model.core import ModelCore
from .calls import Direct, OutputContext

if TYPE_CHECKING:
    from ..steady.next_generation import NextGeneration
    from ..steady.search import Found, Search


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
    from ..steady.field import Inputs
    from ..steady.next_generation import NextGeneration
    from ..steady.reproduction_number import ReproductionNumber

    model = context.model
    unnamed, time, at = _arguments(call, model)
    marked = [name for name, flow in model.structure.flows.items() if flow.infection]
    for flow in unnamed:
        if marked and (flow.op != "sym" or flow.value not in marked):
            raise InputError(f"r0(): {unknown('infection flow', repr(flow), marked)}")
    flows = [flow.value for flow in unnamed] or None
    generation = NextGeneration(Inputs(model, context.varied), time, at, flows)
    try:
        generation.require_defined()
    except InputError:
        # The model's own values are not among those run, so the fault may be theirs alone.
        rows = generation.inputs.own_row
        if not context.varied or not _any_defined(generation, rows):
            raise
    return ReproductionNumber(generation)


def _any_defined(generation: NextGeneration, row: Array) -> bool:
    changed = np.eye(row.shape[1], dtype=bool)
    trials = [np.where(changed, 0.0, row), np.where(row == 0, 0.37, row), 0.0 * row]
    return bool(np.isfinite(generation(np.vstack(trials))).any())


class _SharedSearch:
    """Several outputs of one batch search only once."""

    def __init__(self, search: Search) -> None:
        self.search, self._latest = search, threading.local()

    def __call__(self, rows: Array) -> Found:
        latest = self._latest
        if not np.array_equal(getattr(latest, "rows", ()), rows):
            latest.found, latest.rows = self.search(rows), rows.copy()
        found: Found = latest.found
        return found


def _searching(
    call: Expr, context: OutputContext, arguments: int = 0, takes_states: bool = False
) -> tuple[_SharedSearch, tuple[Expr, ...], dict[str, Expr]]:
    from ..steady.field import Inputs
    from ..steady.search import Search

    function = call.value[0]
    unnamed, time, states = _arguments(call, context.model)
    if len(unnamed) != arguments or (states and not takes_states):
        usage = "x, t=0" if arguments else "STATE=value, ..., t=0" if takes_states else "t=0"
        raise InputError(f"write {function}({usage})")
    key = (_SharedSearch, time)
    if key not in context.shared:
        context.shared[key] = _SharedSearch(Search(Inputs(context.model, context.varied), time))
    shared: _SharedSearch = context.shared[key]
    if "endemic" in function and shared.search.generation is None:
        raise InputError(f"{function}(): {shared.search.no_threshold}")
    return shared, unnamed, states


def _count(call: Expr, context: OutputContext, among: Callable[[Found], Mask]) -> Direct:
    shared, _, _ = _searching(call, context)

    def compute(rows: Array) -> Array:
        found = shared(rows)
        return np.where(found.complete, among(found).sum(1), np.nan)

    return compute


def _level(call: Expr, context: OutputContext, among: Callable[[Found], Mask]) -> Direct:
    """x at the equilibrium with the most infection, of those that `among` picks."""
    from ..steady.arguments import at_equilibrium

    shared, (x,), _ = _searching(call, context, arguments=1)
    search = shared.search
    x = at_equilibrium(search, x)

    def compute(rows: Array) -> Array:
        found = shared(rows)
        eligible = among(found) & found.complete[:, None]
        last = eligible.shape[1] - 1 - eligible[:, ::-1].argmax(1)
        state = dict(zip(search.states, found.points[np.arange(len(rows)), last].T, strict=True))
        return np.where(eligible.any(1), search.inputs.evaluate([x], rows, state)[:, 0], np.nan)

    return compute


def stable_equilibria(call: Expr, context: OutputContext) -> Direct:
    return _count(call, context, lambda found: found.stable)


def endemic_equilibria(call: Expr, context: OutputContext) -> Direct:
    return _count(call, context, lambda found: found.burden > 0)


def equilibrium(call: Expr, context: OutputContext) -> Direct:
    return _level(call, context, lambda found: found.stable)


def endemic(call: Expr, context: OutputContext) -> Direct:
    return _level(call, context, lambda found: found.burden > 0)


def long_run(call: Expr, context: OutputContext) -> Direct:
    from ..steady.long_run import LongRun

    shared, _, start = _searching(call, context, takes_states=True)
    fates = LongRun(shared.search, start, context.solver)
    return lambda rows: fates(shared(rows), rows)

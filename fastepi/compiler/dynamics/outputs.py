"""The output functions of thresholds and equilibria."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError, unknown
from ...model.expr import ZERO, Expr, walk
from ...model.model import Model
from .closed_form import ReproductionNumber
from .field import Array, Inputs
from .next_generation import NextGeneration

if TYPE_CHECKING:
    from ..direct_outputs import Direct, DirectContext


def in_parameters(model: Model, expr: Expr, what: str) -> Expr:
    """`expr` expanded, having checked that it is made of parameters."""
    if any(f.op == "call" for f in walk([expr])):
        raise InputError(f"{what} cannot use an output function")
    model._require_names(expr)
    model._require_constant(expr, what)
    return model._expand(expr)[0]


def _arguments(call: Expr, model: Model) -> tuple[tuple[Expr, ...], Expr, dict[str, Expr]]:
    """The unnamed arguments, the time, and the states given by name."""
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


def r0(call: Expr, context: DirectContext) -> Direct:
    model = context.model
    unnamed, time, at = _arguments(call, model)
    marked = [name for name, flow in model._structure.flows.items() if flow.infection]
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

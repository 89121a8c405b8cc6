"""Checking the expressions that a user gives to R0 and to equilibria."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..errors import InputError
from ..expressions.graph import Expr, symbols, walk
from ..expressions.ties import held_at
from ..model.core import ModelCore

if TYPE_CHECKING:
    from .search import EquilibriumSearch


def in_parameters(model: ModelCore, expr: Expr, what: str) -> Expr:
    """`expr` expanded, having checked that it is made of parameters."""
    if any(f.op == "call" for f in walk([expr])):
        raise InputError(f"{what} cannot use an output function")
    model.require_names(expr)
    model.require_constant(expr, what)
    return model.expand(expr)[0]


def at_equilibrium(search: EquilibriumSearch, x: Expr) -> Expr:
    """`x` expanded, having checked that it has a value at an equilibrium."""
    model = search.inputs.model
    if any(f.op == "call" for f in walk([x])):
        raise InputError("an output function has no value at an equilibrium")
    model.require_names(x)
    (x,) = held_at(model.expand(x), search.time)
    counters = [name for name in symbols(x) if name in search.counters]
    if counters:
        raise InputError(
            f"{counters[0]!r} only accumulates, so it has no equilibrium; use its inflow instead"
        )
    return x

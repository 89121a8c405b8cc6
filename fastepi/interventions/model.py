"""A model in which some parameters change over time."""

import dataclasses
from collections.abc import Collection, Mapping

from ..expressions.graph import ZERO, Expr, replace, sym, symbols
from ..expressions.symbols import Generated
from ..model.core import ModelCore
from ..model.structure import Value


def usual(name: str) -> str:
    """The parameter that keeps the value which `name` has where no schedule applies."""
    return Generated.USUAL.named(name)


def with_schedules(model: ModelCore, schedules: Mapping[str, Expr], inputs: list[str]) -> ModelCore:
    """Each scheduled parameter, and each derived from one, becomes a [let] name.

    Initial values and the times of events keep the usual values. `schedules` may use the
    `usual` names and the new `inputs`.
    """
    s = model.structure
    derived = following(model, schedules)
    moving = {n: p.expr for n, p in s.parameters.items() if n in derived} | dict(schedules)
    renamed = {sym(name): sym(usual(name)) for name in moving}
    written = {sym(n): e for n, e in [*s.lets.items(), *((n, f.rate) for n, f in s.flows.items())]}

    def fixed(expr: Expr) -> Expr:
        while not written.keys().isdisjoint(map(sym, symbols(expr))):
            (expr,) = replace([expr], written, simplify=False)
        return replace([expr], renamed, simplify=False)[0]

    def kept(value: Value) -> Value:
        return dataclasses.replace(value, expr=fixed(value.expr))

    parameters = {usual(n) if n in moving else n: kept(p) for n, p in s.parameters.items()}
    return model.with_structure(
        parameters=parameters | dict.fromkeys(inputs, Value(ZERO)),
        states={name: kept(value) for name, value in s.states.items()},
        lets={**s.lets, **moving},
        events={
            name: dataclasses.replace(event, times=tuple(map(fixed, event.times)))
            for name, event in s.events.items()
        },
    )


def following(model: ModelCore, names: Collection[str]) -> set[str]:
    """The parameters that are derived from any of `names`."""
    return {
        name
        for name, value in model.structure.parameters.items()
        if name not in model.inputs and not names_behind(model, [value.expr]).isdisjoint(names)
    }


def names_behind(model: ModelCore, exprs: list[Expr]) -> set[str]:
    """The names that `exprs` use, directly or through [let] names and derived parameters."""
    s = model.structure
    found: set[str] = set()
    while exprs:
        names = set(symbols(*exprs)) - found
        found |= names
        exprs = [s.lets[name] for name in names if name in s.lets]
        exprs += [s.parameters[name].expr for name in names if name in s.parameters]
    return found

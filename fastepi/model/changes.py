"""New values for a model's parameters and initial states, and factors on its arrays."""

import dataclasses
from collections.abc import Collection, Mapping

from ..expressions.graph import Expr, sym
from ..expressions.text import to_text
from .strata.dimensions import scaled_array
from .structure import Structure, Value


def apply_changes(
    old: Structure,
    overrides: Mapping[str, str | float],
    changes: Mapping[str, Value],
    exact: Collection[str],
) -> tuple[Structure, dict[str, str | float]]:
    """The new structure, and the overrides that rebuild it from the document in one step.

    A parameter `scale(x)` is added when first set, and from then on multiplies the elements of x,
    except for those that are given by their own name, in `exact`.
    """
    values = {**old.parameters, **old.states}
    new = {
        name: dataclasses.replace(values.get(name, value), expr=value.expr, mark=value.mark)
        for name, value in changes.items()
    }
    recorded = set(new)
    added = [name for name in new if name not in values]
    for factor in [*added, *(name for name in old.parameters if scaled_array(name))]:
        prefix = f"{scaled_array(factor)}["
        # An earlier factor is already in every element that keeps its value.
        unscaled = values if factor in added else changes
        for name in unscaled:
            if name.startswith(prefix) and name not in exact:
                value = new.get(name) or values[name]
                new[name] = dataclasses.replace(value, expr=value.expr * sym(factor))
    for factor in added:
        about = f"factor on every element of {scaled_array(factor)}"
        new[factor] = dataclasses.replace(new[factor], about=about)
    structure = dataclasses.replace(
        old,
        parameters={n: new.get(n) or values[n] for n in [*old.parameters, *added]},
        states={name: new.get(name, value) for name, value in old.states.items()},
    )
    written = {n: _written(v.expr) for n, v in new.items() if n in recorded or n in overrides}
    return structure, {**overrides, **written}


def _written(expr: Expr) -> str | float:
    return float(expr.value) if expr.op == "const" else to_text(expr)

"""Outputs that range over a model's dimensions, as one scalar output for each element."""

import dataclasses
from collections.abc import Collection, Mapping

from ..common.schema import place_of
from ..errors import InputError, located, unknown
from ..expressions.graph import Expr, node, replace, sym, symbols, walk
from ..model.core import Model
from ..model.strata.dimensions import Dims, split_name
from ..model.strata.indexing import expand, without_labels

OUTPUT = "@"  # marks a symbol as an output's, since an output may share a name with the model


def expand_outputs(
    written: Mapping[str, Expr], model: Model, reducers: Collection[str]
) -> tuple[dict[str, Dims], dict[str, Expr]]:
    """Each output's dimensions, and each element's expression, with every name checked."""
    arrays = dict(model._strata.arrays)
    strata = dataclasses.replace(model._strata, arrays=arrays)
    dims: dict[str, Dims] = {}
    cells: dict[str, dict[str, Expr]] = {}

    def visit(name: str, path: tuple[str, ...]) -> None:
        with located(place_of("outputs", name)):
            if name in path:
                cycle = " -> ".join([*path[path.index(name) :], name])
                raise InputError(f"these outputs form a cycle: {cycle}")
            if len(path) > 100:
                raise InputError("outputs may be built on one another 100 deep")
            if name in strata.dimensions:
                raise InputError(f"{name!r} is a dimension of the model; choose another name")
            expr = _marked(without_labels(written[name], strata), name, written, model, reducers)
            for used in symbols(expr):
                other = split_name(used)[0].removeprefix(OUTPUT)
                if used.startswith(OUTPUT) and other not in dims:
                    visit(other, (*path, name))
            try:
                field = expand(expr, strata)
                elements = field.over(field.dims)
            except InputError as error:
                raise InputError(error.cause.replace(OUTPUT, "")) from None
            dims[name] = arrays[OUTPUT + name] = field.dims
            cells[name] = dict(zip(strata.elements(name, field.dims), elements, strict=True))

    for name in written:
        if name not in dims:
            visit(name, ())
    return dims, {element: cell for name in written for element, cell in cells[name].items()}


def _marked(
    expr: Expr, own: str, outputs: Collection[str], model: Model, reducers: Collection[str]
) -> Expr:
    """Inside a reducer a shared name is the model's; outside it is the other output's."""
    scope = model._scope

    def marked(root: Expr, inside: bool) -> Expr:
        new = {}
        for f in walk([root], stop=lambda f: f.op == "call"):
            if f.op == "call" and f.value[0] in reducers:
                new[f] = node("call", [marked(arg, True) for arg in f.args], f.value)
            elif f.op == "sym":
                base = split_name(f.value)[0]
                if base in outputs and not (base in scope.declared and (inside or base == own)):
                    new[f] = sym(OUTPUT + f.value)
                elif base == "t" or base in scope.declared or base in scope.strata.dimensions:
                    scope.require(f.value)
                else:
                    raise InputError(unknown("name", base, [*scope.declared, *outputs]))
        return replace([root], new, simplify=False)[0]

    return marked(expr, False)

"""Outputs that range over a model's dimensions, as one scalar output for each element."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence

from ..errors import InputError, located, unknown
from ..expressions.graph import Expr, node, replace, sym, symbols, walk
from ..model.core import ModelCore
from ..model.strata.dimensions import Dims, split_name
from ..model.strata.indexing import expand, without_labels
from .calls import RunFunction
from .functions import FUNCTIONS

_DEEPEST = 100
OUTPUT = "@"  # marks a symbol as an output's, since an output may share a name with the model


def expand_outputs(
    written: Mapping[str, Expr], places: Mapping[str, str | None], model: ModelCore
) -> tuple[dict[str, Dims], dict[str, Expr]]:
    """Each output's dimensions, and each element's expression, with every name checked."""
    arrays = dict(model.strata.arrays)
    strata = dataclasses.replace(model.strata, arrays=arrays)
    dims: dict[str, Dims] = {}
    cells: dict[str, dict[str, Expr]] = {}

    def visit(name: str, path: tuple[str, ...]) -> None:
        with located(places[name]):
            require_no_cycle(name, path)
            if name in strata.dimensions:
                raise InputError(f"{name!r} is a dimension of the model; choose another name")
            expr = _marked(without_labels(written[name], strata), name, written, model)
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


def require_no_cycle(name: str, path: Sequence[str]) -> None:
    """`path` lists the outputs that are waiting for this one."""
    if name in path:
        cycle = " -> ".join([*path[path.index(name) :], name])
        raise InputError(f"these outputs form a cycle: {cycle}")
    if len(path) > _DEEPEST:
        raise InputError(f"outputs may be built on one another {_DEEPEST} deep")


def _marked(expr: Expr, own: str, outputs: Collection[str], model: ModelCore) -> Expr:
    """A shared name is the model's inside a function of the run, and else the other output's."""
    scope = model.scope

    def marked(root: Expr, inside: bool) -> Expr:
        new = {}
        for f in walk([root], stop=lambda f: f.op == "call"):
            if f.op == "call" and isinstance(FUNCTIONS[f.value[0]], RunFunction):
                new[f] = node("call", [marked(arg, True) for arg in f.args], f.value)
            elif f.op == "sym":
                base = split_name(f.value)[0]
                if base in outputs and not (base in scope.declared and (inside or base == own)):
                    new[f] = sym(OUTPUT + f.value)
                elif base == "t" or base in scope.declared or base in scope.strata.dimensions:
                    scope.require(f.value)
                else:
                    raise InputError(
                        unknown("name", base, [*scope.declared, *filter(str.isidentifier, outputs)])
                    )
        return replace([root], new, simplify=False)[0]

    return marked(expr, False)

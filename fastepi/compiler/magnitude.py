"""How large the terms of an expression are, which is what its solver error scales with."""

from collections.abc import Iterable

from ..model.expr import ZERO, Expr, build, depending_on, walk, where


def magnitude(x: Expr, states: Iterable[str]) -> Expr:
    """|x|, except that a difference counts as the sum of its sides."""
    moving = depending_on([x], states)
    sizes: dict[Expr, Expr] = {}  # only of the nodes that hold a difference

    def size(part: Expr) -> Expr:
        return sizes.get(part) or build("abs", part)

    for f in walk([x]):
        inherits = not sizes.keys().isdisjoint(f.args)
        if f not in moving or not (inherits or f.op in ("sub", "neg")):
            continue
        if f.op in ("add", "sub", "min", "max"):
            sizes[f] = size(f.args[0]) + size(f.args[1])
        elif f.op in ("neg", "abs"):
            sizes[f] = size(f.args[0])
        elif f.op == "mul":
            sizes[f] = size(f.args[0]) * size(f.args[1])
        elif f.op == "div" and f.args[0] in sizes:
            sizes[f] = size(f.args[0]) / build("abs", f.args[1])
        elif f.op == "where":
            sizes[f] = where(f.args[0], size(f.args[1]), size(f.args[2]))
    return size(x)


def cancelling(x: Expr, states: Iterable[str]) -> Expr:
    """The magnitude of an x that holds a difference; otherwise 0, as x is its own measure."""
    size = magnitude(x, states)
    return ZERO if size is build("abs", x) else size

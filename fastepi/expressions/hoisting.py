"""The parts of expressions that can be worked out before a loop."""

from collections.abc import Iterable, Sequence

from .graph import Expr, depending_on, walk


def invariants(exprs: Sequence[Expr], moving: Iterable[str]) -> list[Expr]:
    """The largest parts of `exprs` that involve none of `moving`, other than plain numbers."""
    varying = depending_on(exprs, moving)
    parts = walk(exprs, stop=lambda part: part not in varying)
    return [part for part in parts if part not in varying and part.op != "const"]

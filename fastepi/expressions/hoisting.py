"""The parts of expressions that can be worked out before a loop."""

from collections.abc import Callable, Iterable, Sequence

from .graph import Expr, depending_on, walk


def partition(
    exprs: Iterable[Expr], varies: Callable[[Expr], bool]
) -> tuple[list[Expr], list[Expr]]:
    """The largest parts that do not vary, and the nodes above them in order of evaluation."""
    parts = walk(exprs, stop=lambda part: not varies(part))
    return [part for part in parts if not varies(part)], [part for part in parts if varies(part)]


def invariants(exprs: Sequence[Expr], moving: Iterable[str]) -> list[Expr]:
    """The largest parts of `exprs` that involve none of `moving`, other than plain numbers."""
    fixed, _ = partition(exprs, depending_on(exprs, moving).__contains__)
    return [part for part in fixed if part.op != "const"]

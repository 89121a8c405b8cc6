"""Roots and fractional powers of something that is 0, or that solver error has taken below 0."""

import math
from collections.abc import Mapping, Sequence

from ..expressions.graph import ZERO, Expr, build, node, replace, sym, symbols, walk, where
from .magnitude import magnitude

_ROUNDING = 1e-12  # of the terms of a base; one that is further below 0 is truly negative
# What a signed state's size counts as at least, in the sizes of all. It may be in another unit.
_LEAST_SIZE = 1e-18


def needs_positive_base(f: Expr) -> bool:
    if f.op != "pow":
        return f.op == "sqrt"
    return not (f.args[1].op == "const" and f.args[1].value.is_integer())


def guard_powers(roots: Sequence[Expr], signed: Mapping[str, bool], scale: Expr) -> list[Expr]:
    """`roots` with each such power defined at and just below 0, where its slope is taken as 0.

    A trial stage can take a state below 0 though the solution never goes there. A state that is not
    `signed` then counts as 0; if it stays negative, the member fails for that. `scale` is the size
    of the states.
    """
    if not (powers := list(filter(needs_positive_base, walk(roots)))):
        return list(roots)
    done = {sym(s): build("max", sym(s), 0) for s, free in signed.items() if not free}
    least = _LEAST_SIZE * scale
    sizes = {sym(s): build("abs", sym(s)) + least for s, free in signed.items() if free}
    new: dict[Expr, Expr] = {}
    for f in powers:
        names = symbols(f.args[0])
        states = [name for name in names if name in signed]
        if not states and "t" not in names:
            continue
        (base,) = replace(f.args[:1], done, simplify=False)
        exponent = replace(f.args[1:], new, simplify=False)
        (size,) = replace([magnitude(base, [*states, "t"])], sizes, simplify=False)
        lowest = -_ROUNDING * size
        at_zero = (base <= 0) & (base >= lowest) & (lowest > -math.inf)
        power = node(f.op, [base, *exponent])
        new[f] = done[f] = where(at_zero, build(f.op, ZERO, *exponent), power)
    return replace(roots, new, simplify=False)

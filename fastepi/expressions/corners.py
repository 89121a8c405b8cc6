"""The places where a rate changes from one formula to another."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from .graph import COMPARISONS, ZERO, Expr, build, depending_on, walk, where
from .symbols import Generated

# The operations that switch, and those that do so by an inequality.
CORNERS = (*COMPARISONS, "min", "max", "abs")
INEQUALITIES = ("lt", "le", "min", "max", "abs")


def compared(f: Expr) -> tuple[Expr, Expr]:
    """The two values at whose crossing one of `CORNERS` switches."""
    return f.args[0], ZERO if f.op == "abs" else f.args[1]


@dataclass(frozen=True)
class Pieces:
    """`exprs` with each switch as a symbol in `sides`: 1 if its guard is positive, else 0."""

    exprs: list[Expr]
    sides: list[str]
    guards: list[Expr]


def pieces(exprs: Sequence[Expr], moving: Collection[str]) -> Pieces:
    """Only switches that depend on a name in `moving` count."""
    varying = depending_on(exprs, moving)
    sides: dict[tuple[Expr, Expr], Expr] = {}
    done: dict[Expr, Expr] = {}

    def exceeds(a: Expr, b: Expr) -> Expr:
        if (b, a) in sides:
            return 1 - sides[b, a]
        return sides.setdefault((a, b), Generated.SIDE.symbol(len(sides)))

    for f in walk(exprs):
        args = [done[arg] for arg in f.args]
        if f not in varying or not args:
            done[f] = f
        elif f.op in ("lt", "le"):
            done[f] = exceeds(args[1], args[0])
        elif f.op in ("min", "max"):
            done[f] = where(exceeds(*args), *(args if f.op == "max" else args[::-1]))
        elif f.op == "abs":
            done[f] = where(exceeds(args[0], ZERO), args[0], -args[0])
        else:
            done[f] = build(f.op, *args)
    return Pieces(
        [done[f] for f in exprs], [s.value for s in sides.values()], [a - b for a, b in sides]
    )


def guards(exprs: Sequence[Expr], moving: Collection[str]) -> list[Expr]:
    """For each switch, something that changes sign there."""
    varying = depending_on(exprs, moving)
    pairs: dict[tuple[Expr, Expr], None] = {}
    for f in walk(exprs):
        if f in varying and f.op in INEQUALITIES:
            a, b = compared(f)
            if (b, a) not in pairs:
                pairs[a, b] = None
    return [a - b for a, b in pairs]

"""Piecewise linear functions of time, as the lines that they may follow."""

from collections.abc import Iterable

from .graph import COMPARISONS, ONE, TIME, ZERO, Expr, build, depending_on, walk

Line = tuple[Expr, Expr]  # slope and intercept
CORNERS = (*COMPARISONS, "min", "max", "abs")
_MOST_PIECES = 4096


def lines(roots: Iterable[Expr]) -> dict[Expr, list[Line]]:
    """The lines of everything under `roots`; none for what is curved, or has too many."""
    found: dict[Expr, list[Line]] = {}
    roots = list(roots)
    timed = depending_on(roots, ["t"])
    for f in walk(roots):
        parts = [found[arg] for arg in f.args]
        if f is TIME:
            found[f] = [(ONE, ZERO)]
        elif f not in timed:
            found[f] = [(ZERO, f)]
        else:
            found[f] = lines_of(f, parts) if all(parts) else []
    return found


def lines_of(f: Expr, parts: list[list[Line]]) -> list[Line]:
    """The lines of `f`, from those of its arguments."""
    if f.op in (*COMPARISONS, "and", "or", "not"):
        return [(ZERO, ZERO), (ZERO, ONE)]
    if f.op in ("min", "max", "where"):
        return list(dict.fromkeys(parts[-2] + parts[-1]))
    if f.op in ("neg", "abs"):
        return [(-slope, -level) for slope, level in parts[0]] + (parts[0] if f.op == "abs" else [])
    return _combined(f.op, *parts) if f.op in ("add", "sub", "mul", "div") else []


def gaps(parts: list[list[Line]]) -> list[Line]:
    """The left side less the right, for one of `CORNERS`: it switches where one is zero."""
    return _combined("sub", parts[0], parts[1] if len(parts) > 1 else [(ZERO, ZERO)])


def crossing(line: Line) -> Expr:
    """The time at which `line` is zero."""
    slope, level = line
    return level / -slope if slope.op == "const" and slope.value < 0 else -level / slope


def _combined(op: str, left: list[Line], right: list[Line]) -> list[Line]:
    if len(left) * len(right) > _MOST_PIECES:
        return []
    combined: dict[Line, None] = {}
    for a, b in left:
        for c, d in right:
            if op in ("add", "sub"):
                combined[build(op, a, c), build(op, b, d)] = None
            elif c is ZERO:
                combined[build(op, a, d), build(op, b, d)] = None
            elif op == "mul" and a is ZERO:
                combined[b * c, b * d] = None
            else:
                return []
    return list(combined)

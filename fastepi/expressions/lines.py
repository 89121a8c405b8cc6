"""Piecewise linear functions of time, as the lines that they may follow."""

from collections.abc import Iterable, Mapping

from .corners import compared
from .graph import ONE, TIME, ZERO, Expr, build, depending_on, is_condition, walk

Line = tuple[Expr, Expr]  # slope and intercept
_MOST_PIECES = 4096


def lines(roots: Iterable[Expr]) -> dict[Expr, list[Line]]:
    """The lines of everything under `roots`; none for what is curved, or has too many."""
    found: dict[Expr, list[Line]] = {}
    roots = list(roots)
    timed = depending_on(roots, ["t"])
    for f in walk(roots):
        if f is TIME:
            found[f] = [(ONE, ZERO)]
        elif f not in timed:
            found[f] = [(ZERO, f)]
        else:
            found[f] = lines_of(f, found)
    return found


def lines_of(f: Expr, known: Mapping[Expr, list[Line]]) -> list[Line]:
    """The lines of `f`, from those of its arguments. One that is not in `known` is constant."""
    parts = [_lines_in(known, arg) for arg in f.args]
    if not all(parts):
        return []
    if is_condition(f):
        return [(ZERO, ZERO), (ZERO, ONE)]
    if f.op in ("min", "max", "where"):
        return list(dict.fromkeys(parts[-2] + parts[-1]))
    if f.op in ("neg", "abs"):
        negated = [(-slope, -level) for slope, level in parts[0]]
        return negated if f.op == "neg" else negated + parts[0]
    return _combined(f.op, *parts) if f.op in ("add", "sub", "mul", "div") else []


def gaps(f: Expr, known: Mapping[Expr, list[Line]]) -> list[Line]:
    """The left side less the right, for one of `CORNERS`: it switches where one is zero."""
    left, right = compared(f)
    return _combined("sub", _lines_in(known, left), _lines_in(known, right))


def crossing(line: Line) -> Expr:
    """The time at which `line` is zero."""
    slope, level = line
    return level / -slope if slope.op == "const" and slope.value < 0 else -level / slope


def _lines_in(known: Mapping[Expr, list[Line]], f: Expr) -> list[Line]:
    return known.get(f, [(ZERO, f)])


def _combined(op: str, left: list[Line], right: list[Line]) -> list[Line]:
    """Every (a t + b) `op` (c t + d); none if one is no line, or if there are too many."""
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

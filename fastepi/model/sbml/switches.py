"""The times at which an expression of t switches."""

from collections.abc import Iterable
from itertools import islice, product

from ..expr import COMPARISONS, ONE, TIME, ZERO, Expr, build, depending_on, walk

Line = tuple[Expr, Expr]  # slope and intercept
_MOST_LINES = 256


def lines(roots: Iterable[Expr]) -> dict[Expr, list[Line]]:
    """For each piecewise linear function of t under `roots`, the lines that it may follow."""
    found: dict[Expr, list[Line]] = {}
    roots = list(roots)
    timed = depending_on(roots, ["t"])
    for f in walk(roots):
        parts = [found.get(arg, []) for arg in f.args]
        if f is TIME:
            found[f] = [(ONE, ZERO)]
        elif f not in timed:
            found[f] = [(ZERO, f)]
        elif not all(parts):
            continue
        elif f.op in (*COMPARISONS, "and", "or", "not"):
            found[f] = [(ZERO, ZERO), (ZERO, ONE)]
        elif f.op in ("min", "max", "where"):
            found[f] = list(dict.fromkeys(parts[-2] + parts[-1]))
        elif f.op in ("neg", "abs"):
            found[f] = [(-a, -b) for a, b in parts[0]] + (parts[0] if f.op == "abs" else [])
        elif f.op in ("add", "sub", "mul", "div"):
            found[f] = combined(f.op, *parts)
    return found


def combined(op: str, left: list[Line], right: list[Line]) -> list[Line]:
    """The lines of `left op right`; none if it is curved, or has too many."""
    result: list[Line] = []
    for (a, b), (c, d) in islice(product(left, right), _MOST_LINES + 1):
        if op in ("add", "sub"):
            result.append((build(op, a, c), build(op, b, d)))
        elif c is ZERO:
            result.append((build(op, a, d), build(op, b, d)))
        elif op == "mul" and a is ZERO:
            result.append((b * c, b * d))
        else:
            return []
    return list(dict.fromkeys(result)) if len(result) <= _MOST_LINES else []


def crossing(line: Line) -> Expr:
    """The time at which `line` is zero."""
    slope, level = line
    return level / -slope if slope.op == "const" and slope.value < 0 else -level / slope


def switch_triggers(roots: list[Expr], states: Iterable[str]) -> list[Expr]:
    """Conditions, one of which turns true whenever `roots` jump or bend because of the time."""
    known = lines(roots)
    of_time_alone = depending_on(roots, ["t"]) - depending_on(roots, states)
    triggers: list[Expr] = []
    for f in walk(roots):
        if f in of_time_alone and f.op in (*COMPARISONS, "min", "max", "abs"):
            sides = [known.get(arg, []) for arg in f.args] + [[(ZERO, ZERO)]]
            gaps = combined("sub", sides[0], sides[1])
            triggers += [TIME >= crossing(gap) for gap in gaps if gap[0] is not ZERO]
            if not gaps and f.op in COMPARISONS:
                triggers += [f, ~f]
    return list(dict.fromkeys(triggers))

"""Interval arithmetic: expressions for the least and the greatest value of an expression."""

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce

from .graph import ONE, ZERO, Expr, build, const, is_condition, total, walk, where

Interval = tuple[Expr, Expr]
_RISING = ("exp", "log", "sqrt", "tanh", "floor", "min", "max", "add")
_CRESTS = {"sin": 0.25, "cos": 0.0}  # in turns


def bounds(roots: Sequence[Expr], ranges: Mapping[Expr, Interval]) -> list[Interval]:
    """Bounds on `roots` while each symbol in `ranges` stays within its own.

    They close in as the ranges do, hold up to rounding, and are NaN where none is known.
    """
    known = dict(ranges)
    for f in walk(roots):
        if not known.keys().isdisjoint(f.args):
            known[f] = _bounded(f, [known.get(arg, (arg, arg)) for arg in f.args])
    return [known.get(root, (root, root)) for root in roots]


def _bounded(f: Expr, parts: list[Interval]) -> Interval:
    (low, high), last = parts[0], parts[-1]
    lows, highs = zip(*parts, strict=True)
    if is_condition(f):
        return ZERO, ONE
    if f.op in _RISING:
        return build(f.op, *lows), build(f.op, *highs)
    match f.op:
        case "neg":
            return -high, -low
        case "abs":
            return _hull(ZERO, low)[1] + _hull(ZERO, -high)[1], _hull(-low, high)[1]
        case "sub":
            return low - last[1], high - last[0]
        case "mul":
            return _product(parts[0], last)
        case "div":
            quotients = _hull(*(a / b for a in parts[0] for b in last))
            return quotients if last[0] is last[1] else _unless(_holds_zero(last), quotients)
        case "pow":
            return _power(parts[0], last)
        case "sin" | "cos":
            return _wave(f.op, low, high)
        case "where" if low is high:
            return where(low, *lows[1:]), where(low, *highs[1:])
        case "where":
            return _hull(*parts[1], *last)
    assert f.op == "dot"
    lows, highs = zip(*map(_product, parts, parts[len(parts) // 2 :]), strict=True)
    return total(lows), total(highs)


def _hull(*values: Expr) -> Interval:
    distinct = dict.fromkeys(values)
    return reduce(partial(build, "min"), distinct), reduce(partial(build, "max"), distinct)


def _product(left: Interval, right: Interval) -> Interval:
    return _hull(*(a * b for a in left for b in right))


def _holds_zero(x: Interval) -> Expr:
    return (x[0] <= 0) & (x[1] >= 0)


def _unless(pole: Expr, x: Interval) -> Interval:
    return where(pole, -math.inf, x[0]), where(pole, math.inf, x[1])


def _power(base: Interval, exponent: Interval) -> Interval:
    corners = [x**p for x in base for p in exponent]
    # A power is monotonic on either side of 0.
    at_zero = where(_holds_zero(base), ZERO ** exponent[0], corners[0])
    return _unless(_holds_zero(base) & (exponent[0] < 0), _hull(*corners, at_zero))


def _wave(op: str, low: Expr, high: Expr) -> Interval:
    def passes(turns: float) -> Expr:
        first, last = (build("floor", x * const(1 / math.tau) - turns) for x in (low, high))
        return first < last

    least, greatest = _hull(build(op, low), build(op, high))
    return where(passes(_CRESTS[op] + 0.5), -1, least), where(passes(_CRESTS[op]), 1, greatest)

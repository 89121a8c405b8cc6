"""Smooth switches, rewritten so that they keep their relative accuracy when they are off.

As written, 1 + tanh(x) is only rounding for x below -18, and a state that it feeds cannot be
followed relative to its own size. So a function that levels off is split into a head, which is the
level, and a small tail. In a sum the heads cancel exactly, and the tails remain.
"""

import math
from collections.abc import Iterable, Sequence

from ..expressions.graph import ONE, ZERO, Expr, build, depending_on, node, walk, where

_Split = tuple[Expr, Expr]  # head and tail
_SMALL = 2.0**-7  # below this size, these series are exact to rounding
_TANH_SERIES = (1, -1 / 3, 2 / 15, -17 / 315)  # of tanh(x) / x, in x^2
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(1, 7))  # of (exp(x) - 1) / x


def keep_tails(roots: Sequence[Expr], changing: Iterable[str]) -> list[Expr]:
    """`changing` names what changes within a segment."""
    order = walk(roots)
    if not any(f.op in ("exp", "tanh") for f in order):
        return list(roots)
    moving = depending_on(roots, changing)
    done: dict[Expr, Expr] = {}
    splits: dict[Expr, _Split | None] = {}  # of what holds only constants and what levels off
    growing: dict[Expr, Expr] = {}  # an exponential within each sum or product that has one
    for f in order:
        if f not in moving:
            done[f], splits[f] = f, (f, ZERO)
            continue
        args = [done[arg] for arg in f.args]
        done[f], parts = node(f.op, args, f.value), [splits.get(arg) for arg in f.args]
        inner = [growing[arg] for arg in f.args if arg in growing]
        if f.op == "exp" or (f.op in ("add", "mul") and inner):
            growing[f] = done[f] if f.op == "exp" else inner[0]
        elif f.op == "tanh":
            splits[f] = _tanh(*args)
        elif f.op == "div" and f.args[1] in growing:
            done[f], splits[f] = _logistic(done[f], growing[f.args[1]], moving)
        elif f.op == "sub" and ONE in args and any(arg.op == "exp" for arg in args):
            done[f] = -_expm1(args[1]) if args[0] is ONE else _expm1(args[0])
        if f not in splits and parts and parts[0] and parts[-1]:
            split = splits[f] = _combined(f.op, parts[0], parts[-1])
            if split and f.op in ("add", "sub"):
                head, tail = split
                # The `where` keeps later rewriting from adding other terms between the heads.
                done[f] = where(build("eq", head, 0), tail, head + tail)
    return [done[root] for root in roots]


def _combined(op: str, left: _Split, right: _Split) -> _Split | None:
    (a, da), (b, db) = left, right
    if op in ("add", "sub") or (op == "div" and db is ZERO):
        return build(op, a, b), build(op, da, b if op == "div" else db)
    if op == "pow" and b.op == "const" and b.value == 2:
        return _combined("mul", left, left)
    if op == "mul":
        return a * b, a * db + da * (b + db)
    return (-a, -da) if op == "neg" else None


def _series(x: Expr, coefficients: Sequence[float]) -> Expr:
    result = ZERO
    for coefficient in reversed(coefficients):
        result = result * x + coefficient
    return result


def _tanh(x: Expr) -> _Split:
    size = build("abs", x)
    sign, decay = where(x < 0, -1, 1), build("exp", -2 * size)
    tail = where(size < _SMALL, x * _series(x * x, _TANH_SERIES), -2 * sign * decay / (1 + decay))
    return where(size < _SMALL, 0, sign), tail


def _expm1(exponential: Expr) -> Expr:
    (x,) = exponential.args
    return where(build("abs", x) < _SMALL, x * _series(x, _EXP_SERIES), exponential - 1)


def _logistic(ratio: Expr, exponential: Expr, moving: set[Expr]) -> tuple[Expr, _Split | None]:
    """(a + b exp(x)) / (c + d exp(x)) without overflow, and split if a to d are constant."""
    (a, b), (c, d) = (_linear_in(exponential, arg) for arg in ratio.args)
    if c is ZERO:
        return ratio, None
    (x,) = exponential.args
    decay = build("exp", -build("abs", x))
    # 1 and exp(x), each over the larger of them.
    one, grown = where(x < 0, 1, decay), where(x < 0, decay, 1)
    divisor = c * one + d * grown
    value = (a * one + b * grown) / divisor
    if {c.op, d.op} != {"const"} or not moving.isdisjoint(walk([a, b])):
        return value, None
    head = where(x < 0, a / c, b / d)
    return value, (head, where(x < 0, b - a / c * d, a - b / d * c) * decay / divisor)


def _linear_in(x: Expr, f: Expr) -> tuple[Expr, Expr]:
    """f as a + b x. Where it is not linear in x, the x stays within a or b."""
    parts: dict[Expr, tuple[Expr, Expr]] = {x: (ZERO, ONE)}
    for g in walk([f], stop=lambda part: part.op not in ("add", "sub", "mul")):
        if g.op in ("add", "sub", "mul") and not parts.keys().isdisjoint(g.args):
            (a, b), (c, d) = (parts.get(arg, (arg, ZERO)) for arg in g.args)
            linear = (build(g.op, a, c), build(g.op, b, d))
            parts[g] = (a * c, a * d + b * g.args[1]) if g.op == "mul" else linear
    return parts.get(f, (f, ZERO))

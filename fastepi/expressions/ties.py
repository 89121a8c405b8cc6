"""Switches that are tied where a model is linearised, as max(0, beta * S * I) is at I = 0.

A slope there depends on the branch. The one that counts holds just inside the feasible region: a
step away, where what is 0 has become positive and everything else is slightly smaller. A tie is
broken by the slope of the two sides along that step, since their values may be lost in rounding.
"""

import zlib
from collections.abc import Collection, Iterable, Sequence

from .corners import CORNERS, compared
from .derivatives import chain_rule
from .graph import (
    COMPARISONS,
    ZERO,
    Expr,
    build,
    depending_on,
    is_condition,
    node,
    replace,
    substitute,
    walk,
    where,
)

_NUDGE = 1e-30  # slopes are taken this far inside, so that I^2 has one
_SHRINKING = 1e-18  # the step of what is not 0, which decides only if nothing else does
FIRST_MOMENT = 1e-100  # a run starts just after 0, so that t > 0 holds on day 0
_JUMPS = (*COMPARISONS, "floor")
_READ_AS_TRUTH = {"where": 1, "not": 1, "and": 2, "or": 2}  # how many leading arguments


def has_switch(exprs: Sequence[Expr], names: Collection[str]) -> bool:
    """Whether anything in `exprs` changes formula with one of `names`."""
    moving = depending_on(exprs, names)
    return any(
        f.op in (*CORNERS, "floor") or not moving.isdisjoint(f.args[: _READ_AS_TRUTH.get(f.op, 0)])
        for f in moving
    )


def just_inside(
    exprs: Sequence[Expr], names: Collection[str], filling: Collection[str]
) -> list[Expr]:
    """`exprs` with each switch on `names` taking, at a tie, the branch that holds just inside.

    A comparison can change a value, so it does that only if it reads one of `filling`, the names
    that will leave 0. Nor does it where it guards against 0/0, as for an empty group.
    """
    if not has_switch(exprs, names):
        return list(exprs)
    inside, continuous = _Inside(exprs, names, filling), _Inside(exprs, names, ())
    return [
        where(build("eq", a - a, 0), a, b) if a is not b else a
        for a, b in zip(inside.exprs, continuous.exprs, strict=True)
    ]


class _Inside:
    """One pass that gives each node its new form, its value a nudge inside, and its slope there."""

    def __init__(self, exprs: Sequence[Expr], names: Collection[str], filling: Collection[str]):
        moving, self._jumping = depending_on(exprs, names), depending_on(exprs, filling)
        self._form: dict[Expr, Expr] = {}
        self._near: dict[Expr, Expr] = {}
        self._slope: dict[Expr, Expr] = {}
        for f in walk(exprs):
            if f not in moving:
                continue
            if f.op == "sym":
                # Unequal steps, so that min(a, b) and min(b, a) take the same one.
                step = 1 + zlib.crc32(f.value.encode()) / 2**32
                slope = step * where(build("eq", f, 0), 1, -_SHRINKING * f)
                self._form[f], self._near[f], self._slope[f] = f, f + _NUDGE, slope
            else:
                self._form[f], self._near[f], self._slope[f] = self._rewritten(f)
        self.exprs = [self._form.get(f, f) for f in exprs]

    def _rewritten(self, f: Expr) -> tuple[Expr, Expr, Expr]:
        forms = [self._form.get(arg, arg) for arg in f.args]
        nears = [self._near.get(arg, arg) for arg in f.args]
        slopes = [self._slope.get(arg, ZERO) for arg in f.args]
        if f.op in ("min", "max", "abs"):
            first = self._holds("lt", *compared(f))
            if f.op == "abs":
                a, b, c = (where(first, -x[0], x[0]) for x in (forms, nears, slopes))
            else:
                order = 1 if f.op == "min" else -1
                a, b, c = (where(first, *x[::order]) for x in (forms, nears, slopes))
            return a, b, c
        if f.op in _JUMPS:
            value = node(f.op, forms)
            if f in self._jumping and f.op == "floor":
                value = value - (build("eq", value, forms[0]) & (slopes[0] < 0))
            elif f in self._jumping:
                value = self._holds(f.op, *f.args)
            return value, value, ZERO
        for i, arg in enumerate(f.args[: _READ_AS_TRUTH.get(f.op, 0)]):
            if arg in self._jumping and not is_condition(arg):
                forms[i] = self._holds("ne", arg, ZERO)
            nears[i] = forms[i]
        near = node(f.op, nears)
        return node(f.op, forms), near, chain_rule(near, slopes)

    def _holds(self, comparison: str, a: Expr, b: Expr) -> Expr:
        forms = [self._form.get(x, x) for x in (a, b)]
        slopes = [self._slope.get(x, ZERO) for x in (a, b)]
        return where(build("eq", *forms), build(comparison, *slopes), build(comparison, *forms))


def held_at(exprs: Iterable[Expr], time: Expr) -> list[Expr]:
    """`exprs` with time held still."""
    exprs = list(exprs)
    if time is ZERO:
        tests = [f for f in depending_on(exprs, ["t"]) if f.op in COMPARISONS]
        decided = zip(tests, substitute(tests, {"t": FIRST_MOMENT}), strict=True)
        exprs = replace(exprs, dict(decided))
    return substitute(exprs, {"t": time})

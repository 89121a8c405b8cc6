"""How large the terms of an expression are, which is what its solver error scales with."""

from collections.abc import Iterable, Mapping

from ..expressions.derivatives import chain_rule, derivative
from ..expressions.graph import ZERO, Expr, build, depending_on, sym, total, walk, where

# Noise is followed down this many flows, in a model of up to this many states.
_FOLLOWED_FLOWS, _MOST_FOLLOWED_STATES = 3, 64


def magnitude(x: Expr, states: Iterable[str]) -> Expr:
    """|x|, except that a difference counts as the sum of its sides."""
    moving = depending_on([x], states)
    sizes: dict[Expr, Expr] = {}  # only of the nodes that hold a difference

    def size(part: Expr) -> Expr:
        return sizes.get(part) or build("abs", part)

    for f in walk([x]):
        inherits = not sizes.keys().isdisjoint(f.args)
        if f not in moving or not (inherits or f.op in ("sub", "neg")):
            continue
        if f.op in ("add", "sub", "min", "max"):
            sizes[f] = size(f.args[0]) + size(f.args[1])
        elif f.op in ("neg", "abs"):
            sizes[f] = size(f.args[0])
        elif f.op == "mul":
            sizes[f] = size(f.args[0]) * size(f.args[1])
        elif f.op == "div" and f.args[0] in sizes:
            sizes[f] = size(f.args[0]) / build("abs", f.args[1])
        elif f.op == "where":
            sizes[f] = where(f.args[0], size(f.args[1]), size(f.args[2]))
    return size(x)


def cancelling(x: Expr, states: Iterable[str]) -> Expr:
    """The magnitude of an x that holds a difference; otherwise 0, as x is its own measure."""
    size = magnitude(x, states)
    return ZERO if size is build("abs", x) else size


def opposed_terms(rates: Mapping[str, Expr]) -> dict[str, Expr]:
    """For each state whose rate can cancel while the state is 0, the size of those terms.

    Such a state may hold nothing but their rounding. One that is fed and drained in proportion
    to itself, as compartments are, never does.
    """
    moving = depending_on(rates.values(), [*rates, "t"])
    sizes = {state: _opposed(rate, sym(state), moving) for state, rate in rates.items()}
    return {state: size for state, size in sizes.items() if size is not ZERO}


def _opposed(rate: Expr, state: Expr, moving: set[Expr]) -> Expr:
    """The summed sizes of the terms that outlast `state`, if both signs are among them; else 0."""

    def linear(f: Expr) -> bool:
        if f.op in ("mul", "div"):
            return f.args[1] not in moving or (f.op == "mul" and f.args[0] not in moving)
        return f.op in ("add", "sub", "neg")

    def is_term(f: Expr) -> bool:
        return f not in moving or not linear(f)

    signs: dict[Expr, set[int]] = {}
    sizes: dict[Expr, Expr] = {}
    for f in walk([rate], stop=is_term):
        if is_term(f):
            vanishes = f is ZERO or _has_factor(f, state)
            signs[f] = set() if vanishes else {-1 if f.op == "const" and f.value < 0 else 1}
            sizes[f] = ZERO if vanishes else build("abs", f)
            continue
        first, last = f.args[0], f.args[-1]
        if f.op in ("mul", "div"):
            signs[f] = {a * b for a in signs[first] for b in signs[last]}
            sizes[f] = build(f.op, sizes[first], sizes[last])
        elif f.op == "neg":
            signs[f], sizes[f] = {-sign for sign in signs[last]}, sizes[last]
        else:
            signs[f] = signs[first] | {-sign if f.op == "sub" else sign for sign in signs[last]}
            sizes[f] = sizes[first] + sizes[last]
    return sizes[rate] if len(signs[rate]) == 2 else ZERO


def _has_factor(term: Expr, factor: Expr) -> bool:
    """Whether `term` is 0 whenever `factor` is, going by its form."""
    pending, seen = [term], set()
    while pending:
        f = pending.pop()
        if f is factor:
            return True
        if f not in seen:
            seen.add(f)
            if f.op in ("mul", "min"):
                pending += f.args
            elif f.op in ("div", "neg", "pow"):
                pending.append(f.args[0])
    return False


def rounding_within(rates: Mapping[str, Expr]) -> dict[str, Expr]:
    """As `opposed_terms`, but for every sum within a rate, and for the states that it feeds."""
    order, moving = walk(rates.values()), depending_on(rates.values(), [*rates, "t"])

    def carried(sizes: dict[Expr, Expr]) -> dict[str, Expr]:
        for f in filter(moving.__contains__, order):
            parts = [build("abs", arg) for arg in f.args] if f.op in ("add", "sub") else []
            for i, arg in enumerate(f.args):
                # Near a pole such noise is unbounded, and would excuse a step across it.
                if arg in sizes and not _may_have_pole(f, i):
                    only = [sizes[arg] if j == i else ZERO for j in range(len(f.args))]
                    parts.append(build("abs", chain_rule(f, only)))
            if (size := total(parts)) is not ZERO:
                sizes[f] = size
        return {state: sizes[rate] for state, rate in rates.items() if rate in sizes}

    terms = carried({})
    if len(rates) <= _MOST_FOLLOWED_STATES:
        # A state gathers noise for a unit of time, or for as long as it holds anything.
        turnover = {s: 1 + build("abs", derivative(rate, s)) for s, rate in rates.items()}
        for _ in range(_FOLLOWED_FLOWS):
            terms = carried({sym(s): size / turnover[s] for s, size in terms.items()})
    return terms


def _may_have_pole(f: Expr, argument: int) -> bool:
    if f.op == "pow":
        return argument == 0 and not (f.args[1].op == "const" and f.args[1].value > 0)
    return f.op == "log" or (f.op, argument) == ("div", 1)

"""Reverse-mode derivatives: those by many names at once, in one pass from the roots down."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any, TypeVar

from .derivatives import chain_rule, derivative
from .graph import ZERO, Expr, build, depending_on, evaluate, node, sym, walk, where

Weight = TypeVar("Weight", float, Expr)

_BRANCHING = ("where", "min", "max")


def gradient(root: Expr, values: Mapping[str, Any]) -> dict[str, float]:
    """The derivative by each name in `root` at one point, as numbers."""
    order = walk([root])
    numbers = dict(zip(order, map(float, evaluate(order, values)), strict=True))

    def shares(f: Expr, weight: float) -> Iterator[tuple[Expr, float]]:
        args = [numbers[arg] for arg in f.args]
        if f.op == "dot":
            slopes = args[len(args) // 2 :] + args[: len(args) // 2]
        else:
            slopes = evaluate(_partials(f.op, len(args)), {str(i): a for i, a in enumerate(args)})
        for arg, slope in zip(f.args, slopes, strict=True):
            yield arg, weight * float(slope)

    weights = _backpropagate(order, [(root, 1.0)], 0.0, shares)
    return {f.value: weights[f] for f in order if f.op == "sym"}


def pullback(roots: Sequence[Expr], weights: Sequence[Expr], names: Sequence[str]) -> list[Expr]:
    """The derivatives of sum(weight * root) by each name, at a few times the cost of `roots`."""
    order, moving = walk(roots), depending_on(roots, names)
    # A branch that is not taken may be undefined, and 0 * NaN must not spoil the sum.
    branched = set(walk(arg for f in order if f.op in _BRANCHING for arg in f.args))

    def shares(f: Expr, weight: Expr) -> Iterator[tuple[Expr, Expr]]:
        for i, arg in enumerate(f.args):
            if arg not in moving:
                continue
            if f.op == "dot":
                share = weight * f.args[i - len(f.args) // 2]
            else:
                share = chain_rule(f, [weight if j == i else ZERO for j in range(len(f.args))])
            if f in branched and f.op not in ("add", "sub", "neg") and share is not ZERO:
                share = where(build("eq", weight, 0), 0, share)
            yield arg, share

    found = _backpropagate(order, zip(roots, weights, strict=True), ZERO, shares)
    return [found.get(sym(name), ZERO) for name in names]


def _backpropagate(
    order: Sequence[Expr],
    seeds: Iterable[tuple[Expr, Weight]],
    zero: Weight,
    shares: Callable[[Expr, Weight], Iterable[tuple[Expr, Weight]]],
) -> dict[Expr, Weight]:
    """Each node's weight (its adjoint): its seed, and the `shares` that its users pass down."""
    weights = dict.fromkeys(order, zero)
    for root, weight in seeds:
        weights[root] += weight
    for f in reversed(order):
        if f.args and weights[f] != zero:
            for arg, share in shares(f, weights[f]):
                weights[arg] += share
    return weights


@cache
def _partials(op: str, count: int) -> list[Expr]:
    names = [str(i) for i in range(count)]
    return [derivative(node(op, [sym(name) for name in names]), name) for name in names]

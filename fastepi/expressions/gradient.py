"""The derivatives of one expression by all of its names at one point, in a single pass."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import Any

from .derivatives import derivative
from .graph import Expr, evaluate, node, sym, walk


def gradient(root: Expr, values: Mapping[str, Any]) -> dict[str, float]:
    order = walk([root])
    numbers = dict(zip(order, map(float, evaluate(order, values)), strict=True))
    weights: dict[Expr, float] = defaultdict(float, {root: 1.0})
    for f in reversed(order):
        if not f.args or not weights[f]:
            continue
        args = [numbers[arg] for arg in f.args]
        if f.op == "dot":
            slopes = args[len(args) // 2 :] + args[: len(args) // 2]
        else:
            slopes = evaluate(_partials(f.op, len(args)), {str(i): a for i, a in enumerate(args)})
        for arg, slope in zip(f.args, slopes, strict=True):
            weights[arg] += weights[f] * float(slope)
    return {f.value: weights[f] for f in order if f.op == "sym"}


@cache
def _partials(op: str, count: int) -> list[Expr]:
    names = [str(i) for i in range(count)]
    return [derivative(node(op, [sym(name) for name in names]), name) for name in names]

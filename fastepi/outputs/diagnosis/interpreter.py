"""Evaluating many expressions at one point after another, with nothing to compile."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...common.arrays import Array
from ...expressions.graph import NUMPY, ONE, Expr, const, depending_on, evaluate, sym, walk

_SUMS = ("add", "sub", "dot")
_MINUS = const(-1)
_CALL = 1000  # a call of NumPy costs about as much as this many of its operands


class Interpreter:
    """One call of NumPy does all the operations of one kind and depth. `cost` counts operands."""

    def __init__(
        self, roots: Sequence[Expr], fixed: Mapping[str, float], moving: Sequence[str]
    ) -> None:
        changing, needed = depending_on(roots, moving), set(roots)
        operands: dict[Expr, Sequence[Expr]] = {}
        for f in reversed(walk(roots, stop=lambda f: f not in changing)):
            if f in needed and f in changing and f.args:
                operands[f] = _weighted(f, changing) if f.op in _SUMS else f.args
                needed.update(operands[f])
        constants = list(needed - changing)
        places = {f: i for i, f in enumerate([*map(sym, moving), *operands, *constants])}
        self._values = np.empty(len(places))
        self._values[len(places) - len(constants) :] = evaluate(constants, fixed)
        self._roots = np.array([places[f] for f in roots], np.intp)

        depths: dict[Expr, int] = {}
        groups = defaultdict(list)
        for f in reversed(operands):
            depths[f] = 1 + max(depths.get(arg, 0) for arg in operands[f])
            groups[depths[f], "dot" if f.op in _SUMS else f.op].append(f)
        self._steps = []
        for (_, op), group in sorted(groups.items()):
            read = np.array([places[arg] for f in group for arg in operands[f]])
            columns = read.reshape(-1, 2 if op == "dot" else len(group[0].args)).T.copy()
            starts = np.cumsum([0, *(len(operands[f]) // 2 for f in group[:-1])])
            self._steps.append((op, np.array([places[f] for f in group]), columns, starts))
        self.cost = sum(_CALL + columns.size for _, _, columns, _ in self._steps)

    def __call__(self, point: Array) -> Array:
        """`point` has a value for each moving name."""
        values = self._values
        values[: len(point)] = point
        for op, written, columns, starts in self._steps:
            read = values[columns]
            if op == "dot":
                values[written] = np.add.reduceat(read[0] * read[1], starts)
            else:
                values[written] = NUMPY[op](*read)
        return values[self._roots]


def _weighted(f: Expr, changing: set[Expr]) -> list[Expr]:
    """A sum as weight, value, weight, value ..., so that a long one is no deeper than a short."""
    if f.op == "dot":
        half = len(f.args) // 2
        return [x for pair in zip(f.args[:half], f.args[half:], strict=True) for x in pair]
    parts: list[Expr] = []
    while f.op in ("add", "sub") and f in changing:
        parts += [ONE if f.op == "add" else _MINUS, f.args[1]]
        f = f.args[0]
    return [ONE, f, *parts]

"""Expressions as a graph in which equal subexpressions are one object.

Unlike SymPy's, it keeps the modeller's order of operations, imports at once, and stays linear in
size when a model with hundreds of states is expanded or differentiated.

Operations: const, sym, add, sub, mul, div, neg, pow, the `FUNCTIONS`, lt, le, eq, ne, and, or,
not; `dot`, whose arguments are n weights and then n values; `call`, a function that the
reader of an output resolves; and `sum`, over dimensions, which `indexing` resolves. A truth value
is 1 or 0.
"""

from __future__ import annotations

import os
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

FUNCTIONS = {
    "exp": 1, "log": 1, "sqrt": 1, "sin": 1, "cos": 1, "tanh": 1, "abs": 1, "floor": 1,
    "min": 2, "max": 2, "where": 3,
}  # fmt: skip
COMPARISONS = ("lt", "le", "eq", "ne")
_SHORTEST_DOT = 4  # fewer terms are written as a plain sum


class Expr:
    """Immutable, and compared by identity. Its operators simplify zeros and ones away."""

    __slots__ = ("__weakref__", "args", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any  # a constant's number, a symbol's name, or a call's (name, keyword names)

    def __add__(self, other: Expr | float) -> Expr:
        return build("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return build("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return build("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return build("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return build("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return build("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return build("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return build("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return build("pow", self, other)

    def __neg__(self) -> Expr:
        return build("neg", self)

    def __lt__(self, other: Expr | float) -> Expr:
        return build("lt", self, other)

    def __le__(self, other: Expr | float) -> Expr:
        return build("le", self, other)

    def __gt__(self, other: Expr | float) -> Expr:
        return build("lt", other, self)

    def __ge__(self, other: Expr | float) -> Expr:
        return build("le", other, self)

    def __and__(self, other: Expr) -> Expr:
        return build("and", self, other)

    def __or__(self, other: Expr) -> Expr:
        return build("or", self, other)

    def __invert__(self) -> Expr:
        return build("not", self)

    def __reduce__(self) -> tuple[Any, ...]:
        order = {node: i for i, node in enumerate(walk([self]))}
        return _rebuild, ([(n.op, [order[a] for a in n.args], n.value) for n in order],)

    def __repr__(self) -> str:
        """One level, for debugging. `text.to_text` writes the whole expression."""
        return f"<Expr {self.op} {self.value!r}>" if not self.args else f"<Expr {self.op}(...)>"


_nodes: weakref.WeakValueDictionary[Any, Expr] = weakref.WeakValueDictionary()
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def node(op: str, args: Sequence[Expr] = (), value: Any = None) -> Expr:
    """The one node with these parts, as written."""
    key = (op, tuple(map(id, args)), value.hex() if op == "const" else value)
    with _lock:
        found = _nodes.get(key)
        if found is None:
            found = _nodes[key] = Expr()
            found.op, found.args, found.value = op, tuple(args), value
    return found


def _rebuild(steps: list[tuple[str, list[int], Any]]) -> Expr:
    built: list[Expr] = []
    for op, args, value in steps:
        built.append(node(op, [built[i] for i in args], value))
    return built[-1]


def const(value: Expr | float) -> Expr:
    # Adding 0 turns -0 into 0, so that there is one node for zero.
    return value if isinstance(value, Expr) else node("const", value=float(value) + 0.0)


def sym(name: str) -> Expr:
    return node("sym", value=name)


ZERO, ONE, TIME = const(0), const(1), sym("t")


def _truth(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with its booleans as 1.0 and 0.0."""
    return lambda *args: function(*args) * 1.0


def _dot(*args: Any) -> Any:
    half = len(args) // 2
    return sum(weight * value for weight, value in zip(args[:half], args[half:], strict=True))


NUMPY: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative,
    "pow": np.power, "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "sin": np.sin, "cos": np.cos,
    "tanh": np.tanh, "abs": np.abs, "floor": np.floor, "min": np.minimum, "max": np.maximum,
    "where": np.where, "dot": _dot,
    "lt": _truth(np.less), "le": _truth(np.less_equal), "eq": _truth(np.equal),
    "ne": _truth(np.not_equal), "and": _truth(np.logical_and), "or": _truth(np.logical_or),
    "not": _truth(np.logical_not),
}  # fmt: skip


def build(op: str, *operands: Expr | float) -> Expr:
    """A node with constants folded and zeros and ones simplified away."""
    args = [const(operand) for operand in operands]
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return const(float(NUMPY[op](*(arg.value for arg in args))))
    if op == "dot":
        return dot(args[: len(args) // 2], args[len(args) // 2 :])
    first, last = args[0], args[-1]
    if op in ("add", "sub") and last is ZERO:
        return first
    if op in ("add", "sub") and first is ZERO:
        return last if op == "add" else -last
    if (op == "mul" and last is ZERO) or (op in ("mul", "div") and first is ZERO):
        return ZERO
    if op in ("mul", "div", "pow") and last is ONE:
        return first
    if op == "mul" and first is ONE:
        return last
    if op == "pow" and last is ZERO:
        return ONE
    if op == "neg" and first.op == "neg":
        return first.args[0]
    if op == "where" and (first.op == "const" or args[1] is last):
        return last if first is ZERO else args[1]
    return node(op, args)


def where(condition: Expr, yes: Expr | float, no: Expr | float) -> Expr:
    return build("where", condition, yes, no)


def total(terms: Iterable[Expr]) -> Expr:
    result = ZERO
    for term in terms:
        result = result + term
    return result


def dot(weights: Sequence[Expr], values: Sequence[Expr]) -> Expr:
    """The sum of weight * value. Dots over the same values compile to one matrix product."""
    pairs = [(w, v) for w, v in zip(weights, values, strict=True) if v is not ZERO]
    if len(pairs) < _SHORTEST_DOT:
        return total(w * v for w, v in pairs)
    return node("dot", [w for w, _ in pairs] + [v for _, v in pairs])


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every node once, each after its arguments; not below a node for which `stop` holds."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        current, expanded = pending.pop()
        if expanded:
            order.append(current)
        elif current not in seen:
            seen.add(current)
            pending.append((current, True))
            if not (stop and stop(current)):
                pending.extend((arg, False) for arg in reversed(current.args) if arg not in seen)
    return order


def is_condition(expr: Expr) -> bool:
    """Whether its value is a truth value."""
    return expr.op in (*COMPARISONS, "and", "or", "not")


def symbols(*roots: Expr) -> list[str]:
    """The names used, in order of first use."""
    return [n.value for n in walk(roots) if n.op == "sym"]


def depending_on(roots: Iterable[Expr], names: Iterable[str]) -> set[Expr]:
    """The nodes under `roots` whose value involves any of `names`."""
    found = {sym(name) for name in names}
    for current in walk(roots):
        if not found.isdisjoint(current.args):
            found.add(current)
    return found


def replace(roots: Iterable[Expr], new: Mapping[Expr, Expr], simplify: bool = True) -> list[Expr]:
    """`roots` with each node in `new` exchanged for its value there."""
    roots = list(roots)
    done: dict[Expr, Expr] = {}
    for current in walk(roots, stop=new.__contains__):
        if current in new:
            done[current] = new[current]
            continue
        args = tuple(done[arg] for arg in current.args)
        if args == current.args:
            done[current] = current
        elif simplify and current.op not in ("call", "sum"):
            done[current] = build(current.op, *args)
        else:
            done[current] = node(current.op, args, current.value)
    return [done[root] for root in roots]


def substitute(roots: Iterable[Expr], values: Mapping[str, Expr | float]) -> list[Expr]:
    """`roots` with symbols exchanged for numbers or expressions, simplified."""
    return replace(roots, {sym(name): const(value) for name, value in values.items()})


def evaluate(roots: Iterable[Expr], values: Mapping[str, Any]) -> list[Any]:
    """Evaluate with NumPy; `values` may hold arrays that broadcast."""
    roots = list(roots)
    done: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for current in walk(roots):
            if current.op in ("const", "sym"):
                done[current] = current.value if current.op == "const" else values[current.value]
            else:
                done[current] = NUMPY[current.op](*(done[arg] for arg in current.args))
    return [done[root] for root in roots]

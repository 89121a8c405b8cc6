"""MathML's functions, in terms of the expression language."""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import pairwise

from ...errors import InputError
from ...expressions.graph import ONE, ZERO, Expr, build, const, where

exp, log, sqrt, sin, cos, tanh, floor, size = (
    partial(build, op) for op in ("exp", "log", "sqrt", "sin", "cos", "tanh", "floor", "abs")
)
_LARGEST_FACTORIAL = 170  # that a double can hold


def _cosh(x: Expr) -> Expr:
    return (exp(x) + exp(-x)) / 2


def _arctan(x: Expr) -> Expr:
    # The first guess is within 0.08, and each correction, tan(error), cubes the error.
    angle = math.pi / 2 * x / (1 + size(x))
    for _ in range(3):
        angle = angle + (x * cos(angle) - sin(angle)) / (cos(angle) + x * sin(angle))
    return const(math.atan(x.value)) if x.op == "const" else angle


def _arcsin(x: Expr) -> Expr:
    return 2 * _arctan(x / (1 + sqrt(1 - x * x)))


def _arcsinh(x: Expr) -> Expr:
    return where(x < 0, -log(sqrt(x * x + 1) - x), log(sqrt(x * x + 1) + x))


def _factorial(x: Expr) -> Expr:
    if x.op != "const" or x.value not in range(_LARGEST_FACTORIAL + 1):
        raise InputError("factorial is supported only of a whole number written out")
    return const(math.factorial(int(x.value)))


def _quotient(a: Expr, b: Expr) -> Expr:
    return where(a / b < 0, -floor(-(a / b)), floor(a / b))


def _root(degree: Expr, x: Expr) -> Expr:
    return sqrt(x) if degree is const(2) else x ** (1 / degree)


def _of_reciprocal(function: Callable[[Expr], Expr]) -> Callable[[Expr], Expr]:
    return lambda x: function(1 / x)


UNARY: dict[str, Callable[[Expr], Expr]] = {
    "exp": exp, "ln": log, "abs": size, "floor": floor, "sin": sin, "cos": cos, "tanh": tanh,
    "not": lambda x: ~x,
    "ceiling": lambda x: -floor(-x),
    "factorial": _factorial,
    "tan": lambda x: sin(x) / cos(x),
    "cot": lambda x: cos(x) / sin(x),
    "sec": lambda x: 1 / cos(x),
    "csc": lambda x: 1 / sin(x),
    "cosh": _cosh,
    "sinh": lambda x: tanh(x) * _cosh(x),
    "coth": lambda x: 1 / tanh(x),
    "sech": lambda x: 1 / _cosh(x),
    "csch": lambda x: 1 / (tanh(x) * _cosh(x)),
    "arctan": _arctan,
    "arcsin": _arcsin,
    "arccos": lambda x: math.pi / 2 - _arcsin(x),
    "arcsinh": _arcsinh,
    "arccosh": lambda x: log(x + sqrt(x * x - 1)),
    "arctanh": lambda x: log((1 + x) / (1 - x)) / 2,
}  # fmt: skip
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin"}
UNARY |= {
    f"arc{name}{h}": _of_reciprocal(UNARY[f"arc{other}{h}"])
    for name, other in _RECIPROCALS.items()
    for h in ("", "h")
}

BINARY: dict[str, Callable[[Expr, Expr], Expr]] = {
    "minus": lambda a, b: a - b,
    "divide": lambda a, b: a / b,
    "power": lambda a, b: a**b,
    "root": _root,
    "log": lambda base, x: log(x) / log(base),
    "quotient": _quotient,
    "rem": lambda a, b: a - b * _quotient(a, b),
    "implies": lambda a, b: ~a | b,
    "neq": partial(build, "ne"),
}

# With any number of arguments: how two combine, and the value of none.
_FOLDS: dict[str, tuple[Callable[[Expr, Expr], Expr], Expr | None]] = {
    "plus": (partial(build, "add"), ZERO),
    "times": (partial(build, "mul"), ONE),
    "and": (partial(build, "and"), ONE),
    "or": (partial(build, "or"), ZERO),
    "xor": (lambda a, b: build("ne", ~a, ~b), ZERO),
    "min": (partial(build, "min"), None),
    "max": (partial(build, "max"), None),
}
_CHAINS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "lt": lambda a, b: a < b,
    "leq": lambda a, b: a <= b,
    "gt": lambda a, b: a > b,
    "geq": lambda a, b: a >= b,
    "eq": partial(build, "eq"),
}


def apply(name: str, args: list[Expr]) -> Expr:
    if name == "piecewise":
        result = args[-1] if len(args) % 2 else const(math.nan)
        for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
            result = where(condition, value, result)
        return result
    if name in _FOLDS:
        combine, empty = _FOLDS[name]
        if args:
            return reduce(combine, args)
        if empty is not None:
            return empty
    if name in _CHAINS and args:
        return apply("and", [_CHAINS[name](a, b) for a, b in pairwise(args)])
    if name == "minus" and len(args) == 1:
        return -args[0]
    if name in UNARY and len(args) == 1:
        return UNARY[name](*args)
    if name in BINARY and len(args) == 2:
        return BINARY[name](*args)
    if name in (*UNARY, *BINARY, *_FOLDS, *_CHAINS):
        raise InputError(f"<{name}> cannot take {len(args)} argument(s)")
    raise InputError(f"the function {name}() is not supported")

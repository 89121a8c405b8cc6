"""Arithmetic on series, such as `confirmed - deaths - recovered`. Parsed, never executed."""

import ast
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InputError, shorten
from .options import LARGEST_NUMBER
from .series import DataSeries

_OPERATORS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide}
_MAX_LENGTH = 1000


def _value(node: ast.expr, column: Callable[[str], Any]) -> Any:
    match node:
        case ast.Name(id=name) | ast.Constant(value=str(name)):
            return column(name)
        case ast.Constant(value=int(value) | float(value)) if abs(value) < LARGEST_NUMBER:
            return float(value)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_value(operand, column)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left, column), _value(right, column))
    raise InputError(f"`formula` takes names, numbers and + - * /, not {ast.unparse(node)!r}")


def _parsed(formula: str) -> ast.expr:
    if len(formula) <= _MAX_LENGTH:
        with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
            return ast.parse(formula.strip(), mode="eval").body
    cause = f"`formula` cannot be read: {shorten(formula)!r}"
    raise InputError(f"{cause}; put quotes around a name with spaces")


def derive(formula: str, read: Callable[[str], DataSeries]) -> tuple[DataSeries, list[str]]:
    """The formula's value on the days that all its series have, and the names in it."""
    tree = _parsed(formula)
    parts: dict[str, DataSeries] = {}

    def load(name: str) -> float:
        if name not in parts:
            parts[name] = read(name)
        return 1.0

    with np.errstate(all="ignore"):
        _value(tree, load)  # a first pass, only to read the series that it names
        if not parts:
            raise InputError("`formula` names no series")
        if len({part.dated for part in parts.values()}) > 1:
            raise InputError("`formula` mixes dates with day numbers")
        days = reduce(np.intersect1d, [part.days for part in parts.values()])
        shared = {name: part.keeping(np.isin(part.days, days)) for name, part in parts.items()}
        values = _value(tree, lambda name: shared[name].values)
    if not np.isfinite(values).any():
        raise InputError("the series in `formula` give a value on no date")
    first, *others = shared.values()
    if first.counts and any(o.counts and (o.periods != first.periods).any() for o in others):
        raise InputError("the counts in `formula` cover different periods")
    derived = replace(
        first,
        values=values,
        label=formula,
        counts=all(part.counts for part in shared.values()),
        credit="; ".join(dict.fromkeys(p.credit for p in parts.values() if p.credit)),
        notes=tuple(note for part in parts.values() for note in part.notes),
    )
    return derived.keeping(np.isfinite(values)), list(parts)

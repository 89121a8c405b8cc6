"""libsbml's formulas as expressions."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import InputError, unknown
from ...expressions.graph import ONE, TIME, ZERO, Expr, const, substitute
from ...expressions.symbols import Generated
from .functions import apply
from .source import require_libsbml

_CONSTANTS = {
    "AST_NAME_TIME": TIME, "AST_CONSTANT_TRUE": ONE, "AST_CONSTANT_FALSE": ZERO,
    "AST_CONSTANT_PI": const(math.pi), "AST_CONSTANT_E": const(math.e),
    "AST_NAME_AVOGADRO": const(6.02214179e23),
}  # fmt: skip
# COPASI writes functions that SBML lacks as stand-ins, with these annotations.
_STANDS_FOR_RATE = "en.wikipedia.org/wiki/Derivative"
_STANDS_FOR_DRAW = "sbml.org/annotations/distribution"


class MathReader:
    """Function definitions are written out in place. `rate_of` resolves `rateOf(x)`."""

    def __init__(self, model: Any, rate_of: Callable[[Expr], Expr]) -> None:
        self._rate_of = rate_of
        libsbml = require_libsbml()
        self._kinds = {code: n for n, code in vars(libsbml).items() if n.startswith("AST_")}
        self._definitions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, Expr | None] = {}

    def read(self, formula: Any, scope: Mapping[str, Expr]) -> Expr:
        if formula is None:
            raise InputError("its <math> is missing")
        # No recursion: libsbml holds a long sum as a deep tree.
        order, pending = [], [formula]
        while pending:
            order.append(pending.pop())
            pending += map(order[-1].getChild, range(order[-1].getNumChildren()))
        values: list[Expr] = []
        for part in reversed(order):
            first = len(values) - part.getNumChildren()
            values[first:] = [self._one(part, values[first:], scope)]
        return values[0]

    def _one(self, part: Any, args: list[Expr], scope: Mapping[str, Expr]) -> Expr:
        kind = self._kinds.get(part.getType(), "AST_UNKNOWN")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == "AST_REAL_E":  # libsbml multiplies, which rounds twice
            digits = np.format_float_positional(part.getMantissa())
            if math.isfinite(part.getMantissa()):
                return const(float(f"{digits}e{part.getExponent()}"))
        if part.isNumber():
            return const(part.getValue())
        if kind == "AST_NAME":
            if part.getName() not in scope:
                raise InputError(unknown("id", part.getName(), scope))
            return scope[part.getName()]
        if kind == "AST_FUNCTION":
            return self._call(part.getName(), args)
        if kind == "AST_FUNCTION_RATE_OF" and len(args) == 1:
            return self._rate_of(args[0])
        if kind == "AST_FUNCTION_DELAY" and args[1:] == [ZERO]:
            return args[0]
        return apply(kind.rpartition("_")[2].lower(), args)

    def _call(self, name: str, args: list[Expr]) -> Expr:
        if name not in self._definitions:
            raise InputError(unknown("function", name, self._definitions))
        definition = self._definitions[name]
        count = definition.getNumArguments()
        if len(args) != count:
            raise InputError(f"{name}() takes {count} argument(s), not {len(args)}")
        if count == 1 and _STANDS_FOR_RATE in definition.getAnnotationString():
            return self._rate_of(args[0])
        if name not in self._bodies:
            self._bodies[name] = None
            self._bodies[name] = self._body(definition)
        body = self._bodies[name]
        if body is None:
            raise InputError(f"{name}() calls itself")
        given = {Generated.ARGUMENT.named(i): arg for i, arg in enumerate(args)}
        return substitute([body], given)[0]

    def _body(self, definition: Any) -> Expr:
        if _STANDS_FOR_DRAW in definition.getAnnotationString():
            raise InputError(f"random draws, as in {definition.getId()}(), are not supported")
        places = range(definition.getNumArguments())
        scope = {definition.getArgument(i).getName(): Generated.ARGUMENT.symbol(i) for i in places}
        return self.read(definition.getBody(), scope)

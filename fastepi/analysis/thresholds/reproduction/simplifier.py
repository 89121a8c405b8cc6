"""Simplifying with SymPy, within a bound on the work.

Common denominators, multiplying out and factoring can each take exponential time, and SymPy cannot
be interrupted. So the size of each job is found before it starts. No clock is read, and so a model
gets the same formula on any machine.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import sympy
from sympy.polys.polyutils import dict_from_expr

# Work is counted in nodes handled. This much takes a few seconds.
_MOST_WORK = 40_000
# A polynomial is left unfactored if multiplying it out could make more terms than this,
_MOST_TERMS = 10_000
# or if it has a higher degree in any symbol, or more coefficients with the zeros counted.
_HIGHEST_DEGREE, _MOST_COEFFICIENTS = 24, 2**20
# Even one term is held with all its lower powers, and exp(-1000 * x) counts as exp(-x)**1000.
_HIGHEST_LISTED_POWER, _POWERS_PER_NODE = 10**6, 100
_HIGHEST_EXACT_POWER = 10_000  # of a number, all of whose digits SymPy would work out


class TooLarge(Exception):
    """There is no formula that is short enough to read and cheap enough to find."""


class Simplifier:
    """Any method raises `TooLarge` rather than pass the bound on the work for one formula."""

    def __init__(self) -> None:
        self._work = 0
        self._sizes: dict[sympy.Expr, int] = {}
        self._fractions: dict[sympy.Expr, sympy.Expr] = {}
        self._shortest: dict[sympy.Expr, sympy.Expr] = {}

    def begin_formula(self) -> None:
        """Allow the full work again. What was simplified before is kept, and costs nothing."""
        self._work = 0

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > _MOST_WORK:
            raise TooLarge

    def substituted(self, expr: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
        for part in sympy.postorder_traversal(expr):
            if part.is_Pow and not part.exp.is_number:
                exponent = part.exp.xreplace(values)
                is_high = exponent.is_Rational and abs(exponent) > _HIGHEST_EXACT_POWER
                if is_high and part.base.xreplace(values).as_content_primitive()[0] != 1:
                    raise TooLarge
        return expr.xreplace(values)

    def shortest(self, expr: sympy.Expr) -> sympy.Expr:
        """`expr` factored, if that is both shorter and affordable."""
        if expr not in self._shortest:
            self.spend(self._size(expr))
            factors = sympy.Mul.make_args(self._fraction(expr))
            bases = [factor.base if factor.is_Pow else factor for factor in factors]
            forms = [expr]
            if all(self._afford_factoring(base) for base in bases if not base.is_Atom):
                forms.append(sympy.factor(expr))
            self._shortest[expr] = min(forms, key=sympy.count_ops)
        return self._shortest[expr]

    def tidy(self, expr: sympy.Expr, numbers: Mapping[sympy.Expr, sympy.Expr]) -> sympy.Expr:
        """Common factors in front, and each bracket positive: 1 - p where SymPy has -(p - 1)."""

        def turned(product: sympy.Expr) -> sympy.Expr:
            parts = []
            for factor in product.args:
                base, power = factor.as_base_exp()
                flip = base.is_Add and power.is_Integer and base.xreplace(numbers).is_negative
                parts += [(-1) ** power, (-base) ** power] if flip else [factor]
            return sympy.Mul(*parts)

        def upright(whole: sympy.Expr) -> sympy.Expr:
            return whole.replace(lambda part: part.is_Mul, turned)

        self.spend(self._size(expr))
        return upright(sympy.factor_terms(upright(expr), sign=False))

    def _size(self, expr: sympy.Expr) -> int:
        """Its nodes, written out as a tree."""
        if expr not in self._sizes:
            self._sizes[expr] = 1 + sum(map(self._size, expr.args))
        return self._sizes[expr]

    def _fraction(self, expr: sympy.Expr) -> sympy.Expr:
        """`sympy.together`, with which factoring begins, paid for one sum at a time."""
        if expr.is_Atom or expr.is_Function:
            return expr
        if expr not in self._fractions:
            args = [self._fraction(arg) for arg in expr.args]
            if expr.is_Add:
                self.spend(sum(map(self._size, args)))
            self._fractions[expr] = sympy.gcd_terms(args) if expr.is_Add else expr.func(*args)
        return self._fractions[expr]

    def _afford_factoring(self, polynomial: sympy.Expr) -> bool:
        """Pay for factoring it, unless its shape rules that out."""
        self.spend(self._size(polynomial))
        terms = _terms(polynomial)
        if terms > _MOST_TERMS:
            return False
        self.spend(terms)
        coefficients, symbols = dict_from_expr(polynomial)
        powers = list(zip(*coefficients, strict=True))  # of each symbol, term by term
        listed = sum(map(max, powers))
        if listed > _HIGHEST_LISTED_POWER:
            return False
        degrees = [max(own) - min(own) for own in powers]  # once common factors are taken out
        dense = math.prod(degree + 1 for degree in degrees)
        if max(degrees, default=0) > _HIGHEST_DEGREE or dense > _MOST_COEFFICIENTS:
            return False
        self.spend(listed // _POWERS_PER_NODE)
        # Wang's algorithm brings the symbols back one by one, into polynomials nested as deep.
        self.spend(len(coefficients) * len(symbols) ** 2 // 2)
        return True


def _terms(expr: sympy.Expr) -> int:
    """How many terms multiplying out makes, before like ones are collected; or just too many."""
    counts = [_terms(arg) for arg in expr.args]
    count = sum(counts) if expr.is_Add else math.prod(counts)
    if expr.is_Pow and count <= _MOST_TERMS:
        power = min(int(abs(expr.exp.expand().as_coeff_Add()[0])), _MOST_TERMS)
        count = max(count, math.comb(counts[0] + power - 1, power))
    return min(count, _MOST_TERMS + 1)

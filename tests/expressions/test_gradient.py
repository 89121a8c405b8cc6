"""Reverse-mode derivatives against SymPy's."""

import pytest
import sympy

from fastepi.expressions.gradient import gradient, pullback
from fastepi.expressions.graph import ONE, const, evaluate
from fastepi.expressions.parser import parse

POINT = {"x": 0.7, "y": 1.9}


def test_numbers_and_expressions_match_sympy():
    first, second = "exp(-x * y) / (1 + x * y) - x**y", "min(x, y) * sin(x * y)"
    whole = f"2 * ({first}) - 3 * ({second})"
    exact = [float(sympy.diff(whole, name).subs(POINT)) for name in POINT]
    assert gradient(parse(whole), POINT) == pytest.approx(dict(zip(POINT, exact, strict=True)))
    slopes = pullback([parse(first), parse(second)], [const(2), const(-3)], [*POINT, "unused"])
    assert evaluate(slopes, POINT) == pytest.approx([*exact, 0])


def test_a_branch_that_is_not_taken_may_be_undefined():
    expr = parse("where(x > 1, sqrt(x - 1), 5 * x)")
    assert gradient(expr, POINT) == {"x": 5}
    assert evaluate(pullback([expr], [ONE], ["x"]), POINT) == [5]

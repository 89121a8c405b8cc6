"""The expression language against Python's grammar and SymPy's derivatives."""

import math
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from fastepi.errors import InputError
from fastepi.expressions.derivatives import derivative, jacobian
from fastepi.expressions.graph import dot, evaluate, sym
from fastepi.expressions.parser import parse
from fastepi.expressions.text import to_text

POINT = {"x": 0.7, "y": 1.9, "t": 3.0}


def value(text):
    return float(evaluate([parse(text)], POINT)[0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3 * 4 - 6 / 3 / 2", 13),
        ("-2**2 + 2^3^2 + 2**-1", -4 + 512 + 0.5),
        ("1_000 + .5e1 + 2.", 1007),
        ("3 \N{MINUS SIGN} 2 \N{MULTIPLICATION SIGN} y", 3 - 2 * 1.9),
        ("0 < x < 1 <= y", 1),
        ("not x > 1 and y > 2 or t == 3", 1),
        ("not (x < 1 or y > 2)", 0),
        ("where(t >= 3 and t != 4, x, y)", 0.7),
        ("min(t, y, x) + max(x, y) + abs(-t) + floor(y)", 0.7 + 1.9 + 3 + 1),
        ("exp(x) * log(y)\n + sqrt(t)", math.exp(0.7) * math.log(1.9) + math.sqrt(3)),
    ],
)
def test_precedence_and_functions(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


def compound(parts):
    signs = ["+", "-", "*", "/", "**", "<", ">=", "==", "!=", "and", "or"]
    return st.one_of(
        st.builds("({}) {} ({})".format, parts, st.sampled_from(signs), parts),
        st.builds("{}({})".format, st.sampled_from(["-", "not ", "exp", "abs", "sum"]), parts),
        st.builds("where({}, {}, {})".format, parts, parts, parts),
    )


ATOMS = ["x", "λ", "t", "S[0-4,old]", "scale(c)", "sum(S, age)", "2", "-3", "1e-7", "0.1"]


@given(st.recursive(st.sampled_from(ATOMS), compound, max_leaves=12))
def test_printing_and_pickling_give_the_same_expression_back(text):
    expr = parse(f"x + ({text})")
    assert parse(to_text(expr)) is expr
    assert pickle.loads(pickle.dumps(expr)) is expr


@given(st.text("xy1e.+-*/^()<=, []'_sumnot", max_size=12))
def test_any_text_is_read_or_refused_with_a_message(text):
    try:
        expr = parse(text)
    except InputError as error:
        assert "column" in str(error)
    else:
        assert to_text(expr)


@pytest.mark.parametrize(
    "text",
    [
        "x * y / (1 + x**2) - -x",
        "x**y + y**x + 2**x + x**-1.5",
        "exp(-x * y) * log(x + y) / sqrt(x)",
        "sin(x * t) * cos(y / x) + tanh(x - y)",
        "abs(x - y) + min(x, y)**2 * max(x * y, y)",
    ],
)
def test_first_and_second_derivatives_match_sympy(text):
    names = {name: sympy.Symbol(name, real=True) for name in POINT}
    exact = sympy.sympify(text, names)
    for first, slope in zip("xy", jacobian([parse(text)], "xy")[0], strict=True):
        for ours, wrt in ((slope, first), (derivative(slope, "x"), first + "x")):
            theirs = exact.diff(*(names[name] for name in wrt))
            expected = float(theirs.subs({names[name]: at for name, at in POINT.items()}))
            assert evaluate([ours], POINT)[0] == pytest.approx(expected, rel=1e-12)


def test_derivatives_of_switches_dots_and_a_power_of_zero():
    x, y = sym("x"), sym("y")
    weighted = dot([y, y * y, x, y], [x, x * x, x, y])
    exprs = [parse("where(x < 1, x**3, 5 * x)"), weighted, parse("(x - 0.7)**y")]
    slopes = evaluate([derivative(expr, "x") for expr in exprs], POINT)
    np.testing.assert_allclose(slopes, [3 * 0.49, 1.9 + 1.4 * 1.9**2 + 1.4, 0])
    assert evaluate([derivative(exprs[2], "y")], POINT)[0] == 0


def test_a_long_sum_needs_no_recursion():
    expr = parse(" + ".join(["x"] * 3000))
    assert evaluate([derivative(expr, "x")], {})[0] == 3000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 x", "is an operator missing"),
        ("x if t else y", r"write where\(condition, a, b\)"),
        ("x > 1 & y > 1", "write 'and'"),
        ("x = 1", "write '=='"),
        ("epx(x)", "did you mean 'exp'"),
        ("exp(x, y)", "exp takes 1 argument"),
        ("(x + 1", r"'\)' is missing"),
        ("x +", "ends too soon"),
        ("S[old + 1", "close them"),
        ("1e999", "too large"),
        ("(" * 200 + "x" + ")" * 200, "nested more than 100 deep"),
        ("x+" * 60_000 + "x", "100,000 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)

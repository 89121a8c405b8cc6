"""The formula for R0 is found with bounded work, and without a clock or a tracer."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from pytest import approx

import fastepi
from fastepi.expressions.graph import evaluate
from fastepi.expressions.parser import parse
from support import textbook

NAMES = [f"a{i}" for i in range(30)]
VALUES = {"b": 0.5, "g": 0.2, "L": 0.3, "mu": 0.2} | dict.fromkeys(NAMES, 0.1)
BIRTHS_AND_DEATHS = ("> S: L", *textbook.deaths("S", "I"))
CLOSED = ("I > S: mu * I",)


def nested(pattern, depth):
    text = "S"
    for name in NAMES[:depth]:
        text = pattern.format(inner=text, name=name)
    return text


def test_a_tracer_stays_installed_and_sees_sympy():
    result, modules = fastepi.r0(textbook.BALANCED), set()

    def tracer(frame, event, argument):
        modules.add(frame.f_globals.get("__name__"))

    previous = sys.gettrace()
    sys.settrace(tracer)
    try:
        formula, afterwards = result.formula, sys.gettrace()
    finally:
        sys.settrace(previous)
    assert formula == "beta*(1 - p)/(gamma + mu)"
    assert afterwards is tracer and "sympy.polys.polytools" in modules


def test_any_thread_can_find_a_formula():
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(lambda: fastepi.r0(textbook.SIR).formula).result() == "beta/gamma"


@pytest.mark.parametrize(
    "contact",
    [
        "1 + " + " * ".join(f"(S + {name})" for name in NAMES[:16]),  # 65,537 terms
        "S + " + " + ".join(NAMES),  # few terms, but many symbols
        "1 - ((S / 2)**20)**20",  # a high degree
        "1 + exp((S + a0 + a1)**8 / 1000)",  # a product of 45 exponentials
    ],
)
def test_a_formula_that_is_too_costly_to_factor_is_given_as_it_stands(contact):
    flows = f"!S > I: b * I * ({contact})", "I > S: g * I", *BIRTHS_AND_DEATHS
    formula = fastepi.r0(textbook.model(VALUES, {"S": 1, "I": 0.1}, *flows)).formula
    other = VALUES | {"L": 0.35, "a0": 0.3}
    found, expected = evaluate([parse(formula), parse(contact)], other | {"S": 0.35 / 0.2})
    assert found == approx(0.5 * expected / 0.4, rel=1e-9)


@pytest.mark.parametrize(
    ("contact", "people", "others"),
    [
        (nested("({name} + 1 / {inner})", 30), 1, BIRTHS_AND_DEATHS),  # a continued fraction
        ("1 + " + nested("(2 / 3 * {inner})**20", 7), 1, CLOSED),  # a number of a billion digits
        ("1 - 0.99**S", 1e9, CLOSED),  # another
        ("1 - 0.99**S", 5000, CLOSED),  # quick to find, but too long to print
        ("S + 1 / (1 + exp(exp(exp(200 * a0))))", 1, CLOSED),
    ],
)
def test_a_simplification_that_explodes_leaves_the_number(contact, people, others):
    flows = f"!S > I: b * I * ({contact})", "I > S: g * I"
    result = fastepi.r0(textbook.model(VALUES, {"S": people, "I": 0}, *flows, *others))
    (expected,) = evaluate([parse(contact)], VALUES | {"S": result.state["S"]})
    assert result.value == approx(0.5 * expected / 0.4)
    assert result.formula is None

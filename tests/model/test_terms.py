"""R0 of models that are written as [equations]."""

import numpy as np
import pytest
from pytest import approx

import fastepi
from fastepi import InputError, Model

PARAMETERS = {"b": 0.5, "g": 0.1, "m": 0.01, "p": 0.4, "x": 2}
SIR = {"S": 990, "I": 5, "R": 5}
# Initial values, equations, the infected, and R0 worked out by hand.
MODELS = {
    "births": (
        SIR, {"S": "m * (1000 - S) - b * S * I / 1000", "I": "b * S * I / 1000 - (g + m) * I",
              "R": "g * I - m * R"}, "I", 0.5 / 0.11,
    ),
    "closed": (
        SIR, {"S": "-b * S * I / 1e3", "I": "b * S * I / 1e3 - g * I", "R": "g * I"}, "I", 5,
    ),
    "factored": (
        SIR, {"S": "-b * S * I / (S + I + R)", "I": "I * (b * S / (S + I + R) - g)", "R": "g * I"},
        "I", 5,
    ),
    "reduced": ({"I": 0.1}, {"I": "b * I * (1 - I) - g * I"}, "I", 5),
    "nested": ({"I": 0.1}, {"I": "-(g - b * (1 - I)) * I"}, "I", 5),
    "multiplied out": ({"I": 0.1}, {"I": "b * I - b * I^2 - g * I"}, "I", 5),
    "vectors": (
        {"I": 0.1, "V": 0}, {"I": "b * V * (1 - I) - g * I", "V": "x * I * (1 - V) - p * V"},
        "IV", (0.5 * 2 / 0.04) ** 0.5,
    ),
    "water": (
        {"S": 990, "E": 2, "I": 3, "A": 0, "R": 5, "W": 100},
        {"S": "-S * (b * I + b * A + b * W) / 1000", "E": "b * S * (I + A + W) / 1000 - E / 4",
         "I": "p * E / 4 - g * I", "A": "(1 - p) * E / 4 - g * A", "R": "g * (I + A)",
         "W": "x * I - W"},
        "EIAW", 5 + 5 * 0.4 * 2,
    ),
    "virus": (
        {"T": 100, "I": 0, "V": 1e-3},
        {"T": "1 - m * T - m * V * T", "I": "m * V * T - g * I",
         "V": "50 * g * I - m * V * T - x * V"},
        "IV", 50 * 1 / (1 + 2),
    ),
    "inoculum": (
        {"T": 100, "I": 0, "V": 500},
        {"T": "-m * V * T", "I": "m * V * T - g * I", "V": "50 * g * I - x * V"}, "IV", 25,
    ),
    "counters and a trickle of bacteria": (
        {"S": 900, "E": 0, "I": 10, "R": 90, "B": 700, "C": 500, "D": 300},
        {"S": "-b * S * B / 1000", "E": "b * S * B / 1000 - x * E", "I": "x * E - g * I",
         "R": "g * I", "B": "p * g * I - m * B", "C": "x * E", "D": "m * g * I"}, "EIB", 20,
    ),
    "a chance of escape": (
        {"S": 500, "I": 10, "R": 490},
        {"S": "-S * (1 - exp(-b * I / 1000))", "I": "S * (1 - exp(-b * I / 1000)) - g * I",
         "R": "g * I"}, "I", 5,
    ),
    "crowding": (
        {"S": 990, "I": 10},
        {"S": "-b * S * I / 1000", "I": "b * S * I / 1000 - g * I - x * I * (1 - S / 2000)"},
        "I", 0.5 / 1.1,
    ),
    "logistic": ({"I": 1}, {"I": "(b - g) * I - b * I^2 / 1000"}, "I", 5),
    "growth in water": (
        {"S": 1, "I": 0, "B": 1},
        {"S": "m * (1 - S) - b * S * B", "I": "b * S * B - g * I", "B": "B * (g - p) + x * I"},
        "IB", 0.5 * 2 / 0.1 / 0.3,
    ),
    "vectors multiplied out": (
        {"I": 0.1, "V": 0}, {"I": "b * V - b * I * V - g * I", "V": "x * I - x * I * V - p * V"},
        "IV", 5,
    ),
    "in two periods": (
        SIR, {"S": "where(t < 50, -b * S * I / 1e3, 0)", "R": "g * I",
              "I": "where(t < 50, b * S * I / 1e3 - g * I, -g * I)"}, "I", 5,
    ),
    "treatment": (
        {"S": 0.99, "I": 0.01, "T": 0},
        {"S": "-b * S * (I + p * T)", "I": "b * S * (I + p * T) - g * I - g * I * S",
         "T": "g * I * S - x * T"},
        "IT", 0.5 / 0.2 + 0.5 * 0.4 * 0.5 / 2,
    ),
}  # fmt: skip


def written(name):
    states, equations, infected, _ = MODELS[name]
    return Model(parameters=PARAMETERS, states=states, equations=equations, infected=list(infected))


@pytest.mark.parametrize("name", MODELS)
def test_r0_is_the_textbook_one_and_says_what_it_took_for_infection(name):
    result = fastepi.r0(written(name))
    assert result.value == approx(MODELS[name][-1])
    assert any(note.startswith("new infections are taken to be") for note in result.notes)


@pytest.mark.parametrize("name", ["births", "reduced", "multiplied out", "vectors"])
def test_the_effective_number_is_one_at_the_endemic_state(name):
    numbers = fastepi.r0(written(name)).effective(3000)
    assert np.isfinite(numbers).all() and numbers[3000] == approx(1, abs=1e-6)


def test_the_threshold_is_where_r0_is_one():
    (point,) = fastepi.bifurcate(written("births"), {"b": (0.05, 0.5)}).to_json()["points"]
    assert (point["value"], point["R0"]) == approx((0.11, 1))


def test_messages():
    states, equations, *_ = MODELS["closed"]
    with pytest.raises(InputError, match="list them at the top"):
        fastepi.r0(Model(parameters=PARAMETERS, states=states, equations=equations))
    seir = {"S": "-S * I", "E": "S * I - E", "I": "E - I"}
    with pytest.raises(InputError, match="the exposed too"):
        fastepi.r0(Model(states={"S": 1, "E": 1, "I": 0}, equations=seir, infected=["I"]))

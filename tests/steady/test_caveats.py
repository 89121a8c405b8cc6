"""Where R0 answers another question, a note says so, and its remedy gives the number meant."""

import re

import numpy as np
import pytest
from pytest import approx

import fastepi
from fastepi import FastepiWarning
from support import textbook

SLOW_VACCINATION = textbook.model(
    {"beta": 0.5, "nu": 1e-6}, {"S": 999990, "V": 0, "I": 10, "R": 0},
    "!S > I: beta * S * I / 1e6", "!V > I: 0.3 * beta * V * I / 1e6", "I > R: 0.2 * I",
    "S > V: nu * S",
)  # fmt: skip
# Rosenzweig and MacArthur's prey and predator, which cycle once K exceeds 4.
PREDATOR = textbook.model(
    {"K": 10, "beta": 0.3}, {"X": 1.5, "S": 2, "I": 0.001},
    "> X: X * (1 - X / K)", "X >: X * (S + I) / (1 + X)", "> S: 0.5 * X * (S + I) / (1 + X)",
    "S >: 0.3 * S", "!S > I: beta * S * I", "I >: 0.4 * I",
)  # fmt: skip
UNSEEDED = textbook.model(
    {"beta": 0.3}, {"S": 990, "I": 10, "J": 0},
    "!S > I: beta * S * I / 1000", "!S > J: 0.6 * S * J / 1000", "I >: 0.2 * I", "J >: 0.2 * J",
)  # fmt: skip


def sir(incidence="beta * S * I / 1e6", removal="0.1 * I"):
    flows = f"!S > I: {incidence}", f"I >: {removal}"
    return textbook.model({"beta": 0.3}, {"S": 999990, "I": 10}, *flows)


NOTED = {
    "slow vaccination": (SLOW_VACCINATION, "unlike the initial state.*2.5 and not 0.75"),
    "cycles": (PREDATOR, "not stable even without infection"),
    "absent strain": (UNSEEDED, "R0 is that of J.*1.5 and not 3"),
    "seasons": (sir("beta * (1 + 0.5 * cos(t / 58)) * S * I / 1e6"), "periodically forced"),
    "terms": (sir("where(sin(t / 58) > 0, beta, 0.1) * S * I / 1e6"), "periodically forced"),
    "a switch": (sir("where(t < 9, beta, 0.1) * S * I / 1e6"), "taken at t = 0"),
    "from one case": (sir("where(I >= 1, beta, 0) * S * I / 1e6"), "few cases.* 3 and not 0"),
    "a jump": (sir(removal="0.1 * I + where(I > 0, 5, 0)"), "few cases.* 0.5 and not 3"),
}


@pytest.mark.parametrize("name", NOTED)
def test_a_note_alone_and_with_arrays(name):
    model, note = NOTED[name]
    assert re.search(note, "\n".join(fastepi.r0(model).notes))
    with pytest.warns(FastepiWarning, match=note):
        fastepi.r0(model, set={"beta": [model.parameters["beta"]] * 2})


@pytest.mark.parametrize(
    "model",
    ["sir", "seir", "seir_age", "metapopulation", textbook.ROSS_MACDONALD, textbook.TWO_STRAINS],
)
def test_no_note_on_an_ordinary_model(model):
    assert fastepi.r0(model).notes == []


def test_only_members_past_the_hopf_point_count_as_unstable():
    with pytest.warns(FastepiWarning, match="in 2 of 3 cases checked, the .* is not stable"):
        fastepi.r0(PREDATOR, set={"K": [3.9, 4.1, 10]})


@pytest.mark.filterwarnings("ignore:.*this is the number at the stated state")
def test_the_remedies_work():
    (stated,) = re.findall(r"r0\(S=.*?\)", fastepi.r0(SLOW_VACCINATION).notes[0])
    assert fastepi.simulate(SLOW_VACCINATION, 1, outputs={"R": stated}).R == approx(2.5)
    assert fastepi.r0(UNSEEDED.with_infections(["f0"])).value == approx(1.5)


def test_the_effective_number_is_that_of_the_strains_that_circulate():
    susceptible = fastepi.simulate(UNSEEDED, 100).S.values
    assert fastepi.r0(UNSEEDED).effective(100).values == approx(1.5 * susceptible / 1000)
    arrival = {"arrival": {"at": 50.5, "set": {"J": 1}}}
    flows = "!S > I: 3e-4 * S * I", "!S > J: 6e-4 * S * J", "I >: 0.2 * I", "J >: 0.2 * J"
    later = textbook.model({}, UNSEEDED.states, *flows, events=arrival)
    expected = np.where(np.arange(101) > 50, 3, 1.5) * fastepi.simulate(later, 100).S.values / 1000
    assert fastepi.r0(later).effective(100).values == approx(expected)


def test_the_formulas_note_does_not_wait_for_the_formula():
    assert "formula keeps each switch" in fastepi.r0(sir("max(0, beta * S * I / 1e6)")).notes[0]


def test_neither_a_single_step_nor_a_wave_of_no_height_is_periodic():
    assert "periodic" not in fastepi.r0(sir("where(floor(t) < 9, beta, 0) * S * I / 1e6")).notes[0]
    flows = "!S > I: (1 + a * cos(t)) * S * I", "I >: I / 2"
    assert "time" not in str(fastepi.r0(textbook.model({"a": 0}, {"S": 1, "I": 0}, *flows)).notes)


def test_an_empty_group_is_named():
    with pytest.raises(fastepi.InputError, match=r"divides by population\[75\+\]"):
        fastepi.r0("seir_age", set={"population[75+]": 0, "I[75+]": 0})

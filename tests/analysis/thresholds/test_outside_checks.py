"""Strata, an SBML import, published elasticities and deep troughs, against outside answers."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import fastepi
from fastepi.api.front import inner
from fastepi.steady.field import Inputs
from fastepi.steady.next_generation import NextGeneration
from fastepi.steady.reproduction_number import ReproductionNumber
from support import textbook
from support.sweeps import sweep


def test_r0_of_linked_places_is_the_largest_eigenvalue():
    names = ["beta", "gamma", "travel_when_ill"]
    number = ReproductionNumber(
        NextGeneration(Inputs(inner(fastepi.load_model("metapopulation")), names))
    )
    rows = np.random.default_rng(0).uniform([0.2, 0.1, 0], [0.8, 0.35, 1], (37, 3))
    rows[:3, 2] = 0, 1e-9, 1e3  # unlinked, all but unlinked, and well mixed
    trips = np.array([[0, 800, 500, 20], [800, 0, 100, 40], [500, 100, 0, 5], [20, 40, 5, 0]])
    moves = (np.diag(trips.sum(1)) - trips) / [1e6, 2e5, 1e5, 2e4]
    expected = [
        max(abs(np.linalg.eigvals(np.diag([1.2, 1, 1.1, 0.8]) @ np.linalg.inv(removal)))) * beta
        for beta, gamma, travel in rows
        for removal in [gamma * np.eye(4) + travel * moves]
    ]
    found = number(rows)
    assert found == approx(expected, rel=1e-11)
    assert list(np.isnan(number._computed(rows))) == [True] + [False] * 36
    assert (number(rows[::-1])[::-1] == found).all()
    assert np.isnan(number(np.array([[-0.4, 0.2, 0.5], [0.4, -0.2, 0.5]]))).all()


def test_r0_of_a_cycle_through_three_hosts():
    model = textbook.model(
        {"a": 2, "b": 0.3, "c": 5}, {"X": 1, "Y": 0, "Z": 0},
        "!> Y: a * X", "!> Z: b * Y", "!> X: c * Z", "X >: X", "Y >: Y", "Z >: Z",
        infected=["X", "Y", "Z"],
    )  # fmt: skip
    a = np.array([0, 1e-6, 0.1, 2, 1e6])
    assert fastepi.r0(model, set={"a": a}).values == approx(np.cbrt(1.5 * a), rel=1e-11)


def test_r0_with_a_contact_matrix():
    age = np.arange(1, 17)
    apart, sizes = abs(age - age[:, None]), 75000 - 1500 * age
    contact = (0.25 + 3 * np.exp(-apart) + 0.6 * np.exp(-((apart - 6) ** 2) / 2)) / 62250
    values = np.array([0.1, 0.6, 4])
    shares = [np.r_[value, np.where(age[1:] <= 3, 0.6, 1)] for value in values]
    expected = [max(abs(np.linalg.eigvals(0.2 * (s * sizes)[:, None] * contact))) for s in shares]
    found = fastepi.r0("seir_age", set={"susceptibility[0-4]": values})
    assert found.values == approx(expected, rel=1e-11)


def test_elasticities_match_the_papers_references(reference):
    countries = reference("srivastav2021")["table1_with_S0_equal_1"]
    india = reference("khajanchi2021")["regions"]["india"]
    cases = [("srivastav2021", countries[name], None) for name in ("USA", "India", "Brazil")]
    cases += [("khajanchi2021", india[name], None) for name in ("printed", "corrected")]
    presets = reference("upadhyay2022")["presets"].values()
    cases += [("upadhyay2022", preset, {"S": "Lambda / mu"}) for preset in presets]
    for model, case, at in cases:
        expected = case.get("elasticities") or case["elasticities_ngm"]
        found = fastepi.r0(model, set=case["parameters"], at=at).elasticities
        assert {name: found[name] for name in expected} == approx(expected, abs=1e-7)


def test_malaria_from_sbml(shared):
    """Chitnis, Hyman and Cushing (2008), at low transmission."""
    path = shared / "data/sbml/BIOMD0000000949_Chitnis2008.xml"
    model = fastepi.load_model(path).with_infections(["Human_Infection", "Mosquito_infection"])
    result = fastepi.r0(model)
    assert result.value == approx(1.1, abs=0.05)
    published = {"sigma_v": 0.76, "Beta_hv": 0.5, "Psi_v": -0.46, "gamma_h": -0.43}
    assert {n: result.elasticities[n] for n in published} == approx(published, abs=0.005)
    (point,) = fastepi.bifurcate(model, {"Beta_hv": (0.001, 0.05)}).points
    assert (point.kind, point.value) == ("transcritical", approx(0.022 / result.value**2))


def test_cycles_with_troughs_below_1e_minus_100_are_followed(tmp_path):
    """The waves repeat in SciPy too, with the infected states as logarithms."""
    p, beta2 = fastepi.load_model("srivastav2021").parameters, 1e-7

    def rates(_, y):
        s, (e, a, i, q), mu = y[0], np.exp(np.minimum(y[1:], 30)), p["mu"]
        force = 0.95 * (p["beta1"] * a + beta2 * i)
        onset = 0.114 * e + 0.1 * a + 0.03 * q
        per_case = [s * force / e - 0.19, 0.076 * e / a - 0.1048]
        per_case += [onset / i - 0.0052 - 0.025 * min(1, 20 / i), 0.0048 * a / q - 0.13]
        return [20 - s * (force + mu), *(rate - mu for rate in per_case)]

    run = solve_ivp(rates, (0, 2.5e5), [4.7e5, 4, 4, 4, 4], "LSODA", rtol=1e-7, atol=1e-7)
    for first in (0.5e5, 1.5e5):
        sick = run.y[3, (run.t > first) & (run.t < first + 1e5)]
        assert sick.min() < np.log(1e-100) and sick.max() > np.log(1e5)
    vary = {"beta2": {"values": [beta2]}}
    result = sweep(tmp_path, "srivastav2021", vary, {"fate": "long_run(I_s=100)"})
    assert result.dataset.fate.values.tolist() == [4]


@pytest.mark.parametrize("n", [{"gamma": 3, "beta": 9}, {"gamma": 9, "beta": 3}])
def test_a_short_axis_is_drawn_as_curves(tmp_path, n):
    vary = {"gamma": [0.1, 0.3], "beta": [0.1, 0.5]}
    (ax,) = sweep(tmp_path, textbook.SIR, vary, {"R0": "r0()"}, n).plot("R0").axes
    x, y = ax.lines[0].get_data()
    assert len(ax.get_legend().get_texts()) == 3
    assert y == approx(x / 0.1 if n["gamma"] == 3 else 0.1 / x)

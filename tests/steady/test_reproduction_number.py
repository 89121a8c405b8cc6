"""R0 for many members at once, against eigenvalues and closed forms."""

import numpy as np
import pytest
from pytest import approx

import fastepi
from fastepi import Study
from fastepi.api.front import inner
from fastepi.steady.field import Inputs
from fastepi.steady.next_generation import NextGeneration
from fastepi.steady.reproduction_number import ReproductionNumber
from support import textbook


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
    assert list(np.isnan(number.by_kernel(rows))) == [True] + [False] * 36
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


def test_arrays_cross_a_change_in_the_kind_of_disease_free_state():
    vaccinated = textbook.model(
        {"beta": 0.5, "nu": 0.0}, {"S": 0.6, "I": 0.1, "V": 0.3},
        "!S > I: beta * S * I", "!V > I: 0.1 * beta * V * I", "I > S: 0.1 * I", "S > V: nu * S",
    )  # fmt: skip
    with pytest.warns(fastepi.FastepiWarning, match="unlike the initial state"):
        none, some = fastepi.r0(vaccinated, set={"nu": [0, 0.01]}).values
    assert (none, some) == approx((5 * (2 / 3 + 0.1 / 3), 0.5))


def test_output_in_a_study(tmp_path):
    outputs = {"all": "r0()", "air": "r0(airborne_infection)", "half": "r0(S=N_init / 2)"}
    vary = {"beta1": [0, 1], "Lambda": {"values": [0, 1]}}
    study = Study("pal2022", vary=vary, design={"kind": "grid", "n": 3}, outputs=outputs)
    data = fastepi.run(study, tmp_path / "s.zarr").dataset.compute()
    direct = (2.440340 - 1.412847) / 0.2277 * data.beta1.values[::2]
    assert data["all"].values[::2] == approx(direct + 1.412847, rel=1e-5)
    assert data.half.values[::2] == approx(direct + 1.412847 / 2, rel=1e-5)
    assert data.air.values[::2] == approx(1.412847, rel=1e-5)
    assert np.isnan(data["all"].values[1::2]).all()


@pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")
def test_the_disease_free_state_is_the_one_that_a_run_reaches():
    # An Allee effect: hosts die out from below 100, and otherwise grow to 1,000.
    model = textbook.model(
        {}, {"S": 150, "I": 0},
        "> S: 0.011 * S^2", "S >: S + S^3 / 1e5", "!S > I: 3e-4 * S * I", "I >: 0.1 * I",
    )  # fmt: skip
    starts = np.array([20, 99, 101, 150, 400, 5000])
    assert fastepi.r0(model, set={"S": starts}).values == approx(3 * (starts > 100))

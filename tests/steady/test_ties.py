"""A switch that is tied where the model is linearised takes the branch that holds just inside."""

import numpy as np
import pytest
from pytest import approx

import fastepi
from fastepi import Model, Study
from support import textbook

pytestmark = pytest.mark.filterwarnings("ignore:.*rates switch with time")

# Each is beta * S * I for a few cases.
INCIDENCES = [
    "max(0, beta * S * I)",
    "max(beta * S * I, 0)",
    "-min(0, -beta * S * I)",
    "abs(-beta * S * I)",
    "min(5 * I, beta * S * I)",
    "S * max(0, 1 - exp(-beta * I))",
    "max(0, min(max(0, beta * S * I), S))",
    "where(I > 0, beta * S * I, 0)",
    "where(I <= 0, 0, beta) * S * I",
    "where(I == 0, 0, beta) * S * I",
    "where(I, beta, 0) * S * I",
    "where(I^2 > 0 and S > 0, beta, 0) * S * I",
    "(I > 0) * beta * S * I",
    "min(1, -floor(-I)) * beta * S * I",
    "where(t > 0, beta, 0) * S * I",
]


def endemic(incidence, removal="(gamma + mu) * I"):
    return textbook.model(
        {"beta": 0.3, "gamma": 0.09, "mu": 0.01}, {"S": 0.9, "I": 0.1},
        "> S: mu", f"!S > I: {incidence}", f"I >: {removal}", "S >: mu * S",
    )  # fmt: skip


@pytest.mark.parametrize("incidence", INCIDENCES)
def test_r0_and_what_follows_from_it(incidence):
    model = endemic(incidence, "max(0, (gamma + mu) * I)")
    result = fastepi.r0(model)
    assert (result.value, result.formula) == (approx(3), "beta/(gamma + mu)")
    assert result.elasticities == approx({"beta": 1, "gamma": -0.9, "mu": -0.1})
    assert result.parts.value.sum() == approx(3)
    assert fastepi.r0(model, set={"beta": [0.05, 0.2]}).values == approx([0.5, 2])


@pytest.mark.parametrize("incidence", [INCIDENCES[0], INCIDENCES[7]])
def test_stability_alone_and_as_outputs(incidence):
    free, other = fastepi.equilibria(endemic(incidence))
    assert free.eigenvalues == approx([0.2, -0.01]) and other.stable
    outputs = {"I": "equilibrium(I)", "stable": "stable_equilibria()"}
    found = fastepi.simulate(endemic(incidence), 1, set={"beta": [0.05, 0.3]}, outputs=outputs)
    assert found.I.values == approx([0, 0.1 * (1 - 1 / 3)]) and list(found.stable) == [1, 1]


@pytest.mark.parametrize("guard", ["where(N > 0, I / N, 0)", "I / where(N > 0, N, 1)"])
def test_a_guard_for_an_empty_group_stays_off(guard):
    model = textbook.model(
        {"beta": 0.5}, {"X": 990, "Y": 10, "S": 0, "I": 0},
        "!X > Y: X * force", "!S > I: S * force", "Y >: 0.1 * Y", "I >: 0.1 * I",
        let={"N": "S + I", "force": f"beta * (Y / (X + Y) + {guard})"},
    )  # fmt: skip
    assert fastepi.r0(model).value == approx(5)


def test_only_a_state_that_will_fill_counts_as_above_zero():
    model = textbook.model(
        {"nu": 0.0}, {"S": 0.99, "I": 0.01, "H": 0, "V": 0},
        "!S > I: where(V > 0, 0.1, 1) * where(H > 0, 0.5, 1) * S * I", "I > H: 0.1 * I",
        "S > V: nu * S", infected=["I"],
    )  # fmt: skip
    assert fastepi.r0(model).value == approx(5)


@pytest.mark.parametrize("share", ["min(1, p)", "min(p, 1)", "1 - max(0, 1 - p)"])
def test_elasticity_to_a_share_that_is_clipped_at_one(share):
    model = textbook.model({"p": 1}, {"S": 1, "I": 0}, f"!S > I: ({share}) * S * I", "I >: I / 2")
    assert fastepi.r0(model).elasticities == approx({"p": 1})


def test_guards_in_a_stratified_model(tmp_path):
    contact, people = np.array([[3, 1, 0.5], [1, 2, 1], [0.2, 1, 1]]), np.array([100, 300, 200])
    model = Model(
        dimensions={"age": ["a", "b", "c"], "source": "age"},
        parameters={"beta": 1e-4, "contact": {"over": ["age", "source"], "value": contact}},
        states={"S": {"over": "age", "value": people}, "I": {"over": "age", "value": 0}},
        flows={
            "infection": {
                "from": "S", "to": "I", "infection": True,
                "rate": "max(0, beta * S * sum(contact * I[source], source))",
            },
            "recovery": {"from": "I", "rate": "where(I > 0, 0.1 * I, 0)"},
        },
    )  # fmt: skip
    design, vary = {"kind": "grid", "n": 2}, {"beta": [1e-4, 2e-4]}
    store = fastepi.run(
        Study(model, vary=vary, design=design, outputs={"R": "r0()"}), tmp_path / "s"
    )
    root = np.abs(np.linalg.eigvals(people[:, None] * contact)).max()
    assert store.dataset.R.values == approx([1e-3 * root, 2e-3 * root])


def test_a_fixed_number_of_doses_while_anyone_is_left():
    model = textbook.model(
        {"beta": 3e-4}, {"S": 900, "I": 1},
        "> S: 10", "S >: 0.01 * S + where(S > 0, 4, 0)", "!S > I: beta * S * I", "I >: 0.1 * I",
    )  # fmt: skip
    with pytest.warns(fastepi.FastepiWarning, match="unlike the initial state"):
        assert fastepi.r0(model, set={"beta": [3e-4, 1e-3]}).values == approx([1.8, 6])


def test_a_fractional_power_of_the_infected_has_a_limit_or_is_refused():
    model = endemic("beta * S * I * (1 - 0.5 * I^0.5)")
    assert fastepi.r0(model).value == approx(3)
    assert fastepi.equilibria(model)[0].eigenvalues == approx([0.2, -0.01])
    with pytest.raises(fastepi.InputError, match="no finite slope"):
        fastepi.r0(endemic("beta * S * I^0.9"))


def test_continuation_too_leaves_a_state_that_nothing_fills_at_zero():
    model = textbook.model(
        {"beta": 0.3, "nu": 0}, {"S": 0.99, "I": 0.01, "V": 0},
        "> S: 0.01", "S >: 0.01 * S", "!S > I: where(V > 0, 0.5, 1) * beta * S * I", "I >: 0.1 * I",
        "S > V: nu * S", "V >: 0.01 * V",
    )  # fmt: skip
    diagram = fastepi.bifurcate(model, {"beta": (0.05, 0.5)})
    assert [(p.value, p.direction) for p in diagram.points] == [(approx(0.1), "forward")]
    assert [branch.states["I"][-1] for branch in diagram.branches] == approx([0, 0.08])

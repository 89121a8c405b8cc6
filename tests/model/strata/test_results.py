"""Stratified models against NumPy, SciPy and the theory of multi-type epidemics."""

import csv
import json
import pickle

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fastepi
from fastepi.api.front import inner
from fastepi.compiler.assembly import assemble
from fastepi.compiler.solver import Solver
from fastepi.outputs.ode import OdeEvaluator

GROUPS = 7
RANDOM = np.random.default_rng(3)
CONTACT = RANDOM.uniform(0.2, 2.0, (GROUPS, GROUPS))  # not symmetric, so a transpose shows
PEOPLE = RANDOM.uniform(1e4, 1e5, GROUPS)
GAMMA = RANDOM.uniform(0.15, 0.3, GROUPS)
FORCE = "beta * sum(contact * I[source] / people[source], source)"
CASES = {"cases": "total(infection)"}


def sir(contact=CONTACT, people=PEOPLE, gamma=GAMMA, seeds=1, force=FORCE):
    return fastepi.Model(
        dimensions={"age": len(contact), "source": "age"},
        parameters={
            "beta": 0.05,
            "gamma": {"over": "age", "value": gamma},
            "people": {"over": "age", "value": people},
            "contact": {"over": ["age", "source"], "value": contact},
        },
        states={
            "S": {"over": "age", "value": "people - I"},
            "I": {"over": "age", "value": seeds},
            "R": {"over": "age", "value": 0},
        },
        let={"force": force},
        flows={
            "infection": {"from": "S", "to": "I", "rate": "force * S", "infection": True},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        },
    )


def scipy_cases(contact_at, days=80):
    def rates(t, y):
        S, I = y.reshape(2, -1)
        new = 0.05 * S * (contact_at(t) @ (I / PEOPLE))
        return np.concatenate([-new, new - GAMMA * I])

    start = np.concatenate([PEOPLE - 1, np.ones(GROUPS)])
    end = solve_ivp(rates, (0, days), start, "DOP853", rtol=1e-12, atol=1e-12).y[:GROUPS, -1]
    return PEOPLE - 1 - end


def test_identical_strata_reproduce_the_unstratified_model():
    split = sir(np.full((GROUPS, GROUPS), 6 / GROUPS), 1e6 / GROUPS, 0.1, 10 / GROUPS)
    whole = fastepi.simulate("sir", 200)
    parts = fastepi.simulate(split, 200)
    assert parts.I.dims == ("age", "time")
    for state in "SIR":
        np.testing.assert_allclose(parts[state].sum("age"), whole[state], rtol=1e-7)


def test_r0_is_the_dominant_eigenvalue():
    generation = 0.05 * PEOPLE[:, None] * CONTACT / (PEOPLE * GAMMA)
    expected = max(abs(np.linalg.eigvals(generation)))
    run = fastepi.simulate(sir(), 1, outputs={"R0": "r0()"}, set={"scale(contact)": [1, 0.5]})
    np.testing.assert_allclose(run.R0, [expected, expected / 2], rtol=1e-9)


def test_final_sizes_solve_the_multitype_equation():
    cases = fastepi.simulate(sir(), 2000, outputs=CASES).cases.values
    escaped = np.exp(-0.05 * CONTACT @ ((cases + 1) / (PEOPLE * GAMMA)))
    assert (cases > PEOPLE / 3).all()
    np.testing.assert_allclose(PEOPLE - 1 - cases, (PEOPLE - 1) * escaped, rtol=1e-7)


@pytest.mark.parametrize("method", ["tsit5", "rosenbrock"])
def test_a_varied_element_and_a_scaled_array_match_scipy(method):
    values = {"contact[2,5]": [9.0, 0.0], "scale(contact)": [0.8, 1.3]}
    run = fastepi.simulate(sir(), 80, outputs=CASES, set=values, method=method)
    for member, (element, factor) in enumerate(zip(*values.values(), strict=True)):
        contact = factor * CONTACT
        contact[1, 4] = element
        expected = scipy_cases(lambda t, contact=contact: contact)
        np.testing.assert_allclose(run.cases[member], expected, rtol=1e-6)


def test_a_matrix_that_changes_over_time_matches_scipy():
    force = (
        "sum(beta * (contact + contact[source, age] * t / 80) * I[source] / people[source], source)"
    )
    run = fastepi.simulate(sir(force=force), 80, outputs=CASES)
    expected = scipy_cases(lambda t: CONTACT + CONTACT.T * t / 80)
    np.testing.assert_allclose(run.cases, expected, rtol=1e-6)


@pytest.mark.parametrize("varied", ["beta", "contact[2,5]", "scale(contact)", "people[3]"])
def test_code_grows_with_the_groups_not_their_square(varied):
    def size(groups):
        model = sir(RANDOM.random((groups, groups)), 1e4, 0.2)
        evaluator = OdeEvaluator(inner(model), CASES, 10, Solver(), [varied])
        assembly = assemble(evaluator.model, evaluator.integrator.reducers, [varied], False)
        return len(assembly.system.rates.steps) + len(assembly.system.constants.steps)

    assert size(32) <= 2.1 * size(16)


def test_travel_and_ageing_match_a_matrix_exponential():
    moves = np.array([[0.7, 0.1, 0.2], [0.05, 0.0, 0.0], [0.3, 0.4, 0.0]])
    start = np.arange(1.0, 7).reshape(2, 3)
    model = fastepi.Model(
        dimensions={"age": ["young", "old"], "place": ["a", "b", "c"], "to": "place"},
        parameters={"moves": {"over": ["place", "to"], "value": moves}},
        states={"X": {"over": ["place", "age"], "value": start.T}},
        flows={
            "travel": {"from": "X", "to": "X[to]", "rate": "moves * X"},
            "ageing": {"from": "X", "to": "X[age + 1]", "rate": "0.1 * X"},
        },
    )
    travel = moves.T - np.diag(moves.sum(axis=1))
    generator = np.kron(np.eye(2), travel) + np.kron([[-0.1, 0], [0.1, 0]], np.eye(3))
    run = fastepi.simulate(model, 5, outputs={"end": "final(X)", "aged": "total(sum(ageing))"})
    assert run.end.dims == ("age", "place")
    np.testing.assert_allclose(run.end.values.ravel(), expm(5 * generator) @ start.ravel(), 1e-8)
    assert run.aged == pytest.approx(6 * (1 - np.exp(-0.5)), rel=1e-8)


def test_events_and_equations_range_over_strata():
    model = fastepi.Model(
        dimensions={"place": ["a", "b"]},
        parameters={"day": {"over": "place", "value": [2, 4]}},
        states={"X": {"over": "place", "value": [10, 20]}, "Y": {"over": "place", "value": 0}},
        equations={"Y[a]": "sum(X)", "Y[b]": "X[b]"},
        events={
            "halve": {"at": "day", "set": {"X": "X / 2"}},
            "arrive": {"at": 5, "set": {"X[a]": "X[a] + 1"}},
        },
    )
    run = fastepi.simulate(model, 6).sel(time=6)
    np.testing.assert_allclose(run.X, [6, 10])
    np.testing.assert_allclose(run.Y, [100 + 20 + 15 + 6, 100])


def test_outputs_combine_across_strata():
    outputs = CASES | {
        "all": "sum(cases)",
        "share": "cases / all",
        "port": "cases[port] / population[port]",
        "I": "series(I)",
        "highest": "peak(sum(I))",
        "moved": "total(travel_I)",
    }
    run = fastepi.simulate("metapopulation", 150, outputs=outputs)
    assert list(run.place) == ["city", "town", "port", "village"]
    assert run["all"] == pytest.approx(float(run.cases.sum()))
    np.testing.assert_allclose(run.share, run.cases / run.cases.sum())
    assert run.port == pytest.approx(float(run.cases.sel(place="port")) / 1e5)
    assert 1 <= run.highest / run.I.sum("place").max() < 1.01
    assert run.moved.dims == ("place", "destination")
    assert ((run.moved.values > 0) == ~np.eye(4, dtype=bool)).all()


def test_simulate_takes_a_whole_array_for_each_member():
    gammas = np.stack([GAMMA, 2 * GAMMA])
    both = fastepi.simulate(sir(), 80, outputs=CASES, set={"gamma": gammas})
    second = fastepi.simulate(sir(), 80, outputs=CASES, set={"gamma": gammas[1]})
    assert both.cases.dims == ("member", "age")
    np.testing.assert_allclose(both.cases[1], second.cases, rtol=1e-7)


def test_the_command_prints_a_column_for_each_element(cli):
    done = cli(
        "simulate", "metapopulation", "--days", 3, "--set", "I=[1, 2, 3, 4]", "--set", "R[town]=7"
    )
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert len(rows) == 4 and len(rows[0]) == 13
    assert [float(rows[0][f"{state}[town]"]) for state in "SIR"] == [2e5 - 9, 2, 7]


def test_a_store_has_labelled_strata_and_needs_no_other_file(cli, tmp_path):
    (tmp_path / "rates.csv").write_text("old,0.2\nyoung,0.1\n")
    (tmp_path / "decay.toml").write_text("""
        [dimensions]
        age = ["young", "old"]
        [parameters]
        k = { over = "age", file = "rates.csv" }
        [states]
        X = { over = "age", value = 1 }
        [flows]
        decay = { from = "X", rate = "k * X" }
    """)
    (tmp_path / "study.toml").write_text("""
        model = "decay.toml"
        days = 4
        [vary]
        X[old] = [1, 2]
        scale(k) = [0.5, 2]
        [design]
        kind = "lhs"
        n = 16
        [outputs]
        end = "final(X)"
        curve = "series(X)"
    """)
    done = cli("run", "study.toml", "-o", "out.zarr", "--no-report")
    assert done.returncode == 0, done.stderr
    (tmp_path / "rates.csv").unlink()
    stored = xr.open_zarr(tmp_path / "out.zarr").load()
    assert stored.curve.dims == ("member", "age", "time")
    expected = stored["X[old]"] * np.exp(-0.8 * stored["scale(k)"])
    np.testing.assert_allclose(stored.end.sel(age="old"), expected, rtol=1e-5)
    assert fastepi.open_store(tmp_path / "out.zarr").study.model.parameters["k[young]"] == 0.1


def test_a_changed_model_is_rebuilt_from_json_and_from_a_pickle():
    model = sir().with_values({"contact[1,2]": 3, "gamma": "0.1 * age"})
    model = model.with_values({"scale(contact)": 2}).with_values(
        {"contact[3,3]": 5, "contact[4,source]": 1}
    )
    document, overrides = json.loads(json.dumps([inner(model).document, inner(model).overrides]))
    rebuilt = fastepi.Model(**document).with_values(overrides)
    for copy in (model, rebuilt, pickle.loads(pickle.dumps(model))):
        values = copy.with_values({"scale(contact)": 4}).parameters
        assert [values[f"contact[{at}]"] for at in ("1,2", "3,3", "4,7")] == [12, 5, 4]
        assert values["contact[7,1]"] == 4 * CONTACT[6, 0]
        assert values["gamma[5]"] == 0.5

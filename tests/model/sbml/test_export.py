import re

import libsbml
import numpy as np
import pytest
import roadrunner

import fastepi
from fastepi import to_sbml
from fastepi.api.front import inner
from fastepi.expressions.graph import evaluate
from fastepi.model.loading import built_in_names
from fastepi.model.sbml.names import as_id

AWKWARD = fastepi.Model(
    "a <model> & more",
    about="With ]]> and β",
    parameters={
        "β": {"value": 0.1 + 0.2, "range": [0.1, 1], "about": "a < b", "mark": "assumed"},
        "beta": 1.2345678901234567e-12,
        "day": 6.5,
        "later": "2 * day",
    },
    states={"S": "1000 - I", "I": 10, "population": 0, "x": {"value": -1, "signed": True}},
    let={"N": "S + I + population", "two": 2},
    flows={
        "infection": {"from": "S", "to": "I", "rate": "β * S * I / N", "infection": True},
        "recovery": {"changes": {"I": -2, "population": 1.5}, "rate": "I / 10 / two + beta"},
    },
    equations={"x": "(t > later) * min(infection, 3) - sqrt(abs(x)) * where(two, 0.01, 1)"},
    events={
        "pulse": {"at": [0, "day", 6.5, 20, "-day"], "set": {"S": "0.9 * S", "x": "x - S / 100"}},
        "visitor": {"at": 20, "set": {"I": "I + S / 100"}, "about": "after the pulse"},
    },
    presets={"quick": {"β": {"value": 0.9, "mark": "tuned"}}},
)
STAGED = fastepi.Model(
    dimensions={"age": ["0-19", "20+"]},
    parameters={"beta": {"over": "age", "value": [0.5, 0.3]}},
    states={"S": {"over": "age", "value": 500}, "I": {"over": "age", "value": 1, "stages": 3}},
    flows={
        "infection": {"from": "S", "to": "I", "rate": "beta * S * sum(I) / 1000"},
        "recovery": {"from": "I", "rate": "I / 5"},
    },
    events={"isolation": {"at": 12.5, "set": {"I": "I / 2"}}},
).with_values({"scale(beta)": 1.25})
PLAIN = ("sir", "seir", "seirs")  # they use nothing that the others do not
MODELS = {name: fastepi.load_model(name) for name in built_in_names() if name not in PLAIN}
MODELS |= {"awkward": AWKWARD, "staged": STAGED}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / "exported.xml"
        path.write_text(text, encoding="utf-8")
        return path

    return save


def without_record(text):
    """As from a tool that drops the model's annotation, so the equations alone must serve."""
    return re.sub(r'\{"document".*', '{"document": {}}</fastepi>', text, count=1)


@pytest.mark.parametrize("name", MODELS)
def test_valid_and_matches_roadrunner(name, saved, agree):
    model = MODELS[name]
    document = libsbml.readSBMLFromString(to_sbml(model))
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_MODELING_PRACTICE, False)
    assert document.checkConsistency() == 0, document.getErrorLog().toString()
    ids = {state: as_id(state) for state in model.states}
    if inner(model).structure.events or inner(model).structure.equations:
        agree(saved(to_sbml(model)), model, 150, ids, rtol=1e-11)  # as libRoadRunner is run
        return
    # Equal rates and starting values make equal runs, and need no kernel.
    runner = roadrunner.RoadRunner(to_sbml(model))
    np.testing.assert_allclose([runner[i] for i in ids.values()], [*model.states.values()], 1e-14)
    for time in (0, 15, 140):
        runner["time"] = time
        for place, each in enumerate(ids.values()):
            runner[each] = 1.0 + place
        theirs = [runner[f"{each}'"] for each in ids.values()]
        np.testing.assert_allclose(theirs, rates(model, time), rtol=1e-10)


@pytest.mark.parametrize("name", MODELS)
def test_comes_back_the_same(name, saved):
    for preset in [None, *MODELS[name].presets[-1:]]:
        model = MODELS[name].with_values(preset=preset)
        for text in (to_sbml(model), to_sbml(model).replace("  <", "<")):
            assert inner(fastepi.load_model(saved(text))).structure == inner(model).structure


@pytest.mark.parametrize("name", MODELS)
def test_the_equations_alone_come_back_the_same(name, saved):
    model = MODELS[name]
    back = fastepi.load_model(saved(without_record(to_sbml(model))))
    assert sorted(back.parameters.values()) == sorted(model.parameters.values())
    assert sorted(back.ranges.values()) == sorted(model.ranges.values())
    flows = (inner(m).structure.flows.values() for m in (back, model))
    assert all(a.infection == b.infection for a, b in zip(*flows, strict=True))
    np.testing.assert_allclose(rates(back), rates(model), rtol=1e-12)


def rates(model, time=15):
    point = {state: 1.0 + i for i, state in enumerate(model.states)}
    return evaluate(inner(model).derivatives.values(), inner(model).inputs | point | {"t": time})


def test_events_come_back_from_the_equations_alone(saved, agree):
    path = saved(without_record(to_sbml(AWKWARD)))
    agree(path)


def test_an_edit_wins_over_the_record(saved):
    text = to_sbml(AWKWARD).replace('name="day" value="6.5"', 'name="day" value="3"')
    model = fastepi.load_model(saved(text))
    assert (model.parameters["later"], model.presets) == (6, ["quick"])
    assert inner(model).structure.parameters["β"] == inner(AWKWARD).structure.parameters["β"]
    assert model.about == AWKWARD.about


@pytest.mark.parametrize("pulse", ["t >= 300.25 and t < 300.5", "abs(t - 300.5) < 0.125"])
def test_other_solvers_do_not_step_over_a_pulse(pulse, saved, agree):
    model = fastepi.Model(states={"x": 1}, equations={"x": f"where({pulse}, 4, 0)"})
    agree(saved(to_sbml(model)), model, 1000)


def test_command(cli, tmp_path):
    assert cli("sbml", "sardar2022", "--set", "psi=0.25", "-o", "out.xml").returncode == 0
    assert fastepi.load_model(tmp_path / "out.xml").parameters["psi"] == 0.25
    assert cli("sbml", "out.xml").stdout == (tmp_path / "out.xml").read_text()
    assert "exists" in cli("sbml", "pal2022", "-o", "out.xml").stderr


def test_an_edited_stratified_model_says_what_is_lost(saved):
    text = to_sbml(STAGED).replace('value="1.25"', 'value="2"')
    with pytest.warns(fastepi.FastepiWarning, match="dimensions could not be kept"):
        model = fastepi.load_model(saved(text))
    assert model.parameters["beta_0_19"] == 1


def test_the_record_cannot_read_another_file(saved, tmp_path):
    (tmp_path / "beta.csv").write_text("0.5\n0.3\n")
    text = to_sbml(STAGED).replace('"value": [0.5, 0.3]', '"file": "beta.csv"')
    assert "beta.csv" in text
    assert not fastepi.load_model(saved(text)).dimensions

import datetime
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastepi
from fastepi import InputError, Model, Study
from fastepi.api.front import inner
from fastepi.outputs.in_memory import run_rows
from support import textbook

STUDIES = Path(__file__).parents[2] / "studies" / "pal2022"
# x adds up k, so final(x) is the area under k's schedule; y does the same for a derived value.
AREA = Model(
    parameters={"k": 1, "double": "2 * k", "x0": "k - 1"},
    states={"x": "x0", "y": 0},
    equations={"x": "k", "y": "double"},
)
SIR = Model(
    parameters={"beta": 0.4, "gamma": 0.1},
    states={"S": "1000 - I", "I": 1, "R": 0},
    flows={
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 1000", "infection": True},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    },
)


def areas(scenarios, **keys):
    keys = {"outputs": {"area": "final(x)", "doubled": "final(y)"}, "days": 100, **keys}
    return Study(AREA, scenarios=scenarios, start=datetime.date(2020, 1, 1), **keys)


def test_schedules_have_their_areas():
    points = [[10, 2], [20, 4], [datetime.date(2020, 1, 31), 0]]
    cases = {
        "step": ({"from": 40, "set": {"k": 3}}, 40 + 180),
        "window": ({"from": 40.25, "to": 40.5, "set": {"k": 5}}, 101),
        "dated": ({"from": "2020-01-11", "set": {"k": "k / 2"}}, 10 + 45),
        "ramp": ({"from": 20, "ramp": 10, "set": {"k": 3}}, 20 + 20 + 210),
        "cut_ramp": ({"from": 20, "ramp": 10, "to": 25, "set": {"k": 3}}, 102.5),
        "table": ({"set": {"k": {"table": points}}}, 10 + 30 + 20),
        "steps": ({"to": 90, "set": {"k": {"table": points, "steps": True}}}, 10 + 20 + 40 + 10),
        "there_and_back": (
            {"set": {"k": [{"from": 10, "value": 3}, {"from": 50, "ramp": 20, "value": "k"}]}},
            10 + 120 + 40 + 30,
        ),
        "in_time": ({"from": 90, "set": {"k": "k * t"}}, 90 + 950),
        "from_zero": ({"from": 0, "set": {"k": 3}}, 300),
    }
    values = fastepi.scenarios(areas({name: entry for name, (entry, _) in cases.items()})).values
    assert list(values.scenario) == ["baseline", *cases]
    np.testing.assert_allclose(values.area, [100, *(area for _, area in cases.values())], 1e-9)
    np.testing.assert_allclose(values.doubled, 2 * values.area, 1e-9)


def test_only_a_change_without_timing_reaches_initial_values():
    entries = {"k": {"set": {"k": 3}}, "x": {"set": {"x": 7}}, "own": {"set": {"double": 5}}}
    entries["late"] = {"from": 50, "set": {"double": 0}}
    values = fastepi.scenarios(areas(entries)).values
    np.testing.assert_allclose(values.area, [100, 302, 107, 100, 100])
    np.testing.assert_allclose(values.doubled, [200, 600, 200, 500, 100])


def test_a_derived_parameter_follows_a_schedule_whatever_other_scenarios_do_to_it():
    entries = {
        "k": {"from": 50, "set": {"k": 3}},
        "outright": {"set": {"double": 5}},
        "late": {"from": 50, "set": {"double": 0}},
        "both": {"set": {"k": 2, "double": {"from": 80, "ramp": 20, "value": 0}}},
    }
    values = fastepi.scenarios(areas(entries)).values
    np.testing.assert_allclose(values.doubled, [200, 400, 500, 100, 360])


def test_outputs_see_the_schedule_and_bare_parameters_its_last_value():
    outputs = {"path": "series(k)", "spent": "total(k)", "last": "double"}
    study = areas({"from": 40, "up": {"set": {"k": 3}}}, outputs=outputs)
    values = run_rows(inner(study).evaluator, np.empty((1, 0))).values
    np.testing.assert_array_equal(values["path"][0, 1], np.where(np.arange(101) >= 40, 3, 1))
    np.testing.assert_allclose([values["spent"][0], values["last"][0]], [[100, 220], [2, 6]])


def test_a_grid_varies_the_day_and_the_level_but_not_the_baseline():
    result = fastepi.scenarios(
        areas(
            {"up": {"from": "day", "set": {"k": "level"}}},
            vary={"day": [0, 100], "level": [0, 4]},
            design={"kind": "grid", "n": [6, 3]},
        )
    )
    cut = result.reductions.area.sel(scenario="up")
    np.testing.assert_allclose(cut, (100 - cut.day) * (1 - cut.level), atol=1e-9)
    np.testing.assert_allclose(result.values.area.sel(scenario="baseline"), 100)
    assert len(result.plot().axes) == 4


def test_only_a_scenarios_description_is_prose():
    entries = {"about": {"about": "unvaried", "from": "day", "set": {"k": 3}}}
    study = areas(entries, vary={"day": [10, 50]}, design={"kind": "grid", "n": [2]})
    area = fastepi.scenarios(study).values.area.sel(scenario="about")
    np.testing.assert_allclose(area, [10 + 270, 50 + 150], 1e-9)
    assert "unvaried" not in study.model.parameters


def test_a_query_takes_any_text_as_a_scenarios_name(tmp_path):
    names = ["k up 50% (early)", "a, b", "a,b", "2020\N{EN DASH}21", "it's t > 3"]
    entries = {name: {"from": 0, "set": {"k": level}} for level, name in enumerate(names, 2)}
    store = fastepi.run(areas(entries), tmp_path / "s.zarr")
    for level, name in enumerate(names, 2):
        for cell in (f'area["{name}"]', f'area [ "{name}" ]'):
            ratio = f"finite({cell}) * {cell} / area[baseline]"
            assert store.query(columns=[ratio]).to_pandas()[ratio].item() == pytest.approx(level)
    with pytest.raises(InputError, match=r"column 24 of 'area\[k up 50% \(early\)\]\+'"):
        store.query("area[k up 50% (early)]+")


def test_members_are_paired_in_a_store(tmp_path):
    half = {"half": {"from": datetime.date(2020, 2, 20), "set": {"k": "k / 2"}}}
    outputs = {"doubled": "final(y)", "path": "series(y)"}
    study = areas(half, vary={"k": [1, 9]}, design={"kind": "lhs", "n": 200}, outputs=outputs)
    store = fastepi.run(study, tmp_path / "s.zarr")
    assert store.dataset.path.dims == ("member", "scenario", "time")
    result = fastepi.scenarios(tmp_path / "s.zarr", confidence=0.5)
    row = result.table.iloc[1]
    assert [row.reduction_low, row.reduction, row.reduction_high] == pytest.approx([25] * 3)
    assert [row.low, row.value, row.high] == pytest.approx([450, 750, 1050], abs=6)
    assert len(result.plot("scenarios_path").axes[0].lines) == 2


def test_a_value_that_follows_the_states_agrees_with_scipy():
    def rates(t, y):
        new = (0.4 / (1 + y[1] / 50) if t >= 10 else 0.4) * y[0] * y[1] / 1000
        return [-new, new - 0.1 * y[1]]

    state = [999, 1]
    for span in ((0, 10 - 1e-12), (10, 80)):
        state = solve_ivp(rates, span, state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    caution = {"caution": {"from": 10, "set": {"beta": "beta / (1 + I / 50)"}}}
    study = Study(SIR, days=80, scenarios=caution, outputs={"cases": "total(infection)"})
    assert fastepi.scenarios(study).values.cases[1] == pytest.approx(999 - state[0], rel=1e-5)


def test_a_member_that_fails_in_one_scenario_is_left_out_of_all():
    design = {"kind": "table", "values": {"level": [1, -9, 2]}}
    result = fastepi.scenarios(areas({"s": {"from": 5, "set": {"k": "level"}}}, design=design))
    assert np.isnan(result.values.area[1]).all()
    assert "1 of 3 members failed" in result.notes[0]
    assert result.table.value[1] == pytest.approx((100 + 195) / 2)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"set": {"kk": 1}}, r"s.set.kk: unknown parameter or state 'kk'"),
        ({"set": {"k": "doubel"}}, "did you mean 'double'"),
        ({"k": 2}, "new values go in 'set'"),
        ({"from": 100, "set": {"k": 2}}, "s.from: this is day 100, but the run ends"),
        ({"from": "2019-01-01", "set": {"k": 2}}, "cannot be negative"),
        ({"from": "2020-13-01", "set": {"k": 2}}, "is not a date"),
        ({"from": 9, "to": 3, "set": {"k": 2}}, "not after its start"),
        ({"from": "x", "set": {"k": 2}}, "a day cannot depend on 'x'"),
        ({"from": 9, "set": {"x": 2}}, "only a fixed initial value"),
        ({"from": 9, "set": {"x0": 2}}, "only at the start"),
        ({"set": {"k": {"table": [[5, 1], [2, 1]]}}}, "must increase"),
        ({"set": {"k": [[5, 1]]}}, "table = "),
        ({"set": {"k": []}}, "at least one change"),
    ],
)
def test_bad_scenarios_say_where_and_why(entry, message):
    with pytest.raises(InputError, match=message):
        areas({"s": entry})


def test_the_command_runs_a_study_without_a_design(cli):
    done = cli("run", STUDIES / "table3_chennai.toml", "--no-report")
    assert done.returncode == 0, done.stderr
    assert "eps_t = 1.3" in done.stdout and "22.59" in done.stdout


@pytest.mark.parametrize("district", ["bangalore", "chennai"])
@pytest.mark.parametrize("table", ["table3", "table4"])
def test_the_tables_of_pal2022(shared, table, district):
    rows = json.loads((shared / "papers/reference/pal2022.json").read_text())["interventions"][
        table
    ]
    found = fastepi.scenarios(STUDIES / f"{table}_{district}.toml").reductions.to_array().T[1:]
    np.testing.assert_allclose(found, [row[district]["published"] for row in rows], atol=0.2)
    np.testing.assert_allclose(found, [row[district]["recomputed"] for row in rows], atol=2e-3)


def test_arrays_change_whole_by_element_or_by_a_factor():
    halves = {
        "factor": {"scale(contact)": 0.5},
        "matrix": {"contact": "contact / 2"},
        "vector": {"susceptibility": "susceptibility / 2"},
        "scalar": {"beta": "beta / 2"},
        "one": {"susceptibility[75+]": 0},
    }
    entries = {"from": 20, **{name: {"set": changes} for name, changes in halves.items()}}
    outputs = {"cases": "total(infection)", "everyone": "total(sum(infection))"}
    values = fastepi.scenarios(
        Study("seir_age", days=90, scenarios=entries, outputs=outputs)
    ).values
    np.testing.assert_allclose(values.everyone[1:4], float(values.everyone[4]), rtol=1e-5)
    assert values.everyone[4] < values.everyone[0] / 2
    assert values["cases[75+]"][5] < values["cases[75+]"][0] / 100


def test_r0_takes_the_values_of_the_last_day():
    entries = {"stays": {"from": 9, "set": {"beta": 0.2}}, "ends": {"to": 9, "set": {"beta": 0}}}
    study = Study(SIR, days=20, scenarios=entries, outputs={"R": "r0()", "peak": "peak(I)"})
    np.testing.assert_allclose(fastepi.scenarios(study).values.R, [4, 2, 4], rtol=2e-3)


def test_a_call_that_names_a_day_takes_the_values_of_that_day():
    cut = {"set": {"beta": "0.3 * beta"}}
    entries = {"lockdown": {"from": 20, "to": 60, **cut}, "late": {"from": 100, "ramp": 20, **cut}}
    outputs = {"first": "r0(t=0)", "within": "r0(t=30)", "ratio": "r0(t=110) / r0()"}
    values = fastepi.scenarios(Study("sir", days=200, scenarios=entries, outputs=outputs)).values
    np.testing.assert_allclose(values["first"], [3, 3, 3])
    np.testing.assert_allclose(values.within, [3, 0.9, 3])
    np.testing.assert_allclose(values.ratio, [1, 1, 0.65 / 0.3])


def test_a_timed_change_leaves_the_initial_values_behind_r0():
    model = textbook.model({"N": 1000}, {"S": "N", "I": 0}, "!S > I: S * I / N", "I >: I / 4")
    entries = {"timed": {"from": 5, "set": {"N": 2000}}, "outright": {"set": {"N": 2000}}}
    study = Study(model, days=9, scenarios=entries, outputs={"R": "r0()"})
    np.testing.assert_allclose(fastepi.scenarios(study).values.R, [4, 2, 4])


def test_a_change_that_has_ended_is_noted():
    cut = {"from": 20, "ramp": 5, "set": {"beta": "0.3 * beta"}}
    entries = {"stays": cut, "ends": {**cut, "to": 60}}
    study = Study("sir", days=200, scenarios=entries, outputs={"R": "r0()", "then": "r0(t=30)"})
    (note,) = inner(study).evaluator.caveats(np.empty((1, 0)))
    assert note.startswith("R under ends") and note.endswith("r0(t=25)")


def test_a_change_written_in_t_is_noted():
    entries = {
        "window": {"set": {"beta": "where(20 < t < 60, 0.3, 1) * beta"}},
        "seasons": {"set": {"beta": "(1 + cos(t / 58) / 2) * beta"}},
    }
    study = Study("sir", days=200, scenarios=entries, outputs={"R": "r0()"})
    window, seasons = inner(study).evaluator.caveats(np.empty((1, 0)))
    assert "the last day, 200" in window and "periodic" not in window and "periodic" in seasons

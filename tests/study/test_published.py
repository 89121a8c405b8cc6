import math

import pytest

import fastepi
from fastepi.api.front import inner
from fastepi.study.published import compared

RESULT = {
    "R0": 2.0,
    "none": None,
    "rows": [
        {"output": "cases", "parameter": "beta", "value": 0.7, "low": 0.6},
        {"output": "cases", "parameter": "tau", "value": 0.2, "low": 0.1},
    ],
}


def judged(entry, result=RESULT, **usual):
    study = fastepi.Study("sir", r0={}, published={**usual, "claim": entry})
    (row,) = compared(inner(study), result)
    return vars(row)


@pytest.mark.parametrize(
    ("entry", "verdict"),
    [
        ({"of": "R0", "value": 2.01, "within": "1%"}, "agrees"),
        ({"of": "R0", "value": 2.03, "within": "1%"}, "differs"),
        ({"of": "-{R0}", "value": -2.01, "within": "1%"}, "agrees"),
        ({"of": "R0", "value": 2.5, "within": 0.5}, "agrees"),
        ({"of": "R0", "value": 3, "between": [2.5, 3.5]}, "differs"),
        ({"of": "R0", "says": "high", "above": 2}, "differs"),
        ({"of": "rows/tau/low", "says": "small", "below": 0.15}, "agrees"),
        ({"of": "{rows/cases/beta} - {rows/-1}", "value": 0.5, "within": 1e-12}, "agrees"),
        ({"of": "R0", "value": 9, "note": "the inputs are unknown"}, "not compared"),
        ({"of": "{none} > 1", "says": "no", "below": 1}, "undefined"),
    ],
)
def test_verdicts(entry, verdict):
    assert judged(entry)["verdict"] == verdict


def test_an_entrys_own_test_replaces_the_usual_one():
    assert judged({"of": "R0", "value": 2.1}, within="10%")["verdict"] == "agrees"
    assert judged({"of": "R0", "value": 2.1, "above": 2.05}, within="10%")["verdict"] == "differs"


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"of": "R0", "value": 2}, "give 'within'"),
        ({"of": "R0", "value": 2, "within": "lots"}, "percentage"),
        ({"of": "R0", "value": 2, "within": 1, "above": 1}, "one test"),
        ({"of": "R0", "value": 2, "within": 1, "verdict": "agrees"}, "verdict"),
        ({"of": "r0", "value": 2, "within": 1}, "did you mean 'R0'"),
        ({"of": "rows/cases", "value": 2, "within": 1}, "leaves 2 rows"),
        ({"of": "rows/betta", "value": 2, "within": 1}, "did you mean 'beta'"),
        ({"of": "{R0} / R1", "value": 2, "within": 1}, "braces"),
    ],
)
def test_mistakes_are_named(entry, message):
    with pytest.raises(fastepi.InputError, match=rf"published.*{message}"):
        judged(entry)


def test_compare_runs_the_study():
    published = {"R0": {"of": "R0", "value": 4, "within": 1e-9}}
    study = fastepi.Study("sir", set={"beta": 0.8, "gamma": 0.2}, r0={}, published=published)
    assert fastepi.compare(study)["verdict"].tolist() == ["agrees"]


INDICES = [
    {"parameter": name, "index": "ST", "value": value, "low": value - 0.01, "high": value + 0.01}
    for name, value in {"a": 0.5, "b": 0.2, "c": 0.19, "d": 0.005}.items()
] + [{"parameter": "spread", "index": "median", "value": 1.0, "low": -5.0, "high": 5.0}]


@pytest.mark.parametrize(
    ("entry", "verdict"),
    [
        ({"of": "{a} - max({b}, {c})", "above": 0}, "agrees"),
        ({"of": "{b} - max({a}, {c})", "above": 0}, "differs"),
        ({"of": "{b} - max({c}, {d})", "above": 0}, "not compared"),
        ({"of": "{c/value} - {b/value}", "above": 0}, "not compared"),
        ({"of": "{b} > {c}", "value": 1, "within": 0}, "not compared"),
        ({"of": "abs({b} - {c})", "above": 0.005}, "not compared"),
        ({"of": "{a} / ({a} + {b})", "above": 0.697}, "agrees"),  # the least is 0.49 / 0.7
        ({"of": "d", "above": 0}, "not compared"),
        ({"of": "d/low", "above": 0}, "differs"),
        ({"of": "a", "value": 0.5, "within": 0.001}, "agrees"),
        ({"of": "a", "value": 0.505, "within": 0.001}, "not compared"),
        ({"of": "a", "value": 0.52, "within": 0.001}, "differs"),
        ({"of": "spread", "above": 0}, "agrees"),
    ],
)
def test_a_verdict_must_hold_over_the_sampling_intervals(entry, verdict):
    row = judged(entry | {"says": "so"}, INDICES)
    assert row["verdict"] == verdict
    assert row["note"].startswith("within sampling error") == (verdict == "not compared")


def test_a_lead_between_twin_parameters_is_not_compared(tmp_path):
    model = fastepi.Model(
        parameters={"a": 1, "b": 1, "c": 1}, states={"x": 0}, equations={"x": "a + b + 3 * c"}
    )
    leads = {p: {"of": f"{{y/{p}/ST}} - {{y/b/ST}}", "says": "leads", "above": 0} for p in "ac"}
    study = fastepi.Study(
        model, days=1, vary={p: [0, 1] for p in "abc"}, design={"kind": "sobol", "n": 1024},
        outputs={"y": "final(x)"}, published=leads,
    )  # fmt: skip
    table = fastepi.compare(study, tmp_path / "s.zarr", workers=1)
    assert table["verdict"].tolist() == ["not compared", "agrees"]


def test_estimates_that_the_data_do_not_fix_are_not_compared(tmp_path):
    # The data are 100 exp(-0.3 t) + 5: only a * b shows, and the floor is above its bound.
    rows = "".join(f"{t},{100 * math.exp(-0.3 * t) + 5 + 0.1 * (-1) ** t}\n" for t in range(20))
    (tmp_path / "x.csv").write_text("day,x\n" + rows)
    model = fastepi.Model(
        parameters={"a": 1, "b": 1, "floor": 1}, states={"x": 90}, equations={"x": "-a * b * x"}
    )
    fit = {
        "data": {"file": str(tmp_path / "x.csv"), "column": "x"}, "observe": "x + floor",
        "estimate": {"a": [0.1, 2], "b": [0.1, 2], "floor": [0, 4.8], "x": [50, 200]},
        "starts": 64, "refine": 4, "intervals": "none",
    }  # fmt: skip
    truth = {"a": 0.5, "floor": 5, "x": 100}
    claims = {p: {"of": f"estimates/{p}", "value": v, "within": "10%"} for p, v in truth.items()}
    study = fastepi.Study(model, fit=fit, published=claims)
    table = fastepi.compare(study, tmp_path / "s.zarr", workers=1)
    assert table["verdict"].tolist() == ["not compared", "not compared", "agrees"]
    assert table["note"][1] == "on a bound or in a flat direction: floor"


@pytest.mark.parametrize(("flat", "verdict"), [([], "agrees"), (["beta"], "not compared")])
def test_an_output_of_a_loose_fit_must_hold_over_its_interval(flat, verdict):
    fit = {"flat": flat, "outputs": {"R0": {"value": 1.5, "low": 0.4, "high": 9.0}}}
    assert judged({"of": "outputs/R0", "says": "spreads", "above": 1}, fit)["verdict"] == verdict


def test_a_figure_from_an_extended_model_is_not_compared():
    entry = {"of": "R0", "value": 2, "within": 0.1, "note": "see the text"}
    row = judged(entry, extended="with waning")
    assert (row["verdict"], row["fastepi"]) == ("not compared", 2)
    assert row["note"] == "from an extended model: with waning; see the text"
    assert judged(entry | {"extended": True})["verdict"] == "not compared"
    assert judged(entry | {"extended": False}, extended=True)["verdict"] == "agrees"
    named = fastepi.Study("sir", r0={}, published={"extended": entry})
    assert [row.verdict for row in compared(inner(named), RESULT)] == ["agrees"]
    with pytest.raises(fastepi.InputError, match=r"published.*extended"):
        judged(entry, extended=[1])


@pytest.mark.parametrize("intervals", ["none", "bootstrap"])
def test_outputs_that_rest_on_loose_estimates_are_not_compared(tmp_path, intervals):
    # As above: a * b is 0.3 and x is 100, but a, b and the floor are left to their bounds.
    y = [100 * math.exp(-0.3 * t) + 5 + 0.1 * (-1) ** t for t in range(20)]
    model = fastepi.Model(
        parameters={"a": 1, "b": 1, "floor": 1}, states={"x": 90}, equations={"x": "-a * b * x"}
    )
    fit = {
        "data": y, "observe": "x + floor", "starts": 64, "refine": 4, "draws": 30,
        "estimate": {"a": [0.1, 2], "b": [0.1, 2], "floor": [0, 4.8], "x": [50, 200]},
        "intervals": intervals,
    }  # fmt: skip
    cases = {
        "top": ("peak(x)", 100, "agrees"),
        "rate": ("a * b", 0.3, "not compared" if intervals == "none" else "agrees"),
        "one": ("a", 0.5, "not compared"),
        "level": ("floor", 4.8, "not compared"),
        "twice": ("2 * floor", 20, "not compared"),
    }
    claims = {k: {"of": f"outputs/{k}", "value": c[1], "within": "10%"} for k, c in cases.items()}
    outputs = {name: case[0] for name, case in cases.items()}
    study = fastepi.Study(model, fit=fit, outputs=outputs, published=claims)
    table = fastepi.compare(study, tmp_path / "s.zarr", workers=1)
    assert table["verdict"].tolist() == [case[2] for case in cases.values()]
    assert table["note"][3] == "on a bound or in a flat direction: floor"

import json
from pathlib import Path

import numpy as np
import pytest

import fastepi

DECAY = fastepi.Model(
    parameters={"k": 0.1},
    states={"X": 100},
    flows={"loss": {"from": "X", "rate": "k * X"}},
    presets={"fast": {"k": 0.3, "X": 50}},
)
DAYS = np.arange(11)


def run(simulate, model=DECAY, **keys):
    return fastepi.run(fastepi.Study(model, simulate=simulate, **{"days": 10, **keys}))


def test_runs_follow_the_closed_form_with_values_applied_in_order():
    runs = {"own": {}, "fast": {"preset": "fast"}, "set": {"preset": "fast", "set": {"X": 7}}}
    show = {"left": "X", "a day": "daily(loss)", "so far": "total(loss)"}
    result = run({"show": show, "runs": runs}, set={"X": 20}, outputs={"last": "final(X)"})
    for name, k, first in [("own", 0.1, 20), ("fast", 0.3, 20), ("set", 0.3, 7)]:
        left, curves = first * np.exp(-k * DAYS), result.curves.loc[name]
        np.testing.assert_allclose(curves["left"], left, rtol=1e-7)
        np.testing.assert_allclose(curves["so far"], first - left, rtol=1e-7)
        np.testing.assert_allclose(curves["a day"][1:], -np.diff(left), rtol=1e-6)
        assert result.to_json()["outputs"][name]["last"] == pytest.approx(left[-1], rel=1e-7)


def test_dated_data_are_placed_by_the_start_and_scored():
    values = [1e9, 100 * np.exp(-0.2) + 3, 100 * np.exp(-0.5) - 4]
    data = {"dates": ["2020-02-01", "2020-03-03", "2020-03-06"], "values": values}
    result = run({"data": {"X": data}, "log": True}, start="2020-03-01")
    (row,) = result.statistics.to_dict("records")
    assert (row["n"], row["mae"], row["rmse"]) == pytest.approx((2, 3.5, 12.5**0.5))
    (axes,) = result.plot().axes
    assert axes.get_yscale() == "log"
    assert str(axes.lines[1].get_xdata()[0]).startswith("2020-03-03")


def test_a_stratified_name_gives_a_curve_for_each_stratum():
    curves = run({"show": ["I", "sum(I)"]}, "seir_age").curves
    strata = curves.drop(columns="sum(I)")
    assert len(strata.columns) > 1
    np.testing.assert_allclose(strata.sum(axis=1), curves["sum(I)"], rtol=1e-9)


def test_an_sbml_model_is_drawn_by_the_command(cli, shared):
    model = shared / "data/sbml/BIOMD0000000957_Roda2020.xml"
    Path("s.toml").write_text(f"model = '{model}'\ndays = 30\n[simulate]\npanels = 'runs'")
    done = cli("run", "s.toml", "--json")
    curves, alone = json.loads(done.stdout)["curves"]["run"], fastepi.simulate(model, 30)
    assert set(curves) == set(alone.data_vars)
    for name, values in curves.items():
        np.testing.assert_allclose(values, alone[name], rtol=1e-7)
    assert Path("s.report/curves.svg").is_file()


@pytest.mark.parametrize(
    ("simulate", "keys", "message"),
    [
        ({"show": "Y"}, {}, r"\[simulate\] show.Y: unknown name 'Y'.* loss$"),
        ({"show": "X +"}, {}, "ends too soon"),
        ({"show": "total(X) / 2"}, {}, "known only when a run ends"),
        ({"runs": {"a": {"set": {"kk": 1}}}}, {}, r"runs.a.set: .*did you mean 'k'"),
        ({"runs": {"a": {"preset": "fast"}}}, {"preset": "fast"}, "has a preset too"),
        ({"runs": {"a": {"start": "2020-01-01"}, "b": {}}}, {}, "some runs have a 'start'"),
        ({"data": {"Z": {"values": [1, 2]}}}, {}, "unknown curve 'Z'"),
        ({"data": {"X": {"values": [1], "dates": ["2020-01-01"]}}}, {}, "needs a 'start'"),
        ({}, {"days": None}, "days: this key is required"),
    ],
)
def test_mistakes_are_named(simulate, keys, message):
    with pytest.raises(fastepi.InputError, match=message):
        run(simulate, **keys)

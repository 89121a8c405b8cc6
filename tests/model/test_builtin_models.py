"""Each built-in model against trajectories recomputed with SciPy."""

import json

import numpy as np
import pytest

import fastepi

STATES = {
    "AP": "andhra_pradesh", "KA": "karnataka", "KL": "kerala", "MH": "maharashtra",
    "TN": "tamil_nadu", "WB": "west_bengal",
}  # fmt: skip


@pytest.fixture
def reference(shared):
    return lambda name: json.loads((shared / "papers" / "reference" / f"{name}.json").read_text())


def assert_values(model, parameters):
    found = {name: model.parameters[name] for name in parameters}
    assert found == pytest.approx(parameters, rel=1e-9)


def assert_trajectory(model, names, times, states, atol=0.0):
    run = fastepi.simulate(model, max(times)).sel(time=times)
    np.testing.assert_allclose(run[names].to_array().T, states, rtol=1e-7, atol=atol)


@pytest.mark.parametrize("code", STATES)
def test_sardar2022(reference, code):
    known = reference("sardar2022")
    state, model = known["states"][code], fastepi.load_model("sardar2022", STATES[code])
    assert_values(model, state["parameters"])
    variants = {
        "as_printed_assumed_start": model,
        "lockdown_68_days_assumed_start": model.with_values(
            {"lockdown_start": 11, "lockdown_end": 79}
        ),
    }
    if code == "MH":
        variants["release_day_fitted"] = model.with_values(preset="maharashtra_two_waves")
    outputs = {"cases": "total(notification)", "waves": "waves(notification, 20, prominence=0)"}
    for name, variant in variants.items():
        expected = state[name]
        if "t" in expected:
            assert_trajectory(variant, known["state_order"], expected["t"], expected["states"])
        run = fastepi.simulate(variant, 424, outputs=outputs)
        assert float(run.cases) == pytest.approx(expected["cumulative_day_424"], rel=1e-7)
        assert run.waves == expected["W_C"]


def test_khajanchi2021(reference):
    known = reference("khajanchi2021")
    for name, region in known["regions"].items():
        for variant, preset in (("corrected", name), ("printed", f"{name}_printed")):
            model, expected = fastepi.load_model("khajanchi2021", preset), region[variant]
            assert_values(model, expected["parameters"])
            late = expected["I_on_20Sep_and_11Oct"]
            assert_trajectory(model, ["I"], late["days"], np.array(late["I"])[:, None])
    long_run = known["fig11_india"]["printed"]
    model = fastepi.load_model("khajanchi2021", "india_printed", {"S": 1.6e6})
    assert_trajectory(model, known["state_order"], long_run["times"], long_run["states"])


@pytest.mark.parametrize("district", ["bangalore", "chennai"])
def test_pal2022(reference, district):
    known, model = reference("pal2022"), fastepi.load_model("pal2022", district)
    assert_values(model, known["presets"][district]["parameters"])
    expected = known["trajectories_model1"][district]
    assert_trajectory(model, known["state_order"], expected["elapsed_days"], expected["states"])
    deaths = fastepi.simulate(model, 288, outputs={"most": "peak(daily(deaths))"})
    assert float(deaths.most) == pytest.approx(expected["peak_daily_deaths"], rel=1e-7)
    controls = known["interventions"]
    state = controls["districts"][district]["state_at_elapsed_day_288"]
    controlled = fastepi.load_model("pal2022", f"{district}_controls")
    assert_trajectory(controlled, controls["state_order"], [288], [state])


def test_srivastav2021(reference):
    known = reference("srivastav2021")
    for name, preset in known["presets"].items():
        assert_values(fastepi.load_model("srivastav2021", name), preset["parameters"])
    for name, country in known["table1_with_S0_equal_1"].items():
        assert_values(fastepi.load_model("srivastav2021", name.lower()), country["parameters"])
    for run in known["trajectories"]:
        start = dict(zip(known["state_order"], run["y0"], strict=True))
        model = fastepi.load_model("srivastav2021", run["preset"], start)
        assert_trajectory(model, known["state_order"], run["t"], run["states"], atol=1e-8)


def test_upadhyay2022(reference):
    known = reference("upadhyay2022")
    for name, preset in known["presets"].items():
        assert_values(fastepi.load_model("upadhyay2022", name), preset["parameters"])
    expected, model = known["trajectory_table1"], fastepi.load_model("upadhyay2022")
    assert_trajectory(model, known["state_order"], expected["times"], expected["states"])
    run = fastepi.simulate(model, 365, outputs={"top": "peak(I)", "when": "peak_time(I)"})
    assert float(run.top) == pytest.approx(expected["I_peak_value"][0], rel=1e-8)
    assert float(run.when) == pytest.approx(expected["I_peak_time"][0], rel=1e-7)

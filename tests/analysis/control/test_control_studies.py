import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastepi
from fastepi import FastepiWarning, InputError, Model

ROOT = Path(__file__).parents[3]
MODEL = """
[parameters]
A = 0.01
u = 0
[states]
S = 990
I = 10
R = 0
[flows]
infection = { from = "S", to = "I", rate = "0.4 * S * I / 1000", infection = true }
recovery = { from = "I", to = "R", rate = "0.1 * I" }
vaccination = { from = "S", to = "R", rate = "u * S" }
"""
STUDY = """
model = "sir.toml"
days = 60
[outputs]
peak = "peak(I)"
ill = "total(I)"
[control]
cost = "A * I + u**2"
[control.choose]
u = [0, 0.9]
"""


def test_a_study_file_against_scipy(cli):
    Path("sir.toml").write_text(MODEL)
    Path("study.toml").write_text(STUDY)
    done = cli("run", "study.toml", "--json")
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)

    def rates(t, y, u):
        new = 0.4 * y[0] * y[1] / 1000
        return [-new - u * y[0], new - 0.1 * y[1], 0.01 * y[1], u * u, new, u * y[0]]

    def run(times, values):
        y = [990, 10, 0, 0, 0, 0]
        for start, stop, u in zip(times, times[1:], values, strict=False):
            y = solve_ivp(rates, (start, stop), y, "DOP853", args=(u,), rtol=1e-10).y[:, -1]
        return y[2:]

    burden, spent, cases, vaccinated = run(found["time"], found["controls"]["u"]["values"])
    averted = run(range(61), [0] * 60)[2] - cases
    assert found["converged"] and found["cost"] < found["constant_cost"]
    assert found["cost"] == pytest.approx(burden + spent)
    assert [term["optimal"] for term in found["terms"]] == pytest.approx([burden, spent])
    assert found["cases_averted"] == pytest.approx(averted)
    assert found["cost_per_case_averted"] == pytest.approx(spent / averted)
    assert found["controls"]["u"]["coverage"] == pytest.approx(vaccinated / 1000)
    assert found["outcomes"][-1]["optimal"] == pytest.approx(burden / 0.01, rel=1e-5)


def test_sardar2022_against_casadi():
    peer, costs = runpy.run_path(str(ROOT / "bench" / "control.py")), {}
    for strategy in ("vaccination", "media", "both"):
        path = ROOT / "studies" / "sardar2022" / f"control_{strategy}_maharashtra.toml"
        model, result = fastepi.load_study(path).model, fastepi.control(path)
        theirs = peer["multiple_shooting"](model, strategy, tol=1e-6, **peer["NEAR"])
        assert result.converged
        assert result.cost == pytest.approx(peer["accurate_cost"](model, theirs), rel=1e-5)
        vaccinate, inform = peer["STRATEGIES"][strategy]
        for p, psi in {(p * vaccinate, psi * inform) for p in (0.1, 1) for psi in (0.5, 1)}:
            constant = np.array([p * (np.arange(535) >= 336), np.full(535, psi)])
            assert result.cost < peer["accurate_cost"](model, constant)
        costs[strategy] = result.cost
    assert costs["both"] < min(costs["vaccination"], costs["media"])


def line(rate="u"):
    return Model(parameters={"u": 0, "idle": 1}, states={"x": 1}, equations={"x": rate})


def test_a_tolerance_that_is_not_met_is_reported(monkeypatch):
    monkeypatch.setattr("fastepi.analysis.control.optimiser._MOST_STEPS", 1000)
    with pytest.warns(FastepiWarning, match="not converged: the residual"):
        result = fastepi.control(
            line(), days=1, cost="(u - sin(90 * t))**2", choose={"u": [-1, 1]}, tolerance=1e-10
        )
    assert not result.converged and "NOT CONVERGED" in repr(result)


def test_a_threshold_that_the_costates_miss_is_reported(monkeypatch):
    monkeypatch.setattr("fastepi.analysis.control.optimiser._MOST_ROUNDS", 2)
    with pytest.warns(FastepiWarning, match="not converged"):
        result = fastepi.control(line(), days=2, cost="u**2 + 5 * (x > 0.5)", choose={"u": [-3, 0]})
    assert any("threshold" in note for note in result.notes)


def test_a_baseline_that_blows_up_is_left_out():
    result = fastepi.control(line("(1 - u) * x**2"), days=2, cost="x", choose={"u": [0.9, 1]})
    assert result.cost == pytest.approx(2) and result.converged
    assert np.isnan(result.baseline_cost) and "baseline could not be run" in result.notes[-1]


def test_a_state_driven_negative_is_reported():
    result = fastepi.control(line(), days=2, cost="x", choose={"u": [-1, 0]})
    assert "x falls to -1" in result.notes[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cost": "x + w"}, r"\[control\] cost: unknown name 'w'"),
        ({"cost": "log(u - 2)"}, r"\[control\]: a rate or the cost is undefined"),
        ({"cost": None}, "this key is required"),
        ({"days": None}, "days: this key is required"),
        ({"choose": {"u": [1, 0]}}, "reversed"),
        ({"choose": {"x": [0, 1]}}, "is a state"),
        ({"choose": {"idle": [0, 1]}}, "no rate and no cost"),
        ({"choose": {"u": {"bounds": [0, 1], "from": 9}}}, "no window"),
        ({"terminal": "u"}, "cannot depend on the control"),
        ({"spending": ["y"]}, "unknown term"),
        ({"outputs": {"a": "final(y)"}}, r"\[outputs\] a"),
    ],
)
def test_bad_input_says_where_and_why(keys, message):
    with pytest.raises(InputError, match=message):
        fastepi.control(line(), **{"days": 2, "cost": "x", "choose": {"u": [0, 1]}, **keys})

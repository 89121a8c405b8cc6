import numpy as np
import pytest

import fastepi
from support.engine import METHODS, ode, run

END = {"y": "final(y)"}


@pytest.mark.parametrize("method", METHODS)
def test_one_day_of_decay_in_a_year(method):
    model = ode({"y": "where(t >= day and t < day + 1, -0.5 * y, 0)"}, {"y": 1}, day=200)
    assert run(model, 365, END, method=method)["y"] == pytest.approx(np.exp(-0.5), rel=1e-6)
    days = np.array([0, 17.3, 200, 363.999, 364.5, 400, -0.25])
    exposure = np.clip(days + 1, 0, 365) - np.clip(days, 0, 365)
    found = run(model, 365, END, {"day": days}, method=method)
    np.testing.assert_allclose(found["y"], np.exp(-0.5 * exposure), rtol=1e-6)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("where(200 < t <= 200.01, 1, 0)", 0.01),
        ("(t / 7 > 30) * (211 - t > 0)", 1),
        ("where(abs(t - 200) < 0.05, 1, 0)", 0.1),
        ("where(not (t < 100 or t > 100.5), 2, 0)", 1),
        ("max(0, 1 - abs(t - 300) / 0.1)", 0.1),
        ("max(0, min(1, (t - 364) / 0.5))", 0.75),
        ("where(t > where(t > 100, 364, 99.9), 1, 0)", 1.1),
        ("exp(-((t - 200) / 0.5)**2)", 0.5 * np.sqrt(np.pi)),
        ("where(sin(6.283185307179586 * t / 365) > 0.9995, 1, 0)", 365 * np.arccos(0.9995) / np.pi),
        ("where(t - 7 * floor(t / 7) < 1, 0.01, 0)", 0.53),
    ],
)
def test_short_pulses_are_not_stepped_over(rate, integral):
    found = run(ode({"y": rate}, {"y": 1}), 365, END, rtol=1e-7, method="tsit5")
    assert found["y"] - 1 == pytest.approx(integral, rel=1e-3)


def test_a_switch_in_an_output_is_taken_as_written_on_its_day():
    model = ode({"y": "1"}, {"y": 0})
    outputs = {
        "from": "series(t >= 2)",
        "after": "series(t > 2)",
        "area": "total(where(t > 2.5, y, 0))",
    }
    found = run(model, 4, outputs)
    assert found["from"].tolist() == [0, 0, 1, 1, 1]
    assert found["after"].tolist() == [0, 0, 0, 1, 1]
    assert found["area"] == pytest.approx((16 - 6.25) / 2, rel=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_events_change_states_at_each_members_own_time(method):
    model = fastepi.Model(
        parameters={"day": 3},
        states={"a": 8, "b": 0},
        flows={"decay": {"from": "b", "rate": "b"}},
        events={"pulse": {"at": ["day", "day + 2"], "set": {"a": "a / 2", "b": "b + a / 2"}}},
    )
    days, t = np.array([0, 3, 3.5, 8]), np.arange(11)
    found = run(model, 10, {"b": "series(b)", "a": "final(a)"}, {"day": days}, method=method)
    since = t - days[:, None]
    expected = 4 * np.exp(-since) * (since >= 0) + 2 * np.exp(2 - since) * (since >= 2)
    np.testing.assert_allclose(found["b"], expected, rtol=2e-5)
    assert found["a"].tolist() == [2, 2, 2, 2]


def test_a_supply_that_runs_out_stops_at_zero():
    model = fastepi.Model(
        states={"S": 1e6, "V": 0},
        flows={"doses": {"from": "S", "to": "V", "rate": "where(S > 0, 3e4, 0)"}},
    )
    found = run(model, 100, {"V": "series(V)"})
    np.testing.assert_allclose(found["V"], np.minimum(3e4 * np.arange(101), 1e6), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_window_in_a_state_is_not_stepped_over(method):
    model = ode({"clock": "1", "y": "where(200 < clock < 201, -0.5 * y, 0)"}, {"clock": 0, "y": 1})
    assert run(model, 365, END, method=method)["y"] == pytest.approx(np.exp(-0.5), rel=1e-5)


def test_a_pulse_whose_width_is_a_state_is_not_stepped_over():
    model = ode({"y": "-y * exp(-(t - 200)**2 / width)", "width": "0"}, {"y": 1, "width": 1})
    assert run(model, 365, END)["y"] == pytest.approx(np.exp(-np.sqrt(np.pi)), rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_peak_follows_a_weekly_cycle_that_the_rates_lack(method):
    model, t = ode({"y": "-0.01 * y"}, {"y": 1}), np.linspace(90, 110, 200_001)
    found = run(model, 300, {"p": "peak(t * y * (1 + 0.3 * sin(0.9 * t)))"}, method=method)
    expected = t * np.exp(-0.01 * t) * (1 + 0.3 * np.sin(0.9 * t))
    assert found["p"] == pytest.approx(expected.max(), rel=1e-6)


def test_a_peak_sees_an_event_on_the_last_day():
    model = fastepi.Model(
        states={"y": 1}, equations={"y": "-y"}, events={"late": {"at": 10, "set": {"y": 5}}}
    )
    found = run(model, 10, {"p": "peak(y)", "day": "peak_time(y)"})
    assert (found["p"], found["day"]) == (5, 10)

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fastepi
from fastepi import InputError
from support.engine import METHODS, ode, run, sample, sir


@pytest.mark.parametrize("method", METHODS)
def test_every_reducer_on_a_closed_form(method):
    model = ode({"x": "-k * x", "y": "k * (x - y)"}, {"x": 1, "y": 0}, k=0.3, day=4.5)
    outputs = {
        "end": "final(y)", "then": "at(y, day)", "first": "at(x, 0)", "top": "peak(y)",
        "when": "peak_time(y)", "area": "total(y)", "part": "total(y, 2, day)", "path": "series(y)",
        "new": "daily(y)", "busiest": "peak(new)", "busiest_day": "peak_time(daily(y))",
        "third": "at(new, 3)", "last": "final(new)", "week": "total(new, 0, 7)",
        "summed": "sum_days(y, 2, 5)", "edge": "peak_time(x)", "share": "path / top",
    }  # fmt: skip
    k, t = np.array([[0.11], [0.3], [0.77]]), np.arange(21)
    found = run(model, 20, outputs, {"k": k[:, 0]}, method=method, rtol=1e-9)

    def y(t):
        return k * t * np.exp(-k * t)

    def area(t):
        return (1 - (1 + k * t) * np.exp(-k * t)) / k

    new = np.diff(area(t), prepend=0)
    expected = {
        "end": y(20), "then": y(4.5), "first": 1, "top": np.exp(-1), "when": 1 / k,
        "area": area(20), "part": area(4.5) - area(2), "path": y(t), "new": new,
        "busiest": new.max(1), "busiest_day": new.argmax(1),
        "third": new[:, 3], "last": new[:, 20], "week": area(7),
        "summed": y(t[2:6]).sum(1), "edge": 0, "share": y(t) * np.e,
    }  # fmt: skip
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], np.squeeze(value), rtol=2e-7, err_msg=name)


def test_a_fast_epidemic_has_one_wave_and_conserves_mass():
    outputs = {
        "waves": "waves(I)", "daily_waves": "waves(daily(infection))", "all": "series(S + I + R)",
        "every_turn": "waves(I, prominence=0)", "flat": "waves(S + I + R, prominence=0)",
    }  # fmt: skip
    found = run(sir(), 1000, outputs)
    assert (found["waves"], found["daily_waves"], found["every_turn"], found["flat"]) == (
        1,
        1,
        1,
        0,
    )
    np.testing.assert_allclose(found["all"], 1e6, rtol=1e-13)
    assert run(sir(), 1000, {"waves": "waves(I)"})["waves"] == 1


def test_people_and_fractions_agree_with_the_final_size_and_peak():
    outputs = {"left": "final(S) / N", "top": "peak(I) / N", "when": "peak_time(I)"}
    found = run(sir(), 100, outputs, {"N": [1, 1e3, 1e9, 1e-6]})
    start = 1 - 1e-6
    left = brentq(lambda s: np.log(s / start) - 4 * (s - 1), 1e-3, 0.2)
    np.testing.assert_allclose(found["left"], left, rtol=5e-6)
    np.testing.assert_allclose(found["top"], 1 - (1 + np.log(4 * start)) / 4, rtol=5e-6)
    np.testing.assert_allclose(found["when"], found["when"][0], rtol=5e-6)


@pytest.mark.parametrize("depth", [1e-12, 1e-60])
def test_an_infection_returns_from_next_to_nothing_on_the_right_day(depth):
    release = 2 * np.log(1e-6 / depth)
    model = sir("where(t < release, 0, beta)", release=release)
    found = run(model, 500, {"low": "at(I, release) / N", "when": "peak_time(I)"}, {"N": [1, 1e9]})

    def rates(t, y):
        return [-2 * y[0] * np.exp(y[1]), 2 * y[0] - 0.5]

    in_logs = solve_ivp(
        rates, (release, 500), [1 - 1e-6, np.log(depth)], events=lambda t, y: y[0] - 0.25,
        rtol=1e-11, atol=1e-13, max_step=1,
    )  # fmt: skip
    np.testing.assert_allclose(found["low"], depth, rtol=1e-4)
    np.testing.assert_allclose(found["when"], in_logs.t_events[0][0], atol=1e-3)


def test_daily_infections_are_the_fall_in_susceptibles():
    found = run(sir(gamma=0, beta=0.4), 200, {"new": "daily(infection)", "S": "series(S)"})
    assert found["new"][0] == 0
    np.testing.assert_allclose(found["new"][1:], -np.diff(found["S"]), rtol=1e-8)


def test_days_above_a_threshold():
    model = ode({"y": "-k * y"}, {"y": 1}, k=1.0)
    k = np.linspace(0.02, 1, 50)
    found = run(model, 100, {"days": "total(y > 0.5)"}, {"k": k})
    np.testing.assert_allclose(found["days"], np.log(2) / k, rtol=1e-4)


def count_by_hand(values, prominence):
    extreme, direction, turns = values[0], 0, 0
    for value in values[1:]:
        if direction * (value - extreme) > 0:
            extreme = value
        elif abs(value - extreme) > prominence * abs(extreme):
            turns += direction != 0
            extreme, direction = value, np.sign(value - extreme)
    return turns // 2 + 1 if turns else 0


def test_wave_counts_follow_the_rule_and_not_the_tolerance():
    model = fastepi.load_model("sardar2022")
    vary = sample(model, 8192)
    waves = {"waves": "waves(daily(notification), skip=20)"}
    usual, tight = (run(model, 424, waves, vary, rtol=rtol)["waves"] for rtol in (1e-6, 1e-11))
    assert np.mean(usual == tight) >= 0.999
    few = {name: column[:200] for name, column in vary.items()}
    cases = run(model, 424, {"cases": "daily(notification)"}, few, rtol=1e-12)["cases"][:, 20:]
    assert [count_by_hand(row, 0.01) for row in cases] == usual[:200].tolist()
    papers = run(model, 424, {"waves": "waves(daily(notification), 20, 0)"}, few)["waves"]
    assert [count_by_hand(row, 0) for row in cases] == papers.tolist()


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("I", "changes over time"),
        ("final(Q)", "unknown name 'Q'"),
        ("peek(I)", "did you mean 'peak'"),
        ("at(I, 11)", "covers days 0 to 10"),
        ("at(I, S)", "cannot depend on 'S'"),
        ("at(I)", "needs 'day'"),
        ("total(I, 5, 2)", "reversed"),
        ("total(I, 5)", "both"),
        ("waves(I, skp=2)", "did you mean 'skip'"),
        ("waves(I, prominence=2)", "prominence"),
        ("peak(I / final(I))", "only when a run ends"),
        ("daily(daily(infection))", "daily series"),
        ("bad + 1", "cycle"),
    ],
)
def test_a_bad_output_is_named(output, message):
    with pytest.raises(InputError, match=rf"\[outputs\] bad: .*{message}"):
        run(sir(), 10, {"bad": output})


def test_an_expression_that_is_never_a_number_has_no_peak_and_no_waves():
    outputs = {"p": "peak(log(-y))", "d": "peak(log(-1 - daily(y)))", "w": "waves(log(-y))"}
    found = run(ode({"y": "-y"}, {"y": 1}), 5, outputs)
    assert np.isnan([found[name] for name in outputs]).all()


def test_a_daily_series_is_cut_only_at_whole_days():
    model = ode({"y": "1"}, {"y": 0}, day=2)
    found = run(model, 5, {"x": "total(daily(y), 0, day)"}, {"day": [2, 2.5]})
    np.testing.assert_allclose(found["x"], [2, np.nan])
    with pytest.raises(InputError, match=r"cut at day 2\.5"):
        run(model, 5, {"x": "total(daily(y), 0, 2.5)"})

"""Windows that repeat, against closed forms."""

import numpy as np
import pytest
from scipy.special import gammaln

import fastepi
from support.engine import METHODS, ode, run, sir

TURN = 2 * np.pi
DAYS, END = 364, {"y": "final(y)"}
PHASE = "(t - 7 * floor(t / 7))"


def open_for(period, width, shift=0.0):
    """The time within the run that is less than `width` past shift + k period."""

    def until(t):
        turns, rest = np.divmod(t - shift, period)
        return turns * width + np.minimum(rest, width)

    return until(DAYS) - until(0)


@pytest.mark.parametrize("method", METHODS)
def test_each_member_has_its_own_period_width_and_shift(method):
    rng = np.random.default_rng(0)
    period, shift = 10 ** rng.uniform(-1, 2, 40), rng.uniform(-5, 5, 40)  # up to 3,640 windows
    width = period * 10 ** rng.uniform(-4, -0.1, 40)
    windows = {
        "a": "t - s - T * floor((t - s) / T) < w",
        "b": "(t - s) / T - floor((t - s) / T) < w / T",
        "c": f"cos({TURN} * (t - s - w / 2) / T) > cos({np.pi} * w / T)",
        "d": f"sin({np.pi} * (t - s - w / 2) / T)^2 <= sin({np.pi / 2} * w / T)^2",
    }
    rates = {name: f"where({x}, -0.01 * {name}, 0)" for name, x in windows.items()}
    model = ode(rates, dict.fromkeys(rates, 1), T=7, w=1, s=0)
    outputs = {name: f"-100 * log(final({name}))" for name in rates}
    vary = {"T": period, "w": width, "s": shift}
    found = run(model, DAYS, outputs, vary, method=method)
    for name in rates:
        np.testing.assert_allclose(found[name], open_for(period, width, shift), rtol=1e-5)
    alone = run(model, DAYS, outputs, {k: v[7:8] for k, v in vary.items()}, method=method)
    assert alone["c"][0] == found["c"][7]


CREST = np.arccos(0.999)
CASES = {
    "two-sided": (f"3.2 < {PHASE} < 3.21", 0.52),
    "stairs": ("floor(t / 7)", 7 * 51 * 52 / 2),
    "term time": (f"(floor({PHASE}) == 5) * (t - floor(t) < 0.1) * (floor(t / 91) != 2)", 3.9),
    "clipped": (
        f"max(0, sin({TURN} * t / 7) - 0.999)",
        52 * 7 / np.pi * (np.sin(CREST) - 0.999 * CREST),
    ),
    "abs": (f"abs(sin({TURN} * t / 7)) < 0.01", DAYS * 2 / np.pi * np.arcsin(0.01)),
    "touching": (f"(cos({TURN} * t / 7) < 1) * ((t - 182)^2 > 0)", DAYS),
    "equal sides": (f"abs(sin({TURN} * t / 7)) > sin({TURN} * t / 7)", DAYS / 2),
    "undefined between": (
        f"sqrt(sin({TURN} * t / 7)) > 0.999",
        DAYS / np.pi * np.arccos(0.999**2),
    ),
    "poles": (
        f"sin({np.pi} * t / 7) / cos({np.pi} * t / 7) > 100",
        DAYS / np.pi * np.arctan(0.01),
    ),
    "root at the edge": ("sqrt(1 - (t / 7 - floor(t / 7)))", DAYS * 2 / 3),
    "bell": (f"exp(-(({PHASE} - 3.3) / 0.01)^2)", 0.52 * np.sqrt(np.pi)),
    "high power": (
        f"sin({np.pi} * (t + 0.3) / 7)^20000",
        DAYS * np.exp(gammaln(10000.5) - gammaln(10001)) / np.sqrt(np.pi),
    ),
    "two sigmoids": ("tanh((t - 100.2) / 0.002) - tanh((t - 100.25) / 0.002)", 0.1),
}


@pytest.mark.parametrize("case", CASES)
def test_no_window_is_skipped(case):
    rate, integral = CASES[case]
    found = run(ode({"y": rate}, {"y": 1}), DAYS, END, method="tsit5", rtol=1e-9)
    assert found["y"] - 1 == pytest.approx(integral, rel=1e-5)


def test_windows_in_outputs():
    outputs = {
        "open": f"total({PHASE} < 0.01)",
        "by_day": f"daily({PHASE} < 1)",
        "first": f"peak_time(2 <= {PHASE} < 2.01)",
        "week": "peak(floor(t / 7))",
    }
    found = run(ode({"y": "0"}, {"y": 1}), DAYS, outputs)
    assert found["open"] == pytest.approx(0.52, rel=1e-9)
    np.testing.assert_allclose(found["by_day"], np.arange(DAYS + 1) % 7 == 1, rtol=1e-12)
    assert (found["first"], found["week"]) == (2, 52)


def test_a_window_on_a_clock_that_is_a_state():
    model = ode({"c": "1", "y": "c - 7 * floor(c / 7) < 0.02"}, {"c": 0, "y": 1})
    assert run(model, DAYS, END)["y"] - 1 == pytest.approx(52 * 0.02, rel=1e-4)


def test_a_member_that_turns_out_stiff_keeps_its_windows():
    model = fastepi.Model(
        states={"S": 1000, "Q": 0, "V": 0},
        flows={
            "clinic": {"from": "S", "to": "Q", "rate": f"where({PHASE} < 0.125, 0.08, 0) * S"},
            "dose": {"from": "Q", "to": "V", "rate": "1e6 * Q"},
        },
    )
    found = run(model, DAYS, {"V": "final(V)"})
    assert found["V"] == pytest.approx(1000 * -np.expm1(-0.08 * 0.125 * 52), rel=1e-6)


def test_a_peak_follows_a_cycle_shorter_than_a_day():
    t = np.linspace(0, 60, 600_001)
    found = run(ode({"y": "1"}, {"y": 0}), 60, {"p": "peak(y * (60 - y) * (2 + sin(19 * t)))"})
    assert found["p"] == pytest.approx(np.max(t * (60 - t) * (2 + np.sin(19 * t))), rel=1e-6)


def test_a_switch_that_is_never_thrown_changes_nothing():
    outputs = {"R": "final(R)"}
    idle = run(sir("where(sin(t) > 2, 0, beta)"), 100, outputs)
    assert idle["R"] == pytest.approx(run(sir(), 100, outputs)["R"], rel=1e-12)


def test_a_pulse_made_with_a_high_power():
    model = ode({"y": f"1 / (1 + (({PHASE} - 3) / 0.06)^8)"}, {"y": 0})
    area = 0.06 * (np.pi / 4) / np.sin(np.pi / 8)
    assert fastepi.simulate(model, DAYS, rtol=1e-6).y[-1] == pytest.approx(52 * area, rel=1e-4)

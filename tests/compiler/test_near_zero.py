"""Valid models whose rates are delicate where a state is 0."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import expit

import fastepi
from fastepi import Model
from fastepi_kernels.status import Status
from support.engine import ode, run

SOLVERS = {"default": {}, "tight": {"rtol": 1e-9}, "stiff": {"method": "rosenbrock"}}
CHAIN = ["S", "E1", "E2", "E3", "E4", "E5", "I"]
POWERS = "I^p + sqrt(I / 1000) + (I + E5)^1.2 + 1 / (1 + (5 / I)^2.5) + (1000 - S - E1 - E2)^1.5"


def chain(build, force):
    rates = {b: f"0.8 * ({a} - {b})" for a, b in pairwise(CHAIN[1:])}
    rates |= {"S": f"-S * ({force} + 1) / 5e4", "E1": f"S * ({force} + 1) / 5e4 - 0.8 * E1"}
    return build(rates, dict.fromkeys(CHAIN, 0) | {"S": 1000})


def solve_chain(force):
    def rates(t, y):
        flows = np.array([0, y[0] * (force(np.maximum(y, 0)) + 1) / 5e4, *(0.8 * y[1:])])
        return -np.diff(flows)

    return solve_ivp(rates, (0, 30), [1000] + [0] * 6, "DOP853", rtol=1e-11, atol=1e-14).y[-1, -1]


@pytest.mark.parametrize("solver", SOLVERS)
def test_powers_of_states_that_start_at_zero(solver):
    model = chain(lambda rates, y: Model(parameters={"p": 1}, states=y, equations=rates), POWERS)
    exponents = [0.4, 1, 1.2]
    outputs = {"I": "final(I)", "root": "series(sqrt(I))"}
    found = run(model, 30, outputs, {"p": exponents}, **SOLVERS[solver])

    def force(y, p):
        ill, hill = y[6], y[6] ** 2.5 / (y[6] ** 2.5 + 5**2.5)
        rest = max(1000 - y[:3].sum(), 0)
        return ill**p + np.sqrt(ill / 1000) + (ill + y[5]) ** 1.2 + hill + rest**1.5

    expected = [solve_chain(lambda y, p=p: force(y, p)) for p in exponents]
    np.testing.assert_allclose(found["I"], expected, rtol=1e-5)
    assert np.isfinite(found["root"]).all()


def test_a_power_of_a_signed_state_that_starts_at_zero():
    found = run(chain(ode, "I^1.2"), 30, {"I": "final(I)"}, rtol=1e-9)
    assert found["I"] == pytest.approx(solve_chain(lambda y: y[6] ** 1.2), rel=1e-7)


def test_a_small_signed_state_beside_a_large_one_is_truly_negative():
    model = ode({"N": "0", "x": "0", "y": "x^p"}, {"N": 1e9, "x": -1e-4, "y": 0}, p=1)
    found = run(model, 10, {"y": "final(y)"}, {"p": [2, 0.5]})
    assert found["y"][0] == pytest.approx(1e-7, rel=1e-9)
    assert found["status"][1] == Status.UNDEFINED


def test_a_state_that_a_root_empties():
    model = Model(
        parameters={"p": 0.5, "k": 1},
        states={"E": 4, "I": 4, "R": 0},
        equations={"E": "-k * E", "I": "k * E - I^p", "R": "I^p"},
    )
    found = run(model, 200, {"I": "at(I, 2)", "R": "final(R)"}, {"p": [0.5, 0.3], "k": [0, 1]})
    assert found["I"][0] == pytest.approx(1, rel=1e-5)  # (2 - t / 2)^2
    np.testing.assert_allclose(found["R"], [4, 8], rtol=1e-6)


@pytest.mark.parametrize(
    ("rate", "status"),
    [("-1 - sqrt(y)", Status.NEGATIVE), ("-1 - sqrt(y - 0.5)", Status.UNDEFINED)],
)
def test_what_is_truly_undefined_or_negative_still_fails(rate, status):
    model = Model(states={"y": 1}, equations={"y": rate})
    assert run(model, 5, {"y": "final(y)"})["status"] == status


SWITCHES = {
    "1 + tanh((D - 4) / 0.13)": lambda t: 2 * expit(2 * (t - 4) / 0.13),
    "a / 2 - a / 2 * tanh((4 - t) / 0.13)": lambda t: 2 * expit(2 * (t - 4) / 0.13),
    "1 - tanh(9 * (t - 4))^2": lambda t: np.cosh(9 * (t - 4)) ** -2,
    "1 - 1 / (1 + exp(200 * (D - 4)))": lambda t: expit(200 * (t - 4)),
    "exp(200 * (t - 4)) / (1 + exp(200 * (t - 4)))": lambda t: expit(200 * (t - 4)),
    "1 - exp(-D^8 / 1e6)": lambda t: -np.expm1(-(t**8) / 1e6),
}


def fed_by(sources):
    rates = {f"y{i}": f"{x} - 2 * y{i}" for i, x in enumerate(sources)}
    rates |= {"D": "1", "R": "y0 - R", "Q": "R"}
    return Model(parameters={"a": 2}, states=dict.fromkeys(rates, 0), equations=rates)


def gathered(source, day):
    def kept(t):
        return source(t) * np.exp(2 * (t - day))

    return quad(kept, 0, day, points=[3.9, 4, 4.1] if day > 5 else None, epsabs=0, limit=200)[0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_smooth_switch_that_is_off_keeps_its_relative_accuracy(solver):
    outputs = {f"y{i}": f"series(y{i})" for i in range(len(SWITCHES))}
    found = run(fed_by(SWITCHES), 10, outputs, **SOLVERS[solver])
    for name, source in zip(outputs, SWITCHES.values(), strict=True):
        assert found[name][10] == pytest.approx(gathered(source, 10), rel=2e-5), name
    assert found["y0"][1] == pytest.approx(gathered(next(iter(SWITCHES.values())), 1), 1e-4, 0)


def test_any_other_difference_that_cancels_is_followed_to_its_rounding():
    found = run(fed_by(["D + D * tanh((D - 4) / 0.13)"]), 10, {"y": "final(y0)"}, rtol=1e-9)
    expected = gathered(lambda t: 2 * t * expit(2 * (t - 4) / 0.13), 10)
    assert found["y"] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("rate", ["1 / (5 - t)", "(5 - t)^-2"])
def test_the_allowance_for_rounding_does_not_carry_a_run_across_a_pole(rate):
    model = Model(states={"x": {"value": 0.1, "signed": True}}, equations={"x": rate})
    with pytest.raises(fastepi.FastepiError, match="on day 5"):
        fastepi.simulate(model, 100, atol=1e-10)

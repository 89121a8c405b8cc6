"""Problems whose optima are known exactly."""

import math

import numpy as np
import pytest

import fastepi
from fastepi import Model

RTOL = 2e-5


def line(rate="u", start=1, **tables):
    states = {"x": {"value": start, "signed": True}}
    return Model(parameters={"u": 0}, states=states, equations={"x": rate}, **tables)


def curve(result, name="u"):
    times = result.controls.time.values
    return (times[1:] + times[:-1]) / 2, result.controls[name].values[:-1]


@pytest.mark.parametrize("size", [1e-3, 1, 1e8])
def test_linear_quadratic_at_any_scale(size):
    choose = {"u": [-5 * size, 5 * size]}
    result = fastepi.control(line(start=size), days=2, cost="x**2 + u**2", choose=choose)
    t, u = curve(result)
    assert result.converged
    assert result.cost == pytest.approx(size**2 * math.tanh(2), rel=RTOL)
    np.testing.assert_allclose(u / size, -np.sinh(2 - t) / math.cosh(2), atol=1e-3)
    exact = 2 * np.sinh(2 - result.costates.time) / math.cosh(2)
    np.testing.assert_allclose(result.costates.x / size, exact, atol=1e-3)


def test_the_residual_bounds_the_excess_cost_of_a_convex_problem():
    result = fastepi.control(line(), days=2, cost="x**2 + u**2", choose={"u": [-5, 5]})
    excess = result.cost / math.tanh(2) - 1
    assert 0 < excess <= 1.001 * result.residual < 3 * excess


def test_terminal_cost_and_window():
    choose = {"u": {"bounds": [-2, 2], "from": 1.5, "to": 4.5}}
    result = fastepi.control(line(), days=6, cost="u**2", terminal="x**2", choose=choose)
    t, u = curve(result)
    assert result.cost == pytest.approx(1 / 4, rel=1e-8)
    np.testing.assert_allclose(u, np.where((t > 1.5) & (t < 4.5), -1 / 4, 0), atol=1e-5)
    assert list(result.terms.optimal) == pytest.approx([3 / 16, 1 / 16], rel=1e-4)
    assert result.table["mean"][0] == pytest.approx(-1 / 4, rel=1e-4)


def test_bang_bang():
    """Reinvest everything until 1 / 0.7 before the end, then consume everything."""
    result = fastepi.control(line("0.7 * u * x"), days=5, cost="(u - 1) * x", choose={"u": [0, 1]})
    t, u = curve(result)
    switch = 5 - 1 / 0.7
    assert result.converged
    assert result.cost == pytest.approx(-math.exp(0.7 * switch) / 0.7, rel=RTOL)
    away = abs(t - switch) > 0.03
    np.testing.assert_allclose(u[away], t[away] < switch, atol=1e-9)


def test_singular_arc():
    """Go to 0 at full speed, then stay there with the control between its bounds."""
    result = fastepi.control(line(), days=3, cost="x**2", choose={"u": [-1, 2]})
    t, u = curve(result)
    assert result.converged
    assert result.cost == pytest.approx(1 / 3, rel=RTOL)
    np.testing.assert_allclose(u[t < 0.9], -1)
    np.testing.assert_allclose(u[t > 1.3], 0, atol=0.02)


def test_a_stationary_point_that_maximises_the_hamiltonian_is_left():
    result = fastepi.control(
        line(), days=1, cost="(t - 0.5) * u**2", choose={"u": [-1, 1]}, starts=1
    )
    assert result.converged
    assert result.cost == pytest.approx(-1 / 8, rel=RTOL)


def test_a_perfect_fit_converges():
    result = fastepi.control(line(), days=1, cost="(u - t)**2", choose={"u": [0, 1]})
    assert result.cost < 1e-7
    assert result.converged


def test_events_and_switches():
    events = {
        "up": {"at": 0, "set": {"x": "2 * x"}},
        "cull": {"at": [1.3, 4], "set": {"x": "x / 2"}},
    }
    model = line("where(t < 2.7, 1, 3) * u", events=events)
    result = fastepi.control(model, days=4, cost="u**2", terminal="x**2", choose={"u": [-1, 1]})
    reach = 1.3 * (1 / 4) ** 2 + 1.4 * (1 / 2) ** 2 + 1.3 * (3 / 2) ** 2
    assert result.converged
    assert result.cost == pytest.approx(0.5**2 / (1 + reach), rel=1e-7)


def test_a_fast_state_at_rest():
    model = line("300 * (u - x)", start=0)
    result = fastepi.control(model, days=5, cost="u**2 - 2 * x", choose={"u": [0, 3]})
    assert result.converged
    assert result.cost == pytest.approx(-(5 - 1.5 / 300), rel=RTOL)


def test_fixed_intervals_are_judged_among_themselves():
    result = fastepi.control(line(), days=2, cost="(u - t)**2", choose={"u": [0, 5]}, intervals=4)
    assert result.converged
    np.testing.assert_allclose(np.unique(curve(result)[1]), [0.25, 0.75, 1.25, 1.75], atol=1e-5)
    assert result.cost == pytest.approx(4 * 0.5**3 / 12)


def test_a_branch_that_is_undefined_but_not_taken():
    cost = "u**2 + where(x > 0, sqrt(x), 0) + x"
    result = fastepi.control(line(start=-1), days=1, cost=cost, choose={"u": [-1, 0.5]})
    assert result.cost == pytest.approx(-1 - 1 / 12, rel=RTOL)


def test_each_stratum_gets_its_own_control():
    model = Model(
        dimensions={"place": ["north", "south"]},
        parameters={"u": {"over": "place", "value": 0}},
        states={"x": {"over": "place", "value": [1, 3]}},
        equations={"x": "u"},
    )
    result = fastepi.control(model, days=2, cost="sum(x**2 + u**2)", choose={"u": [-5, 5]})
    assert result.cost == pytest.approx(10 * math.tanh(2), rel=RTOL)
    np.testing.assert_allclose(
        curve(result, "u[south]")[1], 3 * curve(result, "u[north]")[1], atol=0.01
    )


@pytest.mark.parametrize(
    ("window", "width"),
    [
        ("3.3 < t - 7 * floor(t / 7) < 3.31", 0.01),
        (f"sin({math.tau} * t / 7) > cos(0.1)", 1.4 / math.tau),
    ],
    ids=["floor", "sine"],
)
def test_a_control_that_acts_in_a_weekly_window(window, width):
    model = line(f"where({window}, u, 0)")
    result = fastepi.control(model, days=70, cost="u**2", terminal="x**2", choose={"u": [-2, 2]})
    assert result.cost == pytest.approx(1 / (1 + 10 * width), rel=RTOL)

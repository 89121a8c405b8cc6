"""Seeded random models, written twice: as the text of a model and as a NumPy function."""

import itertools
import operator
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from support.engine import METHODS, ode, run

STATES, DAYS = ["x", "y", "z"], 6


@dataclass
class Formula:
    text: str
    value: object  # a function of the names' values


# Each stays finite for finite arguments.
FORMS = [
    ("({} + {})", operator.add),
    ("({} - {})", operator.sub),
    ("({} - ({} - {}))", lambda a, b, c: a - (b - c)),
    ("({} * {})", operator.mul),
    ("(a * {} - {} / b)", None),
    ("(-{})", operator.neg),
    ("({} / (1 + {}^2))", lambda a, b: a / (1 + b**2)),
    ("(1 + abs({}))**-1.5", lambda a: (1 + abs(a)) ** -1.5),
    ("(2 + sin({}))**tanh({})", lambda a, b: (2 + np.sin(a)) ** np.tanh(b)),
    ("exp(-{}**2)", lambda a: np.exp(-(a**2))),
    ("log(2 + cos({}))", lambda a: np.log(2 + np.cos(a))),
    ("sqrt(1 + {}**2)", lambda a: np.sqrt(1 + a**2)),
    ("min({}, {})", np.minimum),
    ("max({}, {})", np.maximum),
    ("where(t < 3 * a, {}, {})", None),
    ("where(b <= t < b + 1 or not t < 5.5, {}, {})", None),
]
WITH_NAMES = {
    "(a * {} - {} / b)": lambda v, p, q: v["a"] * p - q / v["b"],
    "where(t < 3 * a, {}, {})": lambda v, p, q: np.where(v["t"] < 3 * v["a"], p, q),
    "where(b <= t < b + 1 or not t < 5.5, {}, {})": lambda v, p, q: np.where(
        ((v["b"] <= v["t"]) & (v["t"] < v["b"] + 1)) | (v["t"] >= 5.5), p, q
    ),
}


def formula(rng, depth, made):
    """Reusing what is in `made` gives the compiler common subexpressions."""
    if made and rng.random() < 0.15:
        return made[rng.integers(len(made))]
    if depth == 0:
        leaf = str(rng.choice([*STATES, *STATES, "a", "b", "c", "t", "0", "1", "0.5"]))
        return Formula(leaf, lambda v: v[leaf] if leaf in v else float(leaf))
    text, function = FORMS[rng.integers(len(FORMS))]
    parts = [formula(rng, rng.integers(depth), made) for _ in range(text.count("{}"))]
    parts[0] = formula(rng, depth - 1, made)

    def value(v):
        values = [part.value(v) for part in parts]
        return function(*values) if function else WITH_NAMES[text](v, *values)

    result = Formula(text.format(*(f"({part.text})" for part in parts)), value)
    if len(result.text) < 80:
        made.append(result)
    return result


def reference(rates, watched, parameters):
    """The states and the integral of `watched` on a fine grid that holds every whole day."""

    def names(t, u):
        return {**parameters, **dict(zip(STATES, u, strict=False)), "t": t}

    def slopes(t, u, first, last):
        v = names(min(max(t, first + 1e-13), last - 1e-13), u)
        own = [np.tanh(rate.value(v)) - 0.3 * v[s] for s, rate in zip(STATES, rates, strict=True)]
        return [*own, watched.value(v)]

    a, b = parameters["a"], parameters["b"]
    stops = sorted({*range(DAYS + 1), 3 * a, b, b + 1, 5.5})
    u, daily, highest = [0.5, -1.0, 2.0, 0.0], [[0.5, -1.0, 2.0, 0.0]], -np.inf
    for span in itertools.pairwise(stops):
        piece = solve_ivp(
            slopes, span, u, "DOP853", args=span, rtol=1e-10, atol=1e-11, dense_output=True
        )
        u, fine = piece.y[:, -1], np.linspace(*span, 2001)
        highest = max(highest, piece.sol(fine)[0].max())
        if span[1] in range(DAYS + 1):
            daily.append(u)
    daily = np.array(daily).T
    return daily, watched.value(names(np.arange(DAYS + 1.0), daily)), highest


@pytest.mark.parametrize("seed", range(6))
def test_a_random_model_matches_scipy(seed):
    rng, made = np.random.default_rng(seed), []
    *rates, watched = (formula(rng, 3, made) for _ in range(4))
    equations = {s: f"tanh({rate.text}) - 0.3 * {s}" for s, rate in zip(STATES, rates, strict=True)}
    model = ode(equations, {"x": 0.5, "y": -1, "z": 2}, a=1, b=1, c=0.7)
    outputs = {s: f"series({s})" for s in STATES} | {
        "values": f"series({watched.text})",
        "by_day": f"daily({watched.text})",
        "middle": f"total({watched.text}, 2, 5)",
        "highest": "peak(x)",
    }
    a, b = rng.uniform(0.4, 1.9, (2, 3))
    found = run(model, DAYS, outputs, {"a": a, "b": b}, method=METHODS[seed % 3], rtol=1e-9)
    daily, values, highest = reference(rates, watched, {"a": a[1], "b": b[1], "c": 0.7})
    expected = dict(zip(STATES, daily, strict=False)) | {
        "values": values,
        "by_day": np.diff(daily[3], prepend=0),
        "middle": daily[3, 5] - daily[3, 2],
        "highest": highest,
    }
    assert not found["status"].any()
    for name, value in expected.items():
        np.testing.assert_allclose(found[name][1], value, rtol=1e-6, atol=1e-6, err_msg=name)

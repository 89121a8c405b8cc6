"""No output depends on which others were asked for."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from support.engine import run, sir

DAYS, MEMBERS, N = 140, 12, 1e6
OUTPUTS = {
    "recovered": "final(R)",
    "highest": "peak(I)",
    "above": "total(I > cap)",
    "excess": "total(max(I - cap, 0))",
    "in_band": "total(cap / 2 < I < 0.501 * cap)",
    "first": "peak_time(I > cap)",
    "full": "peak_time(min(I, cap))",
    "sampled": "total(where(t - T * floor(t / T) < 0.02, I, 0))",
}
DEMANDING = {"waves": "waves(I, prominence=0)", "day": "at(S, 33.3)", "new": "daily(gamma * I)"}


def reference(beta, period, clearance):
    """`OUTPUTS`, and a `cap` that the peak passes by the share `clearance`."""

    def rates(t, y):
        new = beta * y[0] * y[1] / N
        return [-new, new - 0.2 * y[1], y[1]]

    start = [N - 1, 1, 0]
    y = solve_ivp(rates, (0, DAYS), start, "DOP853", rtol=1e-12, atol=1e-12, dense_output=True).sol
    top = brentq(lambda t: beta * y(t)[0] / N - 0.2, 0, DAYS)
    cap = y(top)[1] * (1 - clearance)

    def passes(level):
        return np.array([brentq(lambda t: y(t)[1] - level, top, end) for end in (0, DAYS)])

    above, opens = passes(cap), np.arange(0, DAYS, period)
    return cap, {
        "recovered": 0.2 * y(DAYS)[2],
        "highest": y(top)[1],
        "above": np.ptp(above),
        "excess": np.ptp(y(above)[2]) - cap * np.ptp(above),
        "in_band": np.ptp(passes(cap / 2)) - np.ptp(passes(0.501 * cap)),
        "first": above[0],
        "full": above[0],
        "sampled": np.sum(y(np.minimum(opens + 0.02, DAYS))[2] - y(opens)[2]),
    }


@pytest.fixture(scope="module")
def members():
    rng = np.random.default_rng(0)
    beta, period = rng.uniform(0.45, 1.2, MEMBERS), rng.uniform(3, 12, MEMBERS)
    clearance = 10 ** rng.uniform(-4, -1, MEMBERS)
    caps, expected = zip(*map(reference, beta, period, clearance), strict=True)
    model, vary = sir(gamma=0.2, cap=1, T=7), {"beta": beta, "T": period, "cap": caps}
    return model, vary, clearance, expected, run(model, DAYS, OUTPUTS | DEMANDING, vary)


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_is_the_same_alone_and_with_others(members, name):
    model, vary, clearance, expected, together = members
    right = np.array([one[name] for one in expected])
    # Ten times rtol of what each is measured against. An error in I moves the times at which it
    # passes the cap the more, the less it clears it.
    sizes = {"above": right / clearance, "excess": vary["cap"], "in_band": 1.0}
    allowed = 1e-5 * np.asarray(sizes.get(name, right))
    alone = run(model, DAYS, {name: OUTPUTS[name]}, vary)
    for found in (alone, together):
        np.testing.assert_array_less(np.abs(found[name] - right), allowed)


def test_an_integral_that_fails_leaves_the_other_outputs():
    sound = {"R": "final(R)", "ill": "total(I)", "new": "daily(I)", "top": "peak(I)"}
    singular = {
        "root": "total(sqrt(S - cap))",
        "pole": "total(1 / (R + (cap < 0)))",
        "by_day": "sum_days(daily(log(S - cap)))",
    }
    model, vary = sir(cap=0), {"cap": [5e5, -1]}
    found, expected = run(model, 40, sound | singular, vary), run(model, 40, sound, vary)
    assert not found["status"].any()
    for name in sound:
        np.testing.assert_allclose(found[name], expected[name], rtol=2e-5)
    for name in singular:
        assert np.isnan(found[name]).tolist() == [True, False]

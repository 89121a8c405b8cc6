"""Whether an epidemic dies out, settles or oscillates."""

import numpy as np
from scipy.integrate import solve_ivp

import fastepi
from support import textbook
from support.sweeps import sweep


def test_long_run(tmp_path):
    outputs = {"fate": "long_run()", "stable": "stable_equilibria()"}
    data = sweep(tmp_path, textbook.CYCLING, {"K": {"values": [0.5, 2, 2.9, 4]}}, outputs).dataset
    assert list(data.fate.values) == [1, 2, 2, 4] and list(data.stable.values) == [1, 1, 1, 0]


def test_long_run_depends_on_the_start(tmp_path):
    outputs = {"any": "long_run()", "few": "long_run(S=3990, I_s=10)", "many": "long_run(I_s=100)"}
    vary = {"beta2": {"values": [2e-6, 7.5e-6, 1.2e-5]}}
    result = sweep(tmp_path, "srivastav2021", vary, outputs, preset="bistable_fast")
    assert [list(result.dataset[name].values) for name in outputs] == [
        [1, 3, 2],
        [1, 1, 2],
        [1, 2, 2],
    ]
    labels = [label.get_text() for label in result.plot("any").axes[0].get_yticklabels()]
    assert labels == ["dies out", "settles", "dies out or settles"]


def test_cycles_with_troughs_below_1e_minus_100_are_followed(tmp_path):
    """The waves repeat in SciPy too, with the infected states as logarithms."""
    p, beta2 = fastepi.load_model("srivastav2021").parameters, 1e-7

    def rates(_, y):
        s, (e, a, i, q), mu = y[0], np.exp(np.minimum(y[1:], 30)), p["mu"]
        force = 0.95 * (p["beta1"] * a + beta2 * i)
        onset = 0.114 * e + 0.1 * a + 0.03 * q
        per_case = [s * force / e - 0.19, 0.076 * e / a - 0.1048]
        per_case += [onset / i - 0.0052 - 0.025 * min(1, 20 / i), 0.0048 * a / q - 0.13]
        return [20 - s * (force + mu), *(rate - mu for rate in per_case)]

    run = solve_ivp(rates, (0, 2.5e5), [4.7e5, 4, 4, 4, 4], "LSODA", rtol=1e-7, atol=1e-7)
    for first in (0.5e5, 1.5e5):
        sick = run.y[3, (run.t > first) & (run.t < first + 1e5)]
        assert sick.min() < np.log(1e-100) and sick.max() > np.log(1e5)
    vary = {"beta2": {"values": [beta2]}}
    result = sweep(tmp_path, "srivastav2021", vary, {"fate": "long_run(I_s=100)"})
    assert result.dataset.fate.values.tolist() == [4]

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastepi

SIR = """
[parameters]
beta = 1
gamma = 0.5
N = 10000
unused = 1
[states]
S = "N - I"
I = 10
R = 0
[flows]
infection = { from = "S", to = "I", rate = "beta * S * I / N", infection = true }
recovery = { from = "I", to = "R", rate = "gamma * I" }
"""


@pytest.fixture(scope="session")
def sir_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "sir.toml"
    path.write_text(SIR)
    return path


@pytest.fixture(scope="session")
def fit_sir(sir_file):
    """A small fit of beta and gamma, by default to new infections."""
    model = fastepi.load_model(sir_file)
    usual = {
        "observe": "daily(infection)",
        "estimate": {"beta": [0.1, 5], "gamma": [0.02, 2]},
        "starts": 128,
        "refine": 4,
        "intervals": "none",
    }
    return lambda data=None, **keys: fastepi.fit(model, data, **usual | keys)


@pytest.fixture(scope="session")
def exact():
    """By SciPy, on days 0 to `days`: those infectious, all infections so far, and new ones."""

    def solve(beta=0.5, gamma=0.2, days=60, first=10, N=10_000):
        def rates(t, y):
            return [-beta * y[0] * y[1] / N, beta * y[0] * y[1] / N - gamma * y[1]]

        times = np.arange(days + 1)
        S, I = solve_ivp(rates, (0, days), [N - first, first], "DOP853", times, rtol=1e-11).y
        return {"I": I, "total": S[0] - S, "new": np.r_[0, S[:-1] - S[1:]]}

    return solve


@pytest.fixture
def named_series(shared, monkeypatch):
    monkeypatch.setenv("FASTEPI_DATA", str(shared / "data"))

"""Studies take elements and factors as they take any parameter."""

import json

import numpy as np
import pytest

import fastepi
from fastepi.api.front import inner
from fastepi.outputs.in_memory import run_rows

DECAY = """
[dimensions]
age = ["young", "old"]
[parameters]
k = { over = "age", value = [0.1, 0.2] }
[states]
X = { over = "age", value = 100 }
[flows]
decay = { from = "X", rate = "k * X" }
"""


def test_a_scenario_scales_an_array_or_changes_an_element(tmp_path):
    (tmp_path / "m.toml").write_text(DECAY)
    scenarios = {
        "all": {"from": 4, "set": {"scale(k)": 0.5}},
        "one": {"from": 4, "set": {"k[old]": "0.5 * k[old]"}},
    }
    study = fastepi.Study(
        tmp_path / "m.toml", days=10, scenarios=scenarios, outputs={"end": "final(X)"}
    )
    ends = run_rows(inner(study).evaluator, np.empty((1, 0))).values["end"][0]
    expected = 100 * np.exp(-np.array([[1, 2], [0.7, 1.4], [1, 1.4]]))
    np.testing.assert_allclose(ends, expected, rtol=1e-5)


def test_a_fit_recovers_an_element_and_a_factor(cli, tmp_path):
    days = np.arange(21)
    left = 100 * np.exp(-0.15 * days) + 60 * np.exp(-0.3 * days)
    rows = (f"{day},{value:.10f}" for day, value in zip(days, left, strict=True))
    (tmp_path / "d.csv").write_text("\n".join(["day,left", *rows]))
    (tmp_path / "m.toml").write_text(DECAY)
    (tmp_path / "s.toml").write_text("""
        model = "m.toml"
        [fit]
        data = { file = "d.csv", column = "left" }
        observe = "sum(X)"
        [fit.estimate]
        scale(k) = [0.5, 3]
        X[old] = [10, 200]
    """)
    done = cli("run", "s.toml", "--json", "--no-report")
    assert done.returncode == 0, done.stderr
    estimates = {name: e["value"] for name, e in json.loads(done.stdout)["estimates"].items()}
    assert estimates == pytest.approx({"scale(k)": 1.5, "X[old]": 60}, rel=1e-4)

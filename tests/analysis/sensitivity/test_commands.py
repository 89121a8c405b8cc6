import json
from pathlib import Path

import pytest

import fastepi

STUDY = """
model = "plane.toml"
[vary]
a = [0, 1]
b = [0, 1]
[design]
kind = "{kind}"
n = 256
[outputs]
y = "{y}"
fixed = "{fixed}"
"""


@pytest.fixture
def write(cli):
    def write(more="", kind="sobol", y="a + 2 * b", fixed="1"):
        Path("plane.toml").write_text("[parameters]\na = 1\nb = 1\n")
        Path("s.toml").write_text(STUDY.format(kind=kind, y=y, fixed=fixed) + more)
        return "s.toml"

    return write


def test_run_prints_indices_and_analyze_gives_the_same_rows(cli, write):
    run = cli("run", write(), "--no-report")
    rows = json.loads(cli("analyze", "s.zarr", "--json").stdout)
    assert {tuple(row) for row in rows} == {
        ("output", "parameter", "index", "value", "low", "high")
    }
    assert [row["value"] for row in rows] == pytest.approx([0.2, 0.8] * 2 + [None] * 4, abs=0.02)
    line = next(line for line in run.stdout.splitlines() if line.startswith("y "))
    assert line.split()[2:5] == [f"{rows[0][key]:.4f}" for key in ("value", "low", "high")]
    assert "undefined" in run.stdout and "fixed: constant" in run.stderr
    assert json.loads(cli("run", "s.toml", "--no-report", "--json").stdout) == rows


def test_the_analysis_table_and_options_choose_methods(cli, write):
    study = write('[analysis]\nmethods = ["pawn"]\nprobabilities = ["y > 1"]', "lhs")
    rows = json.loads(cli("run", study, "--json", "--no-report").stdout)
    assert {row["index"] for row in rows} == {"pawn", "pawn_max", "probability"}
    chosen = cli("analyze", "s.zarr", "--json", "--method", "prcc", "--output", "y", "--dummy")
    assert [row["parameter"] for row in json.loads(chosen.stdout)] == ["a", "b", "dummy", None]
    refused = cli("analyze", "s.zarr", "--method", "sobol")
    assert refused.returncode == 2 and "lhs" in refused.stderr
    assert fastepi.analyze("s.zarr", "prcc")["prcc"].table.value[0] > 0.9


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("confidense = 0.9", "did you mean 'confidence'"),
        ("confidence = 95", "less than 1"),
        ('methods = ["morris"]', "this is a sobol design"),
        ('outputs = ["z"]', "unknown output 'z'"),
        ('probabilities = ["yy > 1"]', "did you mean 'y'"),
        ('probabilities = ["y + 1"]', "expected a condition"),
    ],
)
def test_a_bad_analysis_table_stops_before_the_run(cli, write, line, message):
    run = cli("run", write(f"[analysis]\n{line}"))
    assert run.returncode == 2 and "s.toml: [analysis]" in run.stderr and message in run.stderr
    assert not Path("s.zarr").exists()


def test_a_refusal_keeps_the_run_and_its_report(cli, write):
    run = cli("run", write(y="sqrt(a - 0.5)", fixed="y"))
    assert run.returncode == 0 and "biased" in run.stderr and "ST" not in run.stdout
    assert "biased" in Path("s.html").read_text()
    assert cli("analyze", "s.zarr").returncode == 1


@pytest.mark.parametrize("design", [None, {"kind": "lhs", "n": 60}, {"kind": "grid", "n": 3}])
def test_rows_of_scenarios_have_the_usual_keys(cli, design):
    model = fastepi.Model(parameters={"a": 1, "k": 1}, states={"y": "a"}, equations={"y": "-k * y"})
    varied = {"vary": {"a": [1, 2]}, "design": design} if design else {}
    scenarios = {"still": {"set": {"k": 0}}}
    study = fastepi.Study(model, days=1, outputs={"end": "final(y)"}, scenarios=scenarios, **varied)
    fastepi.run(study, "s.zarr")
    rows = json.loads(cli("analyze", "s.zarr", "--json").stdout)
    assert {tuple(row)[:6] for row in rows} == {
        ("output", "parameter", "index", "value", "low", "high")
    }
    still = next(row for row in rows if row["scenario"] == "still")
    assert still["value"] == pytest.approx(1.5 if design else 1, abs=0.02)

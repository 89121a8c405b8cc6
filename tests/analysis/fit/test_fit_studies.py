"""Fits from study files: the command, the store, the report and bad input."""

import html
import json
import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import fastepi

STUDY = """
model = "sir.toml"
[fit]
data = { file = "ill.csv", column = "ill" }
observe = "I"
draws = 50
starts = 128
[fit.estimate]
beta = [0.1, 5]
gamma = [0.02, 2]
"""


@pytest.fixture
def study(tmp_path, sir_file, exact, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(sir_file, tmp_path)
    ill = np.random.default_rng(0).poisson(exact()["I"])
    frame = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=61), "ill": ill})
    frame.to_csv(tmp_path / "ill.csv", index=False)

    def write(text=STUDY):
        (tmp_path / "fit.toml").write_text(text)
        return tmp_path / "fit.toml"

    return write


def test_command_store_and_report(cli, study, tmp_path):
    more = '[outputs]\nR0 = "r0()"\n[scenarios.masks]\nset = { beta = "0.6 * beta" }\n'
    done = cli("run", study(STUDY.replace("draws", "forecast = 5\ndraws") + more), "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    beta, gamma = result["estimates"].values()
    assert beta["low"] < beta["value"] < beta["high"]
    assert result["forecast"][-1]["date"] == "2020-05-05"

    draws = fastepi.open_store("fit.zarr").dataset
    assert draws["fitted"].sizes == {"member": 50, "scenario": 2, "time": 66}
    low, high = np.quantile(draws["beta"].values / draws["gamma"].values, [0.025, 0.975])
    expected = {"value": beta["value"] / gamma["value"], "low": low, "high": high}
    assert result["outputs"]["R0"] == pytest.approx(expected)
    assert result["scenarios"][1]["reduction"] == pytest.approx(40)

    page = (tmp_path / "fit.html").read_text()
    for name in ("fit", "forecast", "residuals", "draws"):
        assert (tmp_path / f"fit.report/{name}.svg").is_file()
    ready = tomllib.loads(html.unescape(re.search(r"\[set\][^<]*", page)[0]))
    assert ready == {"set": {"beta": beta["value"], "gamma": gamma["value"]}}


def test_only_the_same_fit_replaces_a_store(cli, study, tmp_path):
    first = cli("run", study(), "--no-report")
    assert "95% intervals" in first.stdout
    assert cli("run", study(), "--no-report").stdout == first.stdout
    other = study(STUDY.replace("draws = 50", "draws = 60"))
    refused = cli("run", other, "--no-report")
    assert refused.returncode == 2 and "--overwrite" in refused.stderr
    assert fastepi.open_store("fit.zarr").members == 50
    assert cli("run", other, "--no-report", "-o", "ill.csv").returncode == 2
    assert cli("run", other, "--no-report", "--overwrite").returncode == 0
    assert fastepi.open_store("fit.zarr").members == 60


def test_a_fit_seeds_another_study(study, tmp_path):
    path = study()
    before = set(tmp_path.iterdir())
    result = fastepi.fit(path, draws=20)
    assert set(tmp_path.iterdir()) == before and result.store is None
    fastepi.fit(fastepi.load_study(path), draws=20, store="draws.zarr")
    design = {"kind": "table", "store": "draws.zarr"}
    seeded = fastepi.Study("sir.toml", design=design, outputs={"ratio": "beta / gamma"})
    ratio = fastepi.run(seeded, "next.zarr").dataset["ratio"].values
    assert ratio == pytest.approx(result.draws["beta"] / result.draws["gamma"])
    rerun = fastepi.simulate(result.model, 60)["I"].values
    assert rerun == pytest.approx(result.curves["fitted"], rel=1e-6)


@pytest.mark.parametrize(
    ("observe", "outputs"),
    [
        ("I,", ["series(I,)"]),
        ("daily( infection )", ["series(daily( infection ))"]),
        (
            "total (2*(infection)) - total(infection )",
            ["daily(2*(infection))", "daily(infection )"],
        ),
        # The accent is a character of its own, which the parser joins to its letter.
        ("e\u0301 * total(e\u0301 \u00d7 infection)", ["daily(e\u0301 \u00d7 infection)"]),
    ],
)
def test_the_draws_quote_observe_as_it_was_written(sir_file, exact, tmp_path, observe, outputs):
    model = tmp_path / "sir.toml"
    model.write_text(sir_file.read_text().replace("unused", '"\\u00e9"'))
    keys = {"estimate": {"beta": [0.1, 5]}, "starts": 8, "refine": 1, "intervals": "none"}
    result = fastepi.fit(model, exact()["I"], observe=observe, store=tmp_path / "a.zarr", **keys)
    assert list(result.store.study.outputs.values()) == outputs


@pytest.mark.parametrize(("loss", "kept"), [("squares", True), ("poisson", False)])
def test_negative_values_are_said_to_be_kept_only_if_they_are(fit_sir, exact, loss, kept):
    counts = np.where(np.arange(61) == 50, -1, exact()["new"].round())
    notes = " ".join(fit_sir(counts, loss=loss).notes)
    assert ("negative values are kept" in notes) == kept
    assert ("left out, for being negative" in notes) != kept


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('observe = "I"', "", "[fit] observe: this key is required"),
        ('"I"', '"J"', "[fit] observe: unknown name 'J'"),
        ('"I"', '"observe"', "unknown name 'observe'; choose from beta,"),
        ('"I"', '"I +"', "[fit] observe: "),
        ('"I"', '"peak(I)"', "[fit] observe: "),
        ('"I"', '"I) + series(S"', "[fit] observe: "),
        ('"I"', '"daily(I) + total(I)"', "not both"),
        ("draws", "drawz", "did you mean 'draws'"),
        ("draws = 50", 'loss = "poison"', "did you mean 'poisson'"),
        ("draws = 50", "holdout = 100", "[fit] holdout: this leaves nothing"),
        ("draws = 50", "holdout = 59", "2 values of data are too few"),
        ("beta =", "bta =", "[fit.estimate] bta: unknown parameter or state"),
        ("[0.1, 5]", "[5, 0.1]", "reversed"),
        ("[0.1, 5]", "{ loguniform = [0, 5] }", "must start above 0"),
        ("[0.1, 5]", "{ normal = { mean = 1, sd = 1 } }", "a fit takes bounds"),
        ("beta = [0.1, 5]", "I = [-1, 5]", "cannot start below 0"),
        ("[fit]", "days = 20\n[fit]", "days: the data run to day 60"),
        ("[fit]", "start = 2021-01-01\n[fit]", "no value of the data lies after t = 0"),
        ("[fit]", "[set]\nbeta = 1\n[fit]", "also fixed in [set]"),
        ("[fit]", "[vary]\nN = [1, 2]\n[fit]", "[fit.estimate]"),
        ("[fit]", '[outputs]\nx = "peak(Q)"\n[fit]', "[outputs] x: unknown name"),
    ],
)
def test_bad_input(cli, study, tmp_path, old, new, message):
    done = cli("run", study(STUDY.replace(old, new)))
    assert done.returncode == 2
    assert "fit.toml: " in done.stderr and message in done.stderr
    assert not (tmp_path / "fit.zarr").exists()

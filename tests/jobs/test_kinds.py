"""What each kind of study accepts, refuses and ignores."""

import json
import warnings
from pathlib import Path

import pytest

import fastepi
from fastepi.jobs.kinds.base import OPTIONAL_KEYS
from fastepi.jobs.kinds.catalogue import KINDS

FIT = """
[fit]
data = { values = [10, 13, 18, 24, 32, 44] }
observe = "I"
estimate = { beta = [0.1, 1] }
starts = 16
refine = 1
draws = 10
"""
CONTROL = '[control]\ncost = "I + beta"\nchoose = { beta = [0, 1] }\n'
TABLES = {
    "design": '[vary]\nbeta = [0, 1]\n[outputs]\nR0 = "r0()"\n[design]\nkind = "lhs"\nn = 8\n',
    "fit": FIT,
    "control": CONTROL,
    "simulate": "[simulate]\n",
    "r0": "[r0]\n",
    "equilibria": "[equilibria]\n",
    "bifurcate": '[bifurcate]\nvary = "beta"\n',
    "curve": '[curve]\nform = "power"\ndata = "x.csv"\n',
    "describe": '[describe]\ndata = "x.csv"\n',
}


@pytest.fixture
def study(tmp_path):
    def write(text, top=""):
        model = "" if text.startswith(("[curve]", "[describe]")) else 'model = "sir"'
        if text.startswith(("[simulate]", "[control]")):
            model += "\ndays = 10"
        (path := tmp_path / "s.toml").write_text(f"{model}\n{top}\n{text}")
        return path

    return write


@pytest.mark.parametrize("name", KINDS)
def test_a_kind_describes_itself(name):
    kind = KINDS[name]()
    assert kind.name == name
    assert {*kind.accepts, *kind.refuses} <= set(OPTIONAL_KEYS)
    assert set(kind.accepts).isdisjoint(kind.refuses)


@pytest.mark.parametrize("name", KINDS)
def test_loading_checks_the_table_of_every_kind(study, name):
    with warnings.catch_warnings(action="error"):
        assert fastepi.load_study(study(TABLES[name])).kind == name
    with pytest.raises(fastepi.InputError, match=rf"s.toml: \[{name}\] bogus: unknown key"):
        fastepi.load_study(study(TABLES[name] + "bogus = 1"))


@pytest.mark.parametrize(
    ("text", "place"),
    [
        (CONTROL.replace("[0, 1]", "{ bogus = 1 }"), "[control] choose.beta"),
        (FIT.replace("values =", "bogus ="), "[fit] data"),
        (FIT.replace("beta =", "bogus ="), "[fit.estimate]"),
        ('[curve]\nform = "power"\nseries.a.bogus = 1', "[curve] series.a"),
        ("[describe]\ndata.bogus = 1", "[describe] data"),
        ("[simulate]\ndata.I.bogus = 1", "[simulate] data.I"),
        ('[simulate]\n[outputs]\nx = "bogus(I)"', "[outputs] x"),
        (TABLES["design"] + '[analysis]\noutputs = ["bogus"]', "[analysis] outputs"),
    ],
)
def test_loading_checks_nested_tables_too(study, text, place):
    with pytest.raises(fastepi.InputError, match="bogus") as caught:
        fastepi.load_study(study(text))
    assert f"s.toml: {place}" in str(caught.value)


def test_scenarios_run_whatever_the_analysis_table_holds(tmp_path):
    study = fastepi.Study(
        "sir",
        days=10,
        outputs={"b": "beta"},
        scenarios={"half": {"set": {"beta": "beta / 2"}}},
        analysis={"bogus": 1},
    )
    assert fastepi.scenarios(study).table["reduction"].tolist() == [0, 50]
    with pytest.raises(fastepi.InputError, match="bogus"):
        fastepi.run(study, tmp_path / "s.zarr")


def test_a_fit_may_be_loaded_before_it_has_its_data(study):
    loaded = fastepi.load_study(study(FIT.replace("data =", "# data =")))
    result = fastepi.fit(loaded, [10, 13, 18, 24, 32, 44], intervals="none")
    assert result.statistics["n"].tolist() == [6]


@pytest.mark.parametrize(
    ("name", "top", "place"),
    [
        ("r0", "analysis.bogus = 1", "[analysis]"),
        ("r0", "solver.rtol = 1e-9", "[solver]"),
        ("control", "analysis.bogus = 1", "[analysis]"),
        ("fit", "analysis.bogus = 1", "[analysis] bogus"),
        ("equilibria", "days = 10", "days"),
        ("equilibria", "solver.rtol = 1e-9", "[solver]"),
        ("describe", 'model = "sir"', "model"),
        ("bifurcate", "start = 2020-01-01", "start"),
    ],
)
def test_a_table_that_has_no_effect_draws_a_warning(study, name, top, place):
    with pytest.warns(fastepi.FastepiWarning, match="ignored") as caught:
        fastepi.load_study(study(TABLES[name], top))
    assert [f"s.toml: {place}: " in str(each.message) for each in caught] == [True]


def test_an_ignored_table_changes_no_result(cli, study):
    plain = cli("run", study("[r0]"), "--json", "--no-report")
    warned = cli("run", study("[r0]", "analysis.bogus = 1"), "--json", "--no-report")
    assert (warned.returncode, warned.stdout) == (0, plain.stdout)


@pytest.mark.parametrize(
    ("name", "top"),
    [("simulate", "analysis.dummy = true"), ("r0", 'outputs.y = "beta"'), ("curve", "days = 3")],
)
def test_what_was_always_refused_still_is(study, name, top):
    with pytest.raises(fastepi.InputError, match=r"does not use|runs no model"):
        fastepi.load_study(study(TABLES[name], top))


@pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")
def test_the_draws_of_a_fit_with_a_bad_analysis_table_can_be_analysed(cli, study):
    assert cli("run", study(FIT, "analysis.bogus = 1"), "--no-report").returncode == 0
    done = cli("analyze", "s.zarr", "--json")
    assert done.returncode == 0
    assert {row["value"] for row in json.loads(done.stdout) if row["index"] == "members"} == {10}


@pytest.mark.parametrize(
    "about", ["The draws of a fit, by eye", "The draws of a fit (0123456789abcdef)."]
)
def test_a_description_does_not_make_a_study_a_fit(cli, study, about):
    cli("run", study(TABLES["design"], f'about = "{about}"'), "--no-report")
    done = cli("report", "s.zarr")
    assert done.stdout.strip() == "s.html"
    assert "fit's draws" not in done.stderr


def test_a_fits_store_says_that_it_holds_draws(cli, study):
    cli("run", study(FIT), "--no-report")
    assert "draws_of_fit" in fastepi.open_store("s.zarr").dataset.attrs
    assert cli("report", "s.zarr").stdout.strip() == "s-draws.html"
    assert not Path("s.html").exists()

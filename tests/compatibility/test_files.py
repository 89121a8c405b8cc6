"""Files written for the first release still run, with its results and no warning.

Between them, `studies/` and `inputs/ages.toml` use every key of a study, a model and a data table,
but for the two that have a test of their own here. The same keys are Python's `**` keywords.
"""

import tomllib

import pandas as pd
import pytest

import fastepi
from compatibility.comparing import assert_same_result
from compatibility.surface import INPUTS, SIR, STUDIES, unpack, without_advice

pytestmark = pytest.mark.filterwarnings("error::fastepi.FastepiWarning")


def tables(path):
    return tomllib.loads(path.read_text("utf-8"))


@pytest.fixture
def among_the_studies(monkeypatch):
    """Paths in keywords are relative to the working directory."""
    monkeypatch.chdir(STUDIES["sobol"].parent)


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_gives_the_same_result(runs, name):
    result, warned = runs.printed(name)
    assert warned == []
    assert_same_result(name, result)


def test_a_table_design_takes_a_store(tmp_path):
    draws = fastepi.open_store(unpack("fit", tmp_path))
    design = {"kind": "table", "store": str(tmp_path / "fit.zarr")}
    study = fastepi.Study(SIR, design=design, outputs={"twice": "2 * beta"})
    store = fastepi.run(study, tmp_path / "again.zarr")
    assert store.dataset.twice.values.tolist() == (2 * draws.dataset.beta.values).tolist()


def test_a_data_table_takes_a_name(tmp_path, monkeypatch):
    (tmp_path / "WHO-COVID-19-global-data.csv").write_text(
        "Date_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases\n"
        "2020-03-01,IN,India,SEARO,1,1\n2020-03-02,IN,India,SEARO,4,5\n"
    )
    monkeypatch.setenv("FASTEPI_DATA", str(tmp_path))
    assert fastepi.read_data({"name": "who/india/total-cases"}).tolist() == [1, 5]


def test_keywords_of_model(monkeypatch):
    monkeypatch.chdir(INPUTS)
    model, loaded = fastepi.Model(**tables(INPUTS / "ages.toml")), fastepi.load_model("ages.toml")
    assert fastepi.to_sbml(model) == fastepi.to_sbml(loaded)
    assert list(fastepi.simulate(model, 2).data_vars) == ["I", "infection", "N", "W"]


@pytest.mark.parametrize("name", STUDIES)
def test_keywords_of_study(among_the_studies, name):
    assert fastepi.Study(**tables(STUDIES[name])).kind == fastepi.load_study(STUDIES[name]).kind


def test_keywords_of_simulate():
    solver = tables(STUDIES["sobol"])["solver"]
    assert fastepi.simulate(SIR, 2, **solver).sizes["time"] == 3


def test_keywords_of_analyze(runs):
    with without_advice():
        result = fastepi.analyze(runs.store("lhs"), **tables(STUDIES["lhs"])["analysis"])
    assert_same_result("lhs", result.to_json())


@pytest.mark.parametrize(
    ("name", "kind"), [("fit", "fit"), ("fit_mcmc", "fit"), ("control", "control")]
)
def test_keywords_of_fit_and_control(among_the_studies, name, kind):
    keys = tables(STUDIES[name])
    model, own = keys.pop("model"), keys.pop(kind)
    keys |= {"title": "T", "about": "A", "seed": 1, "infections": ["infection"], "solver": {}}
    keys |= {"preset": "usual", "set": {"mu": 0.01}}
    with without_advice():
        result = getattr(fastepi, kind)(model, **own, **keys)
    assert_same_result(name, result.to_json())


@pytest.mark.parametrize("name", tables(STUDIES["describe"])["describe"]["series"])
def test_keywords_of_read_data(among_the_studies, name):
    table = tables(STUDIES["describe"])["describe"]["series"][name]
    series = fastepi.read_data({}, **table, from_="2021-03-02", to="2021-03-30")
    expected = fastepi.read_data(table | {"from": "2021-03-02", "to": "2021-03-30"})
    pd.testing.assert_series_equal(series, expected)
    attrs = {"label", "credit", "notes", "period", "counts", "average", "centered"}
    assert attrs <= set(series.attrs)

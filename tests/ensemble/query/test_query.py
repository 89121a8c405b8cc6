import csv
import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastepi
from fastepi import FastepiWarning, InputError
from fastepi.common.tables import write_table
from fastepi.ensemble.query import summaries
from support.stores import make_study, run, run_partly


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("query")
    run(make_study(folder), folder / "s")
    for name in ("study.toml", "sir.toml"):
        (folder / name).unlink()
    return fastepi.open_store(folder / "s")


@pytest.fixture(scope="module")
def plain(store):
    return xr.open_zarr(store.path).load()


@pytest.fixture(scope="module")
def frame(plain):
    columns = {name: plain[name].values for name in ("beta", "gamma", "cases", "top", "status")}
    return pd.DataFrame(columns, pd.Index(np.arange(3000), name="member"))


def read_csv(text):
    """Older pandas does not read every digit."""
    header, *rows = csv.reader(io.StringIO(text))
    numbers = pd.DataFrame(rows, columns=header)
    return numbers.map(lambda cell: cell if cell[0].isalpha() else float(cell))


def table(done):
    assert done.returncode == 0, done.stderr
    return read_csv(done.stdout)


@pytest.mark.parametrize(
    "where",
    [
        "cases >= 500 and beta < 0.6",
        "not 0.2 < beta < 0.9 or top > 600",
        "member == 700",
        "top < 0",
    ],
)
def test_filters_agree_with_pandas(store, frame, where):
    expected = frame.query(where)
    pd.testing.assert_frame_equal(store.query(where).to_pandas(), expected)
    assert store.query(where).count() == len(expected)


def test_columns_can_be_days_constants_and_expressions(store, plain):
    got = store.query("curve[10] > 50", "curve[40], max(cases, 900) / size").to_pandas()
    chosen = plain.isel(member=plain.curve.values[:, 10] > 50)
    np.testing.assert_array_equal(got["curve[40]"], chosen.curve[:, 40])
    np.testing.assert_array_equal(got.iloc[:, 1], np.maximum(chosen.cases, 900) / 1000)
    np.testing.assert_array_equal(store.query(columns=["curve"]).to_pandas(), plain.curve)


@pytest.mark.parametrize("k", [0, 1, 7, 600, 5000])
def test_sorting_and_the_top_k(store, frame, k):
    some = frame.query("gamma > 0.1")
    for options, expected in [
        ({"sort": "cases", "top": k}, some.sort_values("cases", ascending=False)),
        (
            {"sort": "floor(5 * beta)", "limit": k},
            some.iloc[np.argsort(some.beta.values * 5 // 1, stable=True)],
        ),
        ({"limit": k}, some),
    ]:
        got = store.query("gamma > 0.1", **options).to_pandas()
        pd.testing.assert_frame_equal(got, expected.head(k))


@pytest.mark.parametrize("descending", [False, True])
def test_undefined_keys_sort_last(store, frame, descending):
    keys = np.sqrt((frame.beta - 0.99).where(frame.beta > 0.99))
    expected = keys.sort_values(ascending=not descending, kind="stable").index
    for limit in (None, 50):
        query = store.query(sort="sqrt(beta - 0.99)", descending=descending, limit=limit)
        assert list(query.to_pandas().index) == list(expected[:limit])


def test_summaries_agree_with_pandas(store, frame):
    quartiles, query = [0.25, 0.5, 0.75], store.query("top > 2", ["cases"])
    some = frame.query("top > 2")
    whole = query.summary(quantiles=quartiles)
    np.testing.assert_allclose(whole.iloc[0, 1:].astype(float), some.cases.describe(), rtol=1e-12)
    edges = np.linspace(some.beta.min(), some.beta.max(), 4)
    groups = some.groupby([pd.cut(some.beta, edges, include_lowest=True), some.gamma > 0.2])
    got = query.summary(["beta", "gamma > 0.2"], {"beta": 3}, quartiles)
    np.testing.assert_allclose(got.iloc[:, 4:], groups.cases.describe(), rtol=1e-12)
    np.testing.assert_allclose(got["beta from"], np.repeat(edges[:-1], 2))
    cut = query.summary("beta", [0.4, 0.7])
    inside = some.beta.between(0.4, 0.7).sum()
    assert cut["count"].tolist() == [inside, len(some) - inside]
    assert store.query("top < 0").summary("beta", 3).empty


@pytest.mark.parametrize("memory", [2**28, 50_000])
def test_bands_are_exact_in_little_memory(store, plain, monkeypatch, memory):
    monkeypatch.setattr(summaries, "_BAND_BYTES", memory)
    bands = store.query("beta > 0.5").bands("curve", [0.05, 0.95])
    curves = plain.curve.values[plain.beta > 0.5]
    np.testing.assert_array_equal(bands[["5%", "95%"]].T, np.quantile(curves, [0.05, 0.95], axis=0))
    assert bands.time.tolist() == list(range(41))


def test_exports_keep_every_digit(store, frame, tmp_path, cli):
    expected = frame.query("beta < 0.3").reset_index()
    for name in ("a.csv", "a.parquet"):
        store.query("beta < 0.3").export(tmp_path / name)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "a.parquet"), expected)
    written = read_csv((tmp_path / "a.csv").read_text())
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, check_exact=True)
    printed = table(cli("query", store.path, "--where", "beta < 0.3", "--columns", "top,beta"))
    pd.testing.assert_frame_equal(printed, expected[["top", "beta"]], check_exact=True)
    assert cli("query", store.path, "--where", "beta > 9", "--columns", "top").stdout == "top\n"


def test_no_cell_becomes_a_formula(tmp_path):
    labels = np.array(["=1+1", "@A1", " +2", "-x", "old"], object)
    write_table(["-beta", "x"], [[labels, -np.arange(1.0, 6)]], tmp_path / "a.csv")
    header, *rows = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert header == ["'-beta", "x"]
    assert [row[0] for row in rows] == ["'=1+1", "'@A1", "' +2", "'-x", "old"]
    assert [float(row[1]) for row in rows] == [-1, -2, -3, -4, -5]


def test_members_are_simulated_from_the_store_alone(store, plain, cli):
    one = store.simulate(1234)
    np.testing.assert_allclose(one.S + one.I + one.R, 1000, rtol=1e-12)
    np.testing.assert_allclose(one.I, plain.curve[1234], rtol=2e-5)
    best = np.argsort(-plain.top.values)[:3]
    again = store.query(sort="top", top=3).simulate(store.study.outputs)
    assert again.member.values.tolist() == best.tolist()
    np.testing.assert_array_equal(again.curve, plain.curve[best])
    printed = table(cli("query", store.path, "--where", "member == 1234", "--simulate"))
    assert list(printed) == ["member", "time", "S", "I", "R"]
    np.testing.assert_array_equal(printed.I, one.I)
    with pytest.raises(InputError, match="no member 3000"):
        store.simulate([1, 3000])
    with pytest.raises(InputError, match="did you mean 'infection'"):
        store.simulate(1, "infecton")


def test_only_the_columns_needed_are_read(store, frame, tmp_path):
    path = shutil.copytree(store.path, tmp_path / "s")
    for name in ("gamma", "top", "curve"):
        shutil.rmtree(path / name)
    (path / "cases/c/5").unlink()
    thinned = fastepi.open_store(path)
    got = thinned.query("beta < 0.2 and member < 2000", "cases").to_pandas()
    assert got.equals(frame.query("beta < 0.2 and member < 2000")[["cases"]])
    lazy = thinned.query(columns="cases")
    with pytest.raises(InputError, match="cases/c/5"):
        lazy.export(tmp_path / "a.csv")
    assert list(tmp_path.iterdir()) == [path]


def test_an_unfinished_store_says_how_much_is_there(store, frame, tmp_path, cli):
    run_partly(make_study(tmp_path), "s", 1024)
    partial = fastepi.open_store("s")
    with pytest.warns(FastepiWarning, match="1,024 of 3,000"):
        assert partial.query().to_pandas().equals(frame[:1024])
    plain = xr.open_zarr("s")
    assert (plain.status[1024:] == 1).all()
    assert np.isnan(plain.cases[1024:]).all()
    xr.testing.assert_equal(plain, partial.dataset)
    xr.testing.assert_equal(partial.simulate(2999), store.simulate(2999))
    assert "1,024 of 3,000 run (34%)" in cli("info", "s").stdout
    facts = json.loads(cli("info", "s", "--json").stdout)
    assert (facts["completed"], facts["complete"], facts["damaged"]) == (1024, False, [])
    refused = cli("analyze", "s")
    assert refused.returncode == 2
    assert "unfinished: 1,024 of 3,000" in refused.stderr


def test_the_commands_other_forms(store, frame, cli):
    assert cli("query", store.path, "--where", "top > 300", "--count").stdout.split() == [
        str((frame.top > 300).sum())
    ]
    binned = table(cli("query", store.path, "--by", "beta", "--bins", "0.1,0.55,1"))
    assert binned["count"].tolist() == [1500] * 8
    assert len(table(cli("query", store.path, "--bands", "curve", "--quantiles", "0.5"))) == 41
    assert "complete, checksums verified" in cli("info", store.path).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--where", "casse > 1"], "did you mean 'cases'"),
        (["--where", "__import__('os')"], "unknown function"),
        (["--where", "beta.real > 1"], "not Python"),
        (["--where", "curve > 1"], "as in curve[40]"),
        (["--where", "curve[41] > 1"], "no day 41"),
        (["--where", "curve[3] = 1"], "column 10 of 'curve[3] = 1'"),
        (["--columns", "beta[2]"], "single number"),
        (["--top", "3"], "what to sort by"),
        (["--limit", "-1"], "whole number"),
        (["--bins", "3"], "what to group by"),
        (["--by", "beta", "--bins", "2,1"], "rising edges"),
        (["--quantiles", "95"], "from 0 to 1"),
        (["--bands", "cases"], "unknown series"),
        (["--count", "--summary"], "choose one"),
        (["-o", "a.xlsx"], ".csv or .parquet"),
        (["-o", "nowhere/a.csv"], "does not exist"),
    ],
)
def test_bad_queries(store, cli, arguments, message):
    done = cli("query", store.path, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_an_output_named_after_a_varied_value_does_not_hide_it(store, frame):
    run = store.simulate([0, 1], {"beta": "100 * beta", "ratio": "beta / gamma"})
    np.testing.assert_allclose(run["beta"], 100 * frame.beta[:2])
    np.testing.assert_allclose(run["ratio"], (frame.beta / frame.gamma)[:2])


def test_simulating_no_outputs_is_refused(store):
    with pytest.raises(InputError, match="at least one output"):
        store.simulate([0, 1], {})

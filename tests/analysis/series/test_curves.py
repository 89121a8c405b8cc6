import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastepi
from fastepi import InputError, fit_curve
from fastepi.analysis.series.curve_forms import CurveShape, solve

T = np.arange(30.0)
DATES = pd.date_range("2020-03-01", periods=30)


def estimates(result):
    return result.table.set_index("parameter")[["value", "low", "high"]]


def test_exponential_matches_scipy():
    y = 8 * np.exp(0.16 * T) + 20 + np.random.default_rng(1).normal(0, 10, 30)
    best, covariance = optimize.curve_fit(
        lambda t, a, b, d: a * np.exp(b * t) + d, T, y, (8, 0.16, 20), xtol=1e-14, ftol=1e-14
    )
    margin = stats.t.ppf(0.95, 27) * np.sqrt(np.diag(covariance))
    result = fit_curve(pd.Series(y, DATES), confidence=0.9)
    found = estimates(result).to_numpy()
    np.testing.assert_allclose(found[:3].T, [best, best - margin, best + margin], rtol=1e-5)
    np.testing.assert_allclose(found[3], np.log(2) / found[1, [0, 2, 1]])
    assert result.scores["R2"][0] == pytest.approx(
        np.corrcoef(y, result.fitted["fitted"])[0, 1] ** 2
    )


@pytest.mark.parametrize(
    "truth", [(3, 0.9, 0), (5e8, -0.2, 1e6), (-40, -0.1, 50), (1e3, 0.002, -900)]
)
def test_exact_curves_come_back_without_starting_values(truth):
    a, b, d = truth
    found = estimates(fit_curve(a * np.exp(b * T) + d))["value"]
    np.testing.assert_allclose(found[["A", "b"]], [a, b], rtol=1e-7)
    assert ("halving_time" in found) == (a > 0 > b)


def test_each_range_starts_its_own_clock():
    frame = pd.DataFrame({"x": 2 * np.exp(0.1 * T), "y": np.exp(0.2 * T)}, DATES)
    ranges = {"early": ("2020-03-01", "2020-03-10"), "late": ("2020-03-11", "2020-03-30")}
    table = fit_curve(frame, ranges=ranges, offset=False).table.query("parameter == 'A'")
    np.testing.assert_allclose(table["value"], [2, 2 * np.e, 1, np.e**2])


def test_power_law_pairs_never_span_a_gap():
    values = [2.0]
    for _ in range(15):
        values.append(1.5 * values[-1] ** 0.95)
    series = pd.Series(values).drop(7)
    result = fit_curve(series, "power")
    np.testing.assert_allclose(estimates(result)["value"], [1.5, 0.95])
    assert result.scores["n"][0] == 13
    twice = estimates(fit_curve(series, "power", lag=2))["value"]
    np.testing.assert_allclose(twice, [1.5**1.95, 0.95**2])


@pytest.mark.parametrize("robust", [False, True])
def test_intervals_cover_the_truth(robust):
    rng, x = np.random.default_rng(2), np.linspace(1, 100, 150)
    mean, scatter = 3 * x**0.9, (0.1 * x if robust else 5)
    fits = [
        solve(CurveShape(True, False), x, rng.normal(mean, scatter), 0.95, robust)
        for _ in range(150)
    ]
    covered = sum(abs(fit.estimates[1] - 0.9) <= fit.margins[1] for fit in fits)
    assert stats.binomtest(int(covered), 150, 0.95).pvalue > 0.01


def test_khajanchi_table_1(shared, monkeypatch):
    monkeypatch.setenv("FASTEPI_DATA", str(shared / "data"))
    published = {
        "who/india/cases": (1.456, 0.9672),
        "states/kerala/cases": (1.479, 0.9522),
        "states/maharashtra/cases": (1.676, 0.9466),
        "states/karnataka/cases": (3.316, 0.8653),
        "states/andhra-pradesh/cases": (3.616, 0.8591),
    }
    result = fit_curve({name: {"name": name, "to": "2020-09-20"} for name in published}, "power")
    np.testing.assert_allclose(result.table["value"], np.ravel([*published.values()]), rtol=1e-3)


def test_what_the_data_cannot_settle_is_said():
    line = fit_curve(3 * T + np.random.default_rng(3).normal(0, 1, 30))
    assert "straight line" in " ".join(line.notes)
    spike = fit_curve([0] * 29 + [1])
    assert spike.to_json()["fits"][0]["estimates"]["b"]["low"] is None
    for data, keys, words in (
        ([1, 2, 4], {}, "4 are needed"),
        ([5] * 9, {}, "changes too little"),
        (T, {"ranges": {"late": (40, 50)}}, r"ranges\.late: holds no value"),
        (T, {"lag": 2}, "only to form"),
    ):
        with pytest.raises(InputError, match=words):
            fit_curve(data, **keys)


def test_a_curve_study_with_its_report(cli, tmp_path):
    pd.DataFrame({"date": DATES, "<b>": 2 ** (T / 4)}).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "s.toml").write_text('[curve]\nform = "exponential"\ndata = "a.csv"')
    (fit,) = json.loads(cli("run", "s.toml", "--json").stdout)["fits"]
    assert fit["estimates"]["doubling_time"]["value"] == pytest.approx(4)
    (page,) = tmp_path.rglob("*.html")
    assert "&lt;b&gt;" in page.read_text()


def test_describe():
    describe = {
        "data": {"dates": [0, 1, 2, 3, 5, 6], "from": 1},
        "series": {"total": {}, "new": {"cumulative": True}},
        "average": 2,
        "ranges": {"early": [1, 3], "late": [4, 6]},
    }
    describe["data"]["values"] = [1, 2, 4, 10, 20, 22]
    result = fastepi.run(fastepi.Study(describe=describe))
    total, new = (result.values.set_index("series").loc[name] for name in ("total", "new"))
    np.testing.assert_array_equal(total["change"], [np.nan, 2, 6, 5, 2])
    np.testing.assert_array_equal(total["average"], [1.5, 3, 7, np.nan, 21])
    np.testing.assert_array_equal(new["growth"], [np.nan, 2, 3, np.nan, np.nan])
    assert result.table["peak"].tolist() == [10, 22, 6, 10]
    assert result.table["sum"].tolist()[2:] == [9, 12]
    for name, count in {"values": 2, "ranges": 4, "change": 2, "growth": 2, "heatmap": 4}.items():
        assert len(result.plot(name).axes) == count


def test_scatter_that_grows_is_noted_unless_allowed_for():
    days = np.arange(60)
    counts = pd.Series(np.random.default_rng(2).poisson(5 * np.exp(0.1 * days)), days)
    for robust in (False, True):
        assert any("scatter" in note for note in fit_curve(counts, robust=robust).notes) != robust

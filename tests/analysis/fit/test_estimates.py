"""Estimates against known values and against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fastepi
from fastepi.analysis.fit.keys import FitKeys
from fastepi.analysis.fit.problem import FitProblem
from fastepi.analysis.fit.space import SearchSpace
from fastepi.analysis.fit.targets import read_observations
from fastepi.api.front import inner
from fastepi.ensemble.run.runner import RunOptions

TRUE = {"beta": 0.5, "gamma": 0.2}


def weekly(exact):
    return pd.Series(np.diff(exact["total"][::7]), range(7, 61, 7))


def with_gaps(values):
    return pd.Series(values).drop([3, 4, 5, 20, 41])


FORMS = {
    "stock": lambda x: {"data": x["I"], "observe": "I"},
    "gaps": lambda x: {"data": with_gaps(x["new"])},
    "running total": lambda x: {"data": x["total"], "observe": "total(infection)"},
    "its increments": lambda x: {
        "data": with_gaps(x["total"]),
        "observe": "total(infection)",
        "loss": "poisson",
    },
    "differenced": lambda x: {"data": {"values": with_gaps(x["total"] + 10), "cumulative": True}},
    "weekly": lambda x: {"data": weekly(x), "first_day": 7},
    "trailing average": lambda x: {"data": {"values": x["new"], "average": 7}},
    "centred average": lambda x: {"data": {"values": x["new"], "average": 7, "centered": True}},
    "later dates": lambda x: {
        "data": pd.Series(x["new"], pd.date_range("2020-03-01", periods=61))[9:],
        "start": "2020-03-01",
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_true_values_come_back(fit_sir, exact, form):
    result = fit_sir(**FORMS[form](exact()))
    assert result.estimates == pytest.approx(TRUE, rel=1e-5)
    assert result.statistics["r2"][0] == pytest.approx(1)
    assert not result.to_json()["inseparable"]


@pytest.mark.parametrize("form", ["weekly", "its increments", "centred average"])
def test_the_kernel_sums_the_same_loss(sir_file, exact, form):
    keys = {"observe": "daily(infection)", "estimate": {"beta": [0.1, 5], "gamma": [0.02, 2]}}
    study = fastepi.Study(sir_file, fit=keys | FORMS[form](exact()), solver={"rtol": 1e-7})
    read = FitKeys(**inner(study).table("fit"))
    series = read_observations(inner(study), read).fitted
    space = SearchSpace(read.estimate, inner(study).model)
    posed = FitProblem(
        inner(study).model, space, series, read.loss, inner(study).solver, RunOptions()
    )
    points = np.random.default_rng(0).uniform(0.05, 0.1, (9, 2))
    sizes = posed.loss.first_sizes
    inside, outside = (
        posed.summed_loss(points, sizes),
        posed.loss.value(posed.predict(points), sizes),
    )
    assert np.diff(inside) == pytest.approx(np.diff(outside), rel=1e-4)


def test_initial_state_on_a_log_scale(fit_sir, exact):
    estimate = {"beta": [0.1, 5], "gamma": [0.02, 2], "I": {"loguniform": [0.01, 1000]}}
    result = fit_sir(exact(first=0.3)["I"], observe="I", estimate=estimate)
    assert result.estimates == pytest.approx(TRUE | {"I": 0.3}, rel=1e-5)
    assert result.model.states["S"] == pytest.approx(10_000 - 0.3)


def test_school_outbreak_matches_scipy(shared, fit_sir, exact):
    file = shared / "data/layouts/influenza_england_1978_school.csv"
    y = pd.read_csv(file)["in_bed"].to_numpy()
    peer = optimize.least_squares(
        lambda x: exact(*x, days=13, first=3, N=763)["I"] - y, [1.5, 0.5], diff_step=1e-6
    )
    data = {"file": file, "column": "in_bed"}
    keys = {"intervals": "bootstrap", "draws": 4000, "noise": "plain"}
    result = fit_sir(data, observe="I", set={"N": 763, "I": 3}, **keys)
    assert list(result.estimates.values()) == pytest.approx(peer.x, rel=1e-5)
    row = result.statistics.iloc[0]
    assert row["mae"] == pytest.approx(np.abs(peer.fun).mean(), rel=1e-4)
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(peer.fun**2)), rel=1e-6)
    assert row["r2"] == pytest.approx(1 - np.mean(peer.fun**2) / y.var(), rel=1e-6)
    assert result.aic == pytest.approx(6 - 2 * stats.norm.logpdf(peer.fun, 0, row["rmse"]).sum())
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / 12)
    widths = result.table["high"] - result.table["low"]
    assert widths.to_numpy() == pytest.approx(2 * stats.t.ppf(0.975, 12) * errors, rel=0.06)


@pytest.mark.parametrize("loss", ["poisson", "negative-binomial"])
def test_likelihoods_match_scipy(fit_sir, exact, loss):
    rng = np.random.default_rng(3)
    y = rng.poisson(rng.gamma(6, exact()["new"] / 6))

    def cost(x):
        mean = exact(*x[:2])["new"][1:]
        if loss == "poisson":
            return -stats.poisson.logpmf(y[1:], mean).sum()
        return -stats.nbinom.logpmf(y[1:], x[2], x[2] / (x[2] + mean)).sum()

    start = [0.5, 0.2] if loss == "poisson" else [0.5, 0.2, 6]
    peer = optimize.minimize(cost, start, method="Nelder-Mead", options={"xatol": 1e-6})
    result = fit_sir(y, loss=loss, intervals="bootstrap", draws=20)
    assert list(result.estimates.values()) == pytest.approx(peer.x[:2], rel=1e-4)
    assert result.aic == pytest.approx(2 * peer.fun + 2 * len(start), abs=1e-3)
    if loss == "poisson":
        assert any("as much as Poisson counts would" in note for note in result.notes)
    else:
        assert result.statistics["size"][0] == pytest.approx(peer.x[2], rel=5e-3)


def test_weighted_series_match_scipy(fit_sir, exact):
    ill, new = exact(beta=0.55)["I"], exact()["new"]

    def residuals(x):
        curves = exact(*x)
        return np.r_[curves["I"] - ill, 5 * (curves["new"] - new)]

    peer = optimize.least_squares(residuals, [0.5, 0.2], diff_step=1e-6, ftol=1e-12)
    series = {
        "ill": {"data": ill, "observe": "I"},
        "new": {"data": new, "observe": "daily(infection)", "weight": 25},
    }
    result = fit_sir(observe=None, series=series)
    assert list(result.estimates.values()) == pytest.approx(peer.x, rel=1e-5)
    assert result.loss == pytest.approx(2 * peer.cost, rel=1e-6)
    assert list(result.statistics["series"]) == ["ill", "new"]


def test_bounds_and_open_questions_are_reported(fit_sir, exact):
    estimate = {"beta": [0.1, 0.4], "gamma": [0.02, 2], "unused": [0, 5]}
    result = fit_sir(exact()["I"], observe="I", estimate=estimate)
    assert result.estimates["beta"] == 0.4
    assert result.to_json()["on_bound"] == {"beta": "upper"}
    assert result.to_json()["without_effect"] == ["unused"]
    assert any("on a bound: beta (upper)" in note for note in result.notes)


def test_a_product_is_inseparable_and_its_intervals_say_so():
    model = fastepi.Model(
        parameters={"a": 1, "b": 1},
        states={"X": 100},
        flows={"decay": {"from": "X", "rate": "a * b * X"}},
    )
    y = 100 * np.exp(-0.1 * np.arange(30)) + np.random.default_rng(0).normal(0, 0.5, 30)
    estimate = {"a": [0.1, 1], "b": [0.1, 1], "X": [10, 1000]}
    result = fastepi.fit(model, y, observe="X", estimate=estimate, outputs={"rate": "a * b"})
    assert result.to_json()["inseparable"] == [["a", "b"]]
    (a, _, _), rate = result.table.itertuples(), result.outputs.iloc[0]
    assert a.high / a.low > 4
    assert 0.097 < rate["low"] < 0.1 < rate["high"] < 0.103


def test_starts_that_fail_are_passed_over():
    model = fastepi.Model(parameters={"k": 1}, states={"X": 1}, equations={"X": "k * X^2"})
    y = 1 / (1 - 0.04 * np.arange(21))
    result = fastepi.fit(model, y, observe="X", estimate={"k": [0.001, 1]}, starts=256, draws=20)
    assert result.estimates["k"] == pytest.approx(0.04, rel=1e-6)
    ahead = fastepi.fit(model, y, observe="X", estimate={"k": [0.001, 1]}, draws=20, forecast=10)
    assert any("could not be computed up to day 30" in note for note in ahead.notes)
    with pytest.raises(fastepi.InputError, match="failed at every start"):
        fastepi.fit(model, y, observe="X", estimate={"k": [0.5, 1]}, starts=16)


def test_elements_of_a_stratified_model():
    model = fastepi.Model(
        dimensions={"age": ["young", "old"]},
        parameters={"k": {"over": "age", "value": [1, 1]}},
        states={"X": {"over": "age", "value": [100, 50]}},
        equations={"X": "-k * X"},
    )
    t = np.arange(20)
    y = 100 * np.exp(-0.5 * t) + 50 * np.exp(-0.05 * t)
    keys = {"estimate": {"k[young]": [0, 2], "k[old]": [0, 2]}, "starts": 256, "draws": 10}
    result = fastepi.fit(model, y, observe="sum(X)", outputs={"left": "final(X)"}, **keys)
    assert result.estimates == pytest.approx({"k[young]": 0.5, "k[old]": 0.05}, rel=1e-5)
    assert list(result.outputs["output"]) == ["left[young]", "left[old]"]
    with pytest.raises(fastepi.InputError, match="a value for each age"):
        fastepi.fit(model, y, observe="X", **keys)


def test_a_total_that_does_not_start_at_zero(fit_sir, exact):
    y = exact()["total"] + 500
    assert "the data start at 500" in fit_sir(y, observe="total(infection)").notes[0]
    mended = fit_sir(y, observe="500 + total(infection)")
    assert mended.estimates == pytest.approx(TRUE, rel=1e-5)


def test_the_origin_is_told(fit_sir, exact):
    counts = weekly(exact()).set_axis(pd.date_range("2020-03-08", periods=8, freq="7D"))
    assert any("7 days earlier" in note for note in fit_sir(counts).notes)
    result = fit_sir(counts, first_day=7)
    assert result.to_json()["start"] == "2020-03-01" and "t = 0 is 2020-03-01" in repr(result)

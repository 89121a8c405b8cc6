"""Intervals and bands hold the truth as often as they claim."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastepi

TRUE = np.array([0.5, 0.2])
FITS = 40


def gaussian(curves, rng):
    return {"data": pd.Series(curves["I"] + rng.normal(0, 5, 41))[::2], "observe": "I"}


def negative_binomial(curves, rng):
    return {"data": rng.poisson(rng.gamma(8, curves["new"] / 8)), "loss": "negative-binomial"}


def poisson(curves, rng):
    return {"data": rng.poisson(curves["new"]), "loss": "poisson"}


def quasi_poisson(curves, rng):
    return {"data": rng.poisson(rng.gamma(curves["new"] / 5, 5)), "loss": "quasi-poisson"}


def running_total(curves, rng):
    return {"data": rng.poisson(curves["new"]).cumsum(), "observe": "total(infection)"}


def test_coverage(fit_sir, exact):
    curves, rng = exact(days=40), np.random.default_rng(1)
    covered, inner, forecast = {}, [], []
    for make in (gaussian, poisson, quasi_poisson, negative_binomial, running_total):
        hits = covered[make.__name__] = []
        for seed in range(FITS):
            keys = {"intervals": "bootstrap", "draws": 200, "holdout": 6, "refine": 1, "seed": seed}
            result = fit_sir(**make(curves, rng), **keys)
            hits.append((result.table["low"] <= TRUE) & (TRUE <= result.table["high"]))
            inner.append(np.abs((result.draws < TRUE).mean() - 0.5) < 0.25)
            forecast.append(result.holdout["coverage"][0])
    # The limits are three standard errors of a binomial share.
    for name, hits in covered.items():
        assert np.mean(hits) >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / FITS), name
    fits = FITS * len(covered)
    assert np.mean([*covered.values()]) == pytest.approx(0.95, abs=3 * np.sqrt(0.0475 / fits))
    assert np.mean(inner) == pytest.approx(0.5, abs=3 * np.sqrt(0.25 / fits))
    assert np.mean(forecast) == pytest.approx(0.95, abs=3 * np.sqrt(0.0475 / fits))


@pytest.fixture(scope="module")
def constant():
    """A steady flow, whose posteriors are known in closed form."""
    flows = {"arrival": {"to": "X", "rate": "rate"}}
    model = fastepi.Model(parameters={"rate": 1}, states={"X": 0}, flows=flows)
    keys = {"observe": "daily(arrival)", "estimate": {"rate": [0, 60]}, "first_day": 1}
    return lambda y, **more: fastepi.fit(model, y, **keys | {"starts": 64, "draws": 4000} | more)


def test_poisson_posterior_is_gamma(constant):
    y = [2, 0, 3, 1, 1]
    result = constant(y, loss="poisson", intervals="mcmc")
    assert stats.kstest(result.draws["rate"], stats.gamma(8, scale=1 / 5).cdf).statistic < 0.035
    row = result.convergence.iloc[0]
    assert row["rhat"] < 1.05 and row["effective_draws"] >= 4000 and not result.notes


@pytest.mark.parametrize("intervals", ["mcmc", "bootstrap"])
def test_gaussian_draws_and_bands_are_students(constant, intervals):
    y = np.array([29.1, 31.5, 28.2, 30.9, 32.4, 29.8, 27.7])
    result = constant(y, intervals=intervals, forecast=1)
    mean = stats.t(6, y.mean(), stats.sem(y))
    assert stats.kstest(result.draws["rate"], mean.cdf).statistic < 0.035
    new = stats.t(6, y.mean(), y.std(ddof=1) * np.sqrt(1 + 1 / 7)).interval(0.95)
    assert result.forecast[["low", "high"]].to_numpy()[0] == pytest.approx(new, abs=0.4)


def test_negative_binomial_posterior_matches_quadrature(constant):
    y = np.array([4, 19, 7, 0, 12, 25, 3, 9, 14, 6, 2, 11])
    result = constant(y, loss="negative-binomial", intervals="mcmc", draws=3000)
    rate, size = np.linspace(0.1, 60, 600)[:, None], np.linspace(0.01, 4, 200) ** -2
    density = np.prod([stats.nbinom.pmf(k, size, size / (size + rate)) for k in y], 0).sum(1)
    shares = (density.cumsum() - density / 2) / density.sum()
    test = stats.kstest(result.draws["rate"], lambda x: np.interp(x, rate[:, 0], shares))
    assert test.statistic < 0.04


def test_a_short_chain_is_not_trusted(fit_sir, exact):
    y = np.random.default_rng(0).poisson(exact()["new"])
    result = fit_sir(y, loss="poisson", intervals="mcmc", steps=100, draws=50)
    assert any("MCMC has not converged" in note for note in result.notes)
    assert len(result.plot("chains").axes) == 2


def test_correlated_residuals_widen_the_intervals(constant):
    from scipy.signal import lfilter

    y = 30 + lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=400))
    auto, plain = (constant(y, noise=noise, draws=500) for noise in ("auto", "plain"))
    ratio = auto.draws["rate"].std() / plain.draws["rate"].std()
    assert ratio == pytest.approx(np.sqrt(1.7 / 0.3), rel=0.2)
    assert any("too narrow" in note for note in plain.notes)


def test_held_out_data_are_scored_and_not_fitted(constant):
    y = np.array([9, 11, 10, 12, 8, 20, 10])
    result = constant(y, loss="poisson", holdout=2, forecast=3)
    assert result.estimates["rate"] == pytest.approx(10)
    assert list(result.forecast["time"]) == [6, 7, 8, 9, 10]
    counts = np.arange(60)
    new = np.cumsum(stats.poisson.pmf(counts[:, None], result.draws["rate"]).mean(1))
    crps = np.mean([np.sum((new - (counts >= seen)) ** 2) for seen in (20, 10)])
    expected = {"n": 2, "mae": 5, "rmse": 50**0.5, "crps": crps, "coverage": 0.5, "naive_mae": 7}
    assert result.to_json()["holdout"]["daily(arrival)"] == pytest.approx(expected, rel=0.02)


def test_threads_do_not_change_the_draws(fit_sir, exact):
    y = np.random.default_rng(0).poisson(exact()["new"])
    keys = {"loss": "poisson", "intervals": "bootstrap", "draws": 600, "starts": 5000}
    one, three = (fit_sir(y, workers=workers, **keys) for workers in (1, 3))
    assert one.draws.equals(three.draws)
    assert not one.draws.equals(fit_sir(y, seed=2, **keys).draws)


def test_a_state_that_only_collects_is_a_running_total(constant):
    """The mean of 30 counts has a standard error of sqrt(rate / 30); their totals tell no more."""
    y = np.random.default_rng(0).poisson(20, 30).cumsum()
    state, total, plain = (
        constant(y, draws=400, **keys)
        for keys in (
            {"observe": "X"},
            {"observe": "total(arrival)"},
            {"observe": "X", "noise": "plain"},
        )
    )
    assert state.draws["rate"].std() == pytest.approx(total.draws["rate"].std(), rel=1e-3)
    assert state.draws["rate"].std() == pytest.approx(np.sqrt(20 / 30), rel=0.35)
    assert any("let its errors add up" in note for note in state.notes)
    assert any("running total. If it is" in note for note in plain.notes)


def test_a_forecast_that_misses_says_so(constant):
    hit, miss = (constant([9, 11, 10, y, y], loss="poisson", holdout=2) for y in (12, 40))
    assert not hit.notes
    assert "holds only 0 of 2 held-out values" in miss.notes[0]


def test_ten_weekly_counts_are_covered_and_not_by_width_alone(fit_sir, exact):
    def weekly(**values):
        return 0.3 * np.diff(exact(**{"beta": 0.4} | values, days=70)["total"][::7])

    mean, rng = weekly(), np.random.default_rng(0)
    slopes = np.array([weekly(beta=0.40001) - mean, weekly(gamma=0.20001) - mean]) / 1e-5
    errors = np.sqrt(np.linalg.pinv(slopes.T) ** 2 @ mean)  # of least squares, under Poisson noise
    keys = {"observe": "0.3 * daily(infection)", "first_day": 7, "intervals": "bootstrap"}
    hits, widths = [], []
    for seed in range(FITS):
        y = pd.Series(rng.poisson(mean), range(7, 71, 7))
        table = fit_sir(y, draws=200, refine=1, seed=seed, **keys).table
        hits.append((table["low"] <= [0.4, 0.2]) & (table["high"] >= [0.4, 0.2]))
        widths.append((table["high"] - table["low"]) / (2 * 1.96 * errors))
    assert np.mean(hits) >= 0.9
    assert 1 < np.median(widths) < 2


@pytest.mark.parametrize("loss", ["squares", "poisson", "quasi-poisson"])
@pytest.mark.parametrize("size", [np.inf, 5])
def test_a_long_series_has_the_sandwich_errors(fit_sir, exact, loss, size):
    """Half of its days come after the epidemic, and their zeros must not sway the variance."""

    def new(**values):
        return exact(days=200, **values)["new"][1:]

    mean, rng = np.maximum(new(), 1e-12), np.random.default_rng(0)
    slopes = np.array([new(beta=0.50001) - mean, new(gamma=0.20001) - mean]) / 1e-5
    weighted = slopes if loss == "squares" else slopes / (mean + 1e-6)
    influence = np.linalg.solve(weighted @ slopes.T, weighted)
    errors = np.sqrt(influence**2 @ (mean + mean**2 / size))
    y = rng.poisson(mean if np.isinf(size) else rng.gamma(size, mean / size))
    result = fit_sir(y, loss=loss, first_day=1, intervals="bootstrap", draws=250)
    assert result.draws.std().to_numpy() == pytest.approx(errors, rel=0.35)


def test_intervals_do_not_depend_on_the_unit_of_the_data(fit_sir, exact):
    y = np.random.default_rng(0).poisson(exact(days=120)["new"])
    keys = {"intervals": "bootstrap", "draws": 100}
    counts, shares = fit_sir(y, **keys), fit_sir(y / 1e4, observe="daily(infection) / N", **keys)
    assert shares.draws.to_numpy() == pytest.approx(counts.draws.to_numpy(), rel=1e-3)


def test_what_was_counted_before_the_start_adds_no_noise(constant):
    y = np.r_[0, np.random.default_rng(0).poisson(20, 12).cumsum()]
    fresh, late = (
        constant(y + before, observe=f"{before} + total(arrival)", first_day=0, draws=200)
        for before in (0, 100_000)
    )
    assert late.draws["rate"].std() == pytest.approx(fresh.draws["rate"].std(), rel=0.02)

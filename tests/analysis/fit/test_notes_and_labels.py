"""What a fit tells its reader besides the numbers."""

import numpy as np
import pandas as pd
import pytest

import fastepi

QUICK = {"intervals": "bootstrap", "draws": 20}


@pytest.mark.parametrize("loss", ["squares", "poisson", "quasi-poisson", "negative-binomial"])
def test_residual_notes_do_not_depend_on_the_intervals(fit_sir, exact, loss):
    y = np.random.default_rng(0).poisson(exact()["new"] * (1 + 0.6 * np.sin(np.arange(61) / 3)))
    none, bootstrap = fit_sir(y, loss=loss), fit_sir(y, loss=loss, **QUICK)
    assert any("are correlated" in note for note in none.notes)
    assert none.notes == bootstrap.notes


def test_right_counts_are_not_called_correlated(fit_sir, exact):
    """Least squares misses the small counts in runs, though the model is right."""
    rng, mean = np.random.default_rng(0), exact(days=90)["new"][1:]
    notes = [fit_sir(rng.poisson(rng.gamma(10, mean / 10)), first_day=1).notes for _ in range(8)]
    assert notes == [[]] * 8


@pytest.mark.parametrize(
    ("observe", "is_total"), [("R", True), ("N - S", True), ("I + R", True), ("I", False)]
)
def test_whatever_nothing_drains_is_a_running_total(fit_sir, exact, observe, is_total):
    notes = fit_sir(exact(days=15)["I"], observe=observe).notes
    assert any("looks like a running total" in note for note in notes) == is_total


@pytest.mark.parametrize("intervals", ["none", "bootstrap"])
def test_caveats_of_outputs_reach_the_notes(fit_sir, exact, intervals):
    closure = {"from": 10, "to": 20, "set": {"beta": "0.5 * beta"}}
    keys = {"outputs": {"R0": "r0()"}, "intervals": intervals, "draws": 20, "first_day": 1}
    assert not fit_sir(exact()["new"][1:], **keys).notes
    (note,) = fit_sir(exact()["new"][1:], scenarios={"closure": closure}, **keys).notes
    assert "r0(t=" in note


def test_every_estimate_in_a_flat_direction_is_listed():
    flows = {"decay": {"from": "X", "rate": "a * b * c * X"}}
    model = fastepi.Model(parameters=dict.fromkeys("abcd", 1), states={"X": 100}, flows=flows)
    y = 100 * np.exp(-0.1 * np.arange(30)) + np.random.default_rng(0).normal(0, 0.5, 30)
    estimate = {name: [0.1, 1] for name in "abcd"} | {"X": [10, 1000]}
    for seed in (1, 2):
        keys = {"estimate": estimate, "intervals": "none", "starts": 64, "refine": 4, "seed": seed}
        assert fastepi.fit(model, y, observe="X", **keys).to_json()["flat"] == [*"abcd"]


WEEKS, MONTHS, MIXED = range(0, 57, 7), [0, 31, 59, 90], [0, 7, 14, 21, 22, 23]


@pytest.mark.parametrize(
    ("days", "keys", "label", "period"),
    [
        (range(30), {}, "infection", "per day"),
        (WEEKS, {}, "infection", "per 7 days"),
        (WEEKS, {"observe": "1 * daily(1 * infection)"}, "1 * (1 * infection)", "per 7 days"),
        (MONTHS, {}, "infection", "per month; forecast per 31 days"),
        (MIXED, {}, "infection", "per 1 to 7 days; forecast per 7 days"),
        (WEEKS, {"observe": "total(infection)"}, "total(infection)", "running total"),
        (
            WEEKS,
            {"observe": "total(infection)", "loss": "poisson"},
            "increments of total(infection)",
            "per 7 days",
        ),
    ],
)
def test_figures_and_headings_name_the_period(fit_sir, exact, days, keys, label, period):
    totals = pd.Series(exact(days=90)["total"][days], days)
    data = {"values": totals, "cumulative": "total" not in keys.get("observe", "")}
    result = fit_sir(data, forecast=31, **keys)
    for figure in ("fit", "forecast", "residuals"):
        assert result.plot(figure).axes[0].get_title("left") == f"{label}, {period}"
    assert f"Forecast ({label}: {period})" in repr(result)
    tables = "\n".join(line for line in repr(result).splitlines() if "left out" not in line)
    assert ("daily(" in tables) == (period == "per day")
    assert set(result.forecast["series"]) == {keys.get("observe", "daily(infection)")}


def test_scenarios_of_a_weekly_fit_are_said_to_be_daily(fit_sir, exact):
    data = {"values": pd.Series(exact()["total"][WEEKS], WEEKS), "cumulative": True}
    masks = {"masks": {"set": {"beta": "0.8 * beta"}}}
    result = fit_sir(data, scenarios=masks, outputs={"ill": "series(I)"})
    assert result.plot("scenarios_fitted").axes[0].get_ylabel() == "fitted (per day)"
    assert result.plot("scenarios_ill").axes[0].get_ylabel() == "ill"


@pytest.mark.parametrize("observe", ["I", "total(infection)", "daily(infection)"])
def test_only_counts_are_said_to_cover_a_period(fit_sir, exact, observe):
    y = pd.Series(exact()["I"][7::7], pd.date_range("2021-01-08", periods=8, freq="7D"))
    notes = fit_sir(y, observe=observe, start="2021-01-01").notes
    assert any("cover the 7 days" in note for note in notes) == observe.startswith("daily")


@pytest.mark.parametrize("outputs", [{}, {"top": "peak(I)"}])
def test_a_fit_repeats_the_solver_caveat_of_its_draws(fit_sir, exact, tmp_path, outputs):
    def said(**keys):
        notes = fit_sir(exact()["I"], observe="I", outputs=outputs, **QUICK, **keys).notes
        return [note for note in notes if "solver error" in note]

    assert not said()
    (note,) = said(solver={"rtol": 3e-2})
    assert said(solver={"rtol": 3e-2}, store=tmp_path / "s.zarr") == [note]

"""Morris's levels, eFAST's dummy, and PAWN's slices."""

import math

import numpy as np
import pytest
from SALib.analyze import pawn
from SALib.analyze.fast import compute_orders
from scipy import stats

import fastepi
from fastepi.api.front import inner

pytestmark = pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")

NORMAL = {"mean": 0.5, "sd": 0.05}
SHAPES = {
    "free": ({"normal": NORMAL}, stats.norm(0.5, 0.05)),
    "one": ({"normal": NORMAL | {"low": 0}}, stats.norm(0.5, 0.05)),
    "two": ({"normal": NORMAL | {"low": 0, "high": 1}}, stats.norm(0.5, 0.05)),
    "cut": ({"normal": NORMAL | {"low": 0.45, "high": 0.6}}, stats.truncnorm(-1, 2, 0.5, 0.05)),
    "skew": ({"lognormal": {"meanlog": 0, "sdlog": 0.5}}, stats.lognorm(0.5)),
    "wait": ({"gamma": {"shape": 3, "scale": 2}}, stats.gamma(3, scale=2)),
    "narrow": ({"beta": {"a": 50, "b": 50}}, stats.beta(50, 50)),
    "flat": ({"beta": {"a": 1, "b": 1}}, stats.uniform()),
    "tent": ({"triangular": {"low": 0, "mode": 1, "high": 2}}, stats.triang(0.5, 0, 2)),
    "plain": ([0, 1], stats.uniform()),
}


def test_a_morris_effect_is_a_slope_in_probability(formulas):
    vary = {name: entry for name, (entry, _) in SHAPES.items()}
    result = fastepi.morris(formulas(" + ".join(vary), vary, {"kind": "morris", "n": 400}))
    for name, (_, exact) in SHAPES.items():
        slopes = (exact.ppf([5 / 8, 7 / 8]) - exact.ppf([1 / 8, 3 / 8])) / 0.5
        found = result.to_xarray("y").mu_star.sel(parameter=name)
        assert found == pytest.approx(slopes.mean(), abs=1e-9 + 0.1 * np.ptp(slopes)), name
    assert result.notes == []


# A step in b, which moves fastest of the others when `unused` has the high frequency.
STEP, EFAST = "a + (b > 0.9)", {"kind": "efast", "n": 257, "repeats": 5}


@pytest.mark.parametrize("repeats", [1, 5, 12])
@pytest.mark.parametrize(
    "names", [("a", "b", "unused"), ("unused", "a", "b"), ("b", "unused", "a")]
)
def test_an_unused_parameter_never_stands_above_its_dummy(formulas, names, repeats):
    store = formulas(STEP, dict.fromkeys(names, (0, 1)), EFAST | {"repeats": repeats})
    result = fastepi.efast(store)
    for row in result.to_json():
        assert row["above_dummy"] == (row["parameter"] != "unused"), row
        if row["parameter"] == "unused" and repeats <= 10:
            assert row["dummy"] == pytest.approx(row["value"], rel=1e-9)
    assert any("above the dummy for unused" in note for note in result.notes)


def test_a_large_bias_is_warned_of_and_can_be_a_row(formulas):
    store = formulas(STEP, dict.fromkeys(("a", "b", "unused"), (0, 1)), EFAST)
    with pytest.warns(fastepi.FastepiWarning, match="with no effect gets an ST of up to 0.1"):
        total = fastepi.efast(store, dummy=True).to_xarray("y").ST
    assert total.sel(parameter="dummy") == pytest.approx(float(total.sel(parameter="unused")))
    plain = fastepi.efast(store, dummy=False)
    assert "dummy" not in plain.table and "measure the bias" in plain.notes[-1]


def test_the_test_against_the_dummy_is_welchs(formulas):

    store = formulas("0.2 * a + (b > 0.9)", "ab", EFAST)
    x = fastepi.to_salib(store, "y")[1].reshape(10, 257, 2)
    own, design = range(0, 10, 2), inner(store).study.design
    totals = [
        [compute_orders(0.2 * rows[:, 0] + (rows[:, 1] > 0.9), 257, 4, 32)[1] for rows in curves]
        for curves in (x[::2], [design.dummy_curve(curve, x[curve]) for curve in own])
    ]
    welch = stats.ttest_ind(*totals, equal_var=False, alternative="greater")
    found = fastepi.efast(store).to_xarray("y").ST_p_value[0]
    assert found == pytest.approx(welch.pvalue)


def test_a_dummy_that_cannot_be_had_is_noted(formulas, monkeypatch):
    monkeypatch.setattr("fastepi.analysis.sensitivity.efast._CURVE_VALUES", 100)
    result = fastepi.efast(formulas("a", "a", {"kind": "efast", "n": 129}))
    assert result.table.dummy.isna().all() and "the bias is unknown" in result.notes[0]


@pytest.mark.parametrize("kind", ["sobol", "morris", "grid"])
def test_no_method_ignores_a_dummy_in_silence(formulas, kind):
    store = formulas("a + b", "ab", {"kind": kind, "n": 16}, analysis={"dummy": True})
    assert any("dummy" in note for note in fastepi.analyze(store).notes)


def test_pawn_takes_any_number_of_slices(formulas):
    store = formulas({"y": "a", "tied": "floor(4 * a * b)"}, "ab", {"kind": "lhs", "n": 600})
    for slices in [*range(2, 32), 49, 1000]:
        result = fastepi.pawn(store, outputs="y", slices=slices)
        # The first slice of y = a holds its lowest values.
        first = math.ceil(599 / slices) / 600
        assert result.to_xarray("y").pawn_max[0] == pytest.approx(1 - first, abs=2 / 600)
        assert bool(result.notes) == (slices > 60)
    problem, x, y = fastepi.to_salib(store, "tied")
    for slices in (3, 7, 16):
        ours, theirs = fastepi.pawn(store, slices=slices), pawn.analyze(problem, x, y, S=slices)
        np.testing.assert_allclose(ours.to_xarray("tied").pawn, theirs["median"])


@pytest.mark.parametrize("n", [20, 33])
def test_delta_does_not_depend_on_the_outputs_units(formulas, n):
    outputs = {"y": "a + 2 * b", "small": "1e-200 * y", "large": "1e200 * y"}
    table = fastepi.delta(formulas(outputs, "ab", {"kind": "lhs", "n": n}), resamples=2).table
    np.testing.assert_allclose(table.value, np.tile(table.value[:2], 3), rtol=1e-9)

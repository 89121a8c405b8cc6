import json

import numpy as np
import pandas as pd
import pingouin
import pytest
from scipy import stats

import fastepi
from fastepi import to_salib
from fastepi.analysis.sensitivity import sample
from fastepi.analysis.sensitivity.prcc import adjust

pytestmark = pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")


def lhs(n):
    return {"kind": "lhs", "n": n}


def by_residuals(x, y):
    x, y = stats.rankdata(x, axis=0), stats.rankdata(y)
    found = []
    for j in range(x.shape[1]):
        others = np.column_stack([np.ones(len(y)), np.delete(x, j, axis=1)])
        left = [v - others @ np.linalg.lstsq(others, v)[0] for v in (x[:, j], y)]
        found.append(np.corrcoef(*left)[0, 1])
    return found


def test_matches_residual_regression_and_pingouin_with_ties(formulas):
    vary = {"a": [0, 1], "b": {"values": [1, 2, 3]}, "c": [0, 1], "d": [0, 1]}
    store = formulas("floor(4 * a - b + c * c)", vary, lhs(150))
    _, x, y = to_salib(store, "y")
    table = fastepi.prcc(store).table
    np.testing.assert_allclose(table.value, by_residuals(x, y), atol=1e-12)
    data = pd.DataFrame(x, columns=list(vary)).assign(y=y)
    for row in table.itertuples():
        others = [name for name in vary if name != row.parameter]
        _, r, interval, p = pingouin.partial_corr(
            data, row.parameter, "y", others, method="spearman"
        ).iloc[0]
        assert (row.value, row.p_value) == pytest.approx((r, p), rel=1e-7, abs=0)
        assert (row.low, row.high) == pytest.approx(tuple(interval), abs=0.0051)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("holm", "holm"), ("bonferroni", "bonf"), ("fdr", "fdr_bh")]
)
def test_corrections_match_pingouin(ours, theirs):
    p = np.random.default_rng(0).random((9, 3)) ** 4
    p[2, 1] = np.nan
    expected = np.transpose([pingouin.multicomp(column, method=theirs)[1] for column in p.T])
    np.testing.assert_allclose(adjust(p, ours), expected)


def test_a_series_is_the_same_in_slabs(epidemic, monkeypatch):
    store = epidemic("lhs", 200)
    _, x, y = to_salib(store, "curve")
    monkeypatch.setattr(sample, "_SLAB_VALUES", 200 * 7)
    found = fastepi.prcc(store).to_xarray("curve").prcc
    for day in (1, 7, 40):
        np.testing.assert_allclose(found.sel(time=day), by_residuals(x, y[:, day]), atol=1e-12)


def test_only_a_plain_turn_is_flagged(formulas):
    outputs = {
        "bowl": "(a - 0.4)**2 + b",
        "steep": "exp(9 * a) * b + c",
        "step": "(a > 0.9) + (b > 0.5) * c",
    }
    with pytest.warns(fastepi.FastepiWarning, match="^bowl: not monotone in a,"):
        table = fastepi.prcc(formulas(outputs, "abc", lhs(2000))).table
    assert table[~table.monotone][["output", "parameter"]].values.tolist() == [["bowl", "a"]]


def test_the_dummy_is_seeded_noise(formulas):
    store = formulas("a + 2 * b", "ab", lhs(500), seed=0, analysis={"dummy": True})
    table = fastepi.prcc(store).table.set_index("parameter")
    assert table.p_adjusted["dummy"] > 0.05 > table.p_adjusted["a"]
    assert table.value["dummy"] == fastepi.prcc(store.path).table.value.iloc[-1]
    assert len(fastepi.prcc(store, dummy=False).table) == 2


def test_nothing_is_left_to_explain_after_a_perfect_rank(formulas):
    values = fastepi.prcc(formulas("exp(a)", "ab", lhs(100))).table.value
    np.testing.assert_allclose(values, [1, np.nan])


def test_too_few_members(formulas):
    with pytest.raises(fastepi.FastepiError, match="n = 4 is too small"):
        fastepi.prcc(formulas("a + b", "abc", lhs(4)))
    assert "too small" in fastepi.prcc(formulas("a + b", "abc", lhs(12))).notes[0]


def test_khajanchi2021(shared, tmp_path, request):
    reference = json.loads((shared / "papers/reference/khajanchi2021.json").read_text())
    expected = pd.Series(reference["prcc_India_I_day60"]["plus_minus_0.25"])
    store = fastepi.run(
        request.config.rootpath / "studies/khajanchi2021/prcc.toml", tmp_path / "k.zarr"
    )
    found = fastepi.prcc(store).to_xarray("I_day60").prcc.to_series()[expected.index]
    # Two independent samples of 2,800: three standard errors of a difference, on Fisher's scale.
    assert np.abs(np.arctanh(found) - np.arctanh(expected)).max() < 3 * np.sqrt(2 / 2800)


def prcc_of_columns(tmp_path, **columns):
    study = fastepi.Study(
        fastepi.Model(parameters=dict.fromkeys(columns, 1)),
        design={"kind": "table", "values": columns},
        outputs={"y": "a + 2 * b + d"},
    )
    return fastepi.prcc(fastepi.run(study, tmp_path / "table.zarr"))


@pytest.mark.parametrize(
    ("derive", "named"),
    [
        (lambda a, b: a, "a, c"),
        (lambda a, b: np.exp(-a), "a, c"),
        (lambda a, b: 1 - a - b, "a, b, c"),
        (lambda a, b: a / b, "a, b, c"),
    ],
    ids=["copy", "monotone", "sum", "ratio"],
)
def test_exactly_collinear_inputs_are_named_and_undefined(tmp_path, derive, named):
    a, b, d = np.random.default_rng(0).random((3, 300))
    with pytest.warns(fastepi.FastepiWarning, match=f"y: {named} are exactly collinear"):
        table = prcc_of_columns(tmp_path, a=a, b=b, c=derive(a, b), d=d).table
    assert ", ".join(table.parameter[table.value.isna()]) == named


def test_nearly_collinear_inputs_are_named(tmp_path):
    a, b, d, noise = np.random.default_rng(0).random((4, 300))
    c = a + 0.1 * noise
    inflation = np.diag(np.linalg.inv(stats.spearmanr(np.c_[a, b, c, d]).statistic)).max()
    said = f"leave a, c little variation .collinear .* up to {inflation * 296 / 299:.0f}"
    with pytest.warns(fastepi.FastepiWarning, match=said):
        assert prcc_of_columns(tmp_path, a=a, b=b, c=c, d=d).table.value.notna().all()

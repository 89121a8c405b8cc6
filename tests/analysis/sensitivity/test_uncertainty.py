import numpy as np
import pytest
from scipy import stats

import fastepi
from fastepi.analysis.sensitivity import uncertainty as module


def test_quantiles_and_bands_are_numpys(epidemic):
    store = epidemic("lhs", 200)
    table = fastepi.uncertainty(store, quantiles=[0.05, 0.5]).table
    curve = store.dataset.curve.values
    expected = [curve.mean(0), curve.std(0, ddof=1), *np.quantile(curve, [0, 0.05, 0.5, 1], axis=0)]
    found = table.query("output == 'curve'")[["mean", "sd", "min", "5%", "50%", "max"]]
    np.testing.assert_allclose(found.T, expected, rtol=1e-12)


def test_probabilities_of_scalars_and_series(epidemic):
    store = epidemic("lhs", 200)
    data = store.dataset.compute()
    result = fastepi.uncertainty(
        store, probabilities=["peak > 2e5 and beta < 0.8", "curve > peak / 2"]
    )
    first, over_time = result.probabilities.iloc[0], result.probabilities.iloc[1:]
    count = int(((data.peak > 2e5) & (data.beta < 0.8)).sum())
    interval = stats.binomtest(count, 200).proportion_ci(method="wilson")
    assert (first.probability, first.low, first.high) == pytest.approx((count / 200, *interval))
    np.testing.assert_allclose(over_time.probability, (data.curve > data.peak / 2).mean("member"))


def test_a_sobol_store_counts_only_independent_members(formulas):
    store = formulas("a + b", "ab", {"kind": "sobol", "n": 1024})
    result = fastepi.uncertainty(store, probabilities="y < 0.5")
    assert result.table.members[0] == 2048
    assert result.probabilities.probability[0] == pytest.approx(1 / 8, abs=0.005)


def test_undefined_members_widen_a_probability(formulas):
    store = formulas("sqrt(a - 0.2)", "a", {"kind": "lhs", "n": 1000})
    with pytest.warns(fastepi.FastepiWarning) as caught:
        result = fastepi.uncertainty(store, probabilities="y > sqrt(0.4)")
    assert any("biased" in str(warning.message) for warning in caught)
    row = result.probabilities.iloc[0]
    assert result.table.members[0] == 800
    assert row.low < 0.4 and row.probability == 0.5 and row.high > 0.6


def test_a_huge_output_is_thinned_at_random(formulas, monkeypatch):
    monkeypatch.setattr(module, "_MOST_VALUES", 10_000)
    result = fastepi.uncertainty(formulas("a", "ab", {"kind": "grid", "n": 200}))
    assert result.table.members[0] == 10_000 and "at random" in result.notes[0]
    assert result.table["25%"][0] == pytest.approx(0.25, abs=0.02)


def test_a_condition_can_name_a_stratum(tmp_path):
    model = fastepi.Model(
        dimensions={"age": ["young", "75+"]},
        parameters={"k": 1},
        states={"y": {"over": "age", "value": 0}},
        equations={"y": "k * age"},
    )
    design, outputs = {"kind": "lhs", "n": 100}, {"end": "final(y)", "curve": "series(y)"}
    study = fastepi.Study(model, days=2, vary={"k": [0, 1]}, design=design, outputs=outputs)
    store = fastepi.run(study, tmp_path / "s.zarr")
    conditions = ["end > 1", "end[75+] > 1", "curve[young] > 0.5"]
    found = fastepi.uncertainty(store, probabilities=conditions).probabilities
    assert found.probability.tolist() == pytest.approx([0.5, 0.75, 0.75, 0, 0.5, 0.75])
    with pytest.raises(fastepi.InputError, match="unknown age 'yuong'; did you mean 'young'"):
        fastepi.uncertainty(store, probabilities="end[yuong] > 1")


def test_the_spread_of_huge_and_tiny_outputs(formulas):
    outputs = {"y": "a", "huge": "1e200 * a", "tiny": "1e-200 * a"}
    sd = fastepi.uncertainty(formulas(outputs, "a", {"kind": "lhs", "n": 50})).table.sd
    assert (sd / [1, 1e200, 1e-200]).tolist() == pytest.approx([sd[0]] * 3)


def test_what_is_no_sample_is_refused_by_name(tmp_path):
    model, scenarios = fastepi.Model(parameters={"a": 1}), {"more": {"set": {"a": 2}}}
    study = fastepi.Study(model, outputs={"y": "a"}, scenarios=scenarios)
    with pytest.raises(fastepi.InputError, match="got a Study"):
        fastepi.uncertainty(study)
    with pytest.raises(fastepi.InputError, match="this one has neither"):
        fastepi.uncertainty(fastepi.run(study, tmp_path / "s.zarr"))


@pytest.mark.parametrize(
    ("condition", "share"),
    [
        ("curve[10] > 5", 0.5),
        ("finite(root) > 0", 0.75),
        ("not finite(root)", 0.25),
        ("k > fixed", 0.6),
        ("member < 10", 0.1),
    ],
)
def test_probabilities_and_queries_speak_one_language(tmp_path, condition, share):
    model = fastepi.Model(parameters={"k": 1, "fixed": 0.4}, states={"y": 0}, equations={"y": "k"})
    study = fastepi.Study(
        model,
        days=10,
        vary={"k": [0, 1]},
        design={"kind": "lhs", "n": 100},
        outputs={"curve": "series(y)", "root": "sqrt(k - 0.25)"},
        analysis={"probabilities": [condition], "outputs": ["curve"]},
    )
    store = fastepi.run(study, tmp_path / "s.zarr")
    assert store.query(condition).count() == 100 * share
    assert fastepi.uncertainty(store).probabilities.probability.tolist() == [share]

import json
import tracemalloc

import numpy as np
import pytest
from SALib.analyze import sobol as salib
from SALib.sample import sobol as salib_sample
from scipy.stats import qmc

import fastepi
from fastepi import to_salib
from fastepi.analysis.sensitivity import sample
from fastepi.analysis.sensitivity.sobol import LEAST_N, _with_intervals
from fastepi.outputs.spec import OutputSpec
from fastepi_kernels.sobol_sums import SobolSums
from support.internals import changed

pytestmark = pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")


def sobol(n, **keys):
    return {"kind": "sobol", "n": n, **keys}


@pytest.mark.parametrize("keys", [{}, {"second_order": True}, {"groups": {"g": ["a", "c"]}}])
def test_rows_and_estimates_are_salibs(ishigami, keys):
    store = ishigami(sobol(512, **keys), seed=0)
    problem, x, y = to_salib(store, "y")
    second = "second_order" in keys
    np.testing.assert_allclose(
        x, salib_sample.sample(problem, 512, calc_second_order=second, seed=0)
    )
    theirs = salib.analyze(problem, y, calc_second_order=second, num_resamples=400, seed=1)
    ours = fastepi.sobol(store).to_xarray("y")
    for index in ["S1", "ST"] + ["S2"] * second:
        pick = np.triu_indices(3, 1) if index == "S2" else slice(None)
        np.testing.assert_allclose(ours[index], theirs[index][pick], rtol=0, atol=1e-10)
        half = (ours[f"{index}_high"] - ours[f"{index}_low"]) / 2
        np.testing.assert_allclose(half, theirs[f"{index}_conf"][pick], rtol=0.15)


def ishigami_case():
    v1, v2, v13 = 0.5 * (1 + 0.1 * np.pi**4 / 5) ** 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225

    def function(u):
        a, b, c = np.moveaxis(2 * np.pi * u - np.pi, -1, 0)
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    return function, np.array([[v1, v2, 0], [v1 + v13, v2, v13]]) / (v1 + v2 + v13)


def g_case():
    a = np.array([0, 1, 4.5, 9, 99, 99])
    v = 1 / (3 * (1 + a) ** 2)
    exact = np.array([v, v * np.prod(1 + v) / (1 + v)]) / (np.prod(1 + v) - 1)
    return lambda u: np.prod((np.abs(4 * u - 2) + a) / (1 + a), axis=-1), exact


def coverage(case, points, trials):
    """How often each 95% interval holds the true index, as (S1, ST) x parameters."""
    function, exact = case()
    d = exact.shape[1]
    from_b = np.vstack([np.zeros(d), np.eye(d), np.ones(d)]).astype(bool)
    samples = (points(2 * d, seed) for seed in range(trials))
    y = np.stack([function(np.where(from_b, u[:, None, d:], u[:, None, :d])) for u in samples], -1)
    sums = SobolSums(d, False, trials)
    sums.add(y - y.mean(axis=(0, 1)), np.ones((len(y), trials), bool))
    value, error = sums.indices()
    groups = {"S1": list(range(d)), "ST": list(range(d))}
    found = _with_intervals(OutputSpec("y"), groups, value, 1.96 * error)
    low, high = np.array([[e.low for e in found], [e.high for e in found]])
    return ((low <= exact[..., None]) & (exact[..., None] <= high)).mean(axis=-1)


@pytest.mark.parametrize("case", [ishigami_case, g_case])
def test_intervals_cover_at_the_nominal_rate_on_independent_points(case):
    covered = coverage(case, lambda d, seed: np.random.default_rng(seed).random((LEAST_N, d)), 1000)
    assert covered.min() > 0.92 and 0.93 < covered.mean() < 0.97


@pytest.mark.parametrize("case", [ishigami_case, g_case])
@pytest.mark.parametrize("n", [LEAST_N, 2 * LEAST_N])
def test_intervals_cover_on_sobol_points(case, n):
    covered = coverage(case, lambda d, seed: qmc.Sobol(d, seed=seed).random(n), 200)
    assert covered.min() > 0.93


def test_an_n_at_which_an_interval_covers_too_seldom_is_noted(ishigami):
    n = LEAST_N // 2
    covered = coverage(ishigami_case, lambda d, seed: qmc.Sobol(d, seed=seed).random(n), 200)
    assert covered.min() < 0.9 < covered.mean()
    assert "can be too narrow" in fastepi.sobol(ishigami(sobol(n))).notes[0]
    assert not fastepi.sobol(ishigami(sobol(LEAST_N))).notes
    assert ishigami(sobol(128, until=0.9)).members == LEAST_N * 5


def test_ishigami_converges_to_its_closed_form(ishigami):
    result = fastepi.sobol(ishigami(sobol(8192)))
    np.testing.assert_allclose(result.table.value, ishigami_case()[1].ravel(), atol=0.005)
    assert not result.notes
    early = result.convergence.query("n == 256")
    alone = fastepi.sobol(ishigami(sobol(256))).table
    np.testing.assert_allclose(early.value, alone.value, atol=1e-12)


def test_a_series_has_indices_over_time_however_it_is_read(epidemic, monkeypatch):
    store = epidemic("sobol", 256)
    problem, _, y = to_salib(store, "curve")
    whole = fastepi.sobol(store).to_xarray("curve")
    for day in (1, 17, 40):
        theirs = salib.analyze(problem, y[:, day], calc_second_order=False, num_resamples=2)
        np.testing.assert_allclose(whole.ST.sel(time=day), theirs["ST"], rtol=0, atol=1e-10)
    monkeypatch.setattr(sample, "_PIECE_VALUES", 500)
    pieces = fastepi.sobol(store).to_xarray("curve")
    np.testing.assert_allclose(pieces.to_array(), whole.to_array(), atol=1e-12)


@pytest.mark.parametrize(
    ("method", "kind", "n"),
    [
        ("sobol", "sobol", 256),
        ("prcc", "lhs", 200),
        ("morris", "morris", 12),
        ("efast", "efast", 65),
    ],
)
def test_constants_are_undefined_and_an_offset_changes_nothing(epidemic, method, kind, n):
    result = getattr(fastepi, method)(epidemic(kind, n))
    table = result.table
    constant = table.output.isin(["population", "drift"]) | (table.time == 0).fillna(False)
    assert (table.value.isna() == constant).all()
    assert any("population, drift, curve at time 0: constant" in note for note in result.notes)
    peak, shifted = (
        result.to_xarray(name).to_array().astype(float) for name in ("peak", "shifted")
    )
    np.testing.assert_allclose(shifted, peak, rtol=1e-6, atol=1e-9)


def test_rounding_is_constant_but_small_and_whole_outputs_are_not(formulas):
    outputs = {
        "fixed": "3",
        "one": "sin(a)**2 + cos(a)**2",
        "cancelled": "(exp(a) + exp(b)) - exp(a) - exp(b)",
        "tiny": "1e-200 * (a + 2 * b)",
        "huge": "1e200 * (a + 2 * b)",
        "offset": "1e9 + (a + 2 * b) / 100",
        "rare": "1e9 + (a > 0.99)",
    }
    result = fastepi.sobol(formulas(outputs, "ab", sobol(2048)))
    for name in ("fixed", "one", "cancelled"):
        assert result.to_xarray(name).to_array().isnull().all(), name
    for name in ("tiny", "huge", "offset"):
        np.testing.assert_allclose(result.to_xarray(name).S1, [0.2, 0.8], atol=0.01)
    np.testing.assert_allclose(result.to_xarray("rare").ST, [1, 0], atol=0.1)


def test_one_failed_member_costs_one_block(formulas):
    a, b = (float(x) for x in to_salib(formulas("a", "ab", sobol(1024)), "y")[1][41])
    failing = f"a + 2 * b + where(a == {a!r} and b == {b!r}, log(-a), 0)"
    store = formulas({"y": failing, "sound": "a + 2 * b"}, "ab", sobol(1024))
    problem, _, y = to_salib(store, "y")
    assert np.isnan(y).sum() == 1
    with pytest.warns(fastepi.FastepiWarning, match="^y: dropped 1 of 1,024 blocks"):
        found = fastepi.sobol(store).to_xarray("y")
    rest = np.delete(y.reshape(-1, 4), 10, axis=0).ravel()
    theirs = salib.analyze(problem, rest, calc_second_order=False, num_resamples=2)
    np.testing.assert_allclose(found.S1, theirs["S1"], rtol=0, atol=1e-10)
    np.testing.assert_allclose(found.S1, [0.2, 0.8], atol=0.01)


@pytest.mark.parametrize(
    ("method", "kind"), [("sobol", "sobol"), ("prcc", "lhs"), ("morris", "morris")]
)
def test_many_failures_are_refused(formulas, method, kind):
    analyse, design = getattr(fastepi, method), {"kind": kind, "n": 256}
    store = formulas("sqrt(a - 0.2) + b", "ab", design)
    with pytest.raises(fastepi.FastepiError, match="biased"):
        analyse(store)
    assert analyse(store, max_failed=0.9).table.value.notna().all()
    table = analyse(formulas({"y": "sqrt(a - 0.2)", "z": "a + b"}, "ab", design)).table
    assert (table.value.isna() == (table.output == "y")).all()


def test_small_n_says_so_and_nothing_is_clipped(ishigami):
    result = fastepi.sobol(ishigami(sobol(8)))
    assert "n = 8 is too small" in result.notes[0]
    assert result.table.value.min() < 0 or result.table.value.max() > 1


def test_other_designs_and_sizes_are_refused(ishigami):
    with pytest.raises(fastepi.InputError, match=r"Latin hypercube \(lhs\)"):
        fastepi.sobol(ishigami({"kind": "lhs", "n": 100}))
    with pytest.raises(fastepi.InputError, match="use 1024"):
        ishigami(sobol(1000))


def test_seed_0_is_a_seed(ishigami):
    first, again, other = (fastepi.sobol(ishigami(sobol(64), seed=s)).to_json() for s in (0, 0, 1))
    assert first == again != other


def test_until_stops_at_the_first_n_that_is_narrow_enough(ishigami, tmp_path):
    store = ishigami(sobol(128, until=0.1), store=tmp_path / "until.zarr")
    result = fastepi.sobol(store)
    steps = result.convergence
    widest = (steps.high - steps.low).groupby(steps.n).max()
    assert widest[result.n] <= 0.1 < widest[result.n // 2]
    assert result.to_json() == fastepi.sobol(ishigami(sobol(result.n))).to_json()
    assert ishigami(sobol(128, until=0.1), store=store.path).members == store.members
    assert ishigami(sobol(128, until=0.001, max_n=512)).members == 512 * 5


def test_memory_does_not_grow_with_n(formulas, monkeypatch):
    monkeypatch.setattr(sample, "_PIECE_VALUES", 2**14)
    store = formulas("a + 2 * b", "ab", sobol(2**19))
    fastepi.sobol(store)
    tracemalloc.start()
    fastepi.sobol(store)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * store.members / 2


def test_a_damaged_cache_of_points_is_ignored(tmp_path, monkeypatch):
    from fastepi.study.designs.sobol_points import generator

    monkeypatch.setenv("FASTEPI_CACHE", str(tmp_path))
    fresh = generator(4, 6, 0)
    np.testing.assert_array_equal(generator(4, 6, 0), fresh)
    (file,) = (tmp_path / "sobol").iterdir()
    file.write_bytes(file.read_bytes()[:-4] + b"oops")
    np.testing.assert_array_equal(generator(4, 6, 0), fresh)


def test_the_papers_wave_rule_matches_the_reference(shared, tmp_path, request):
    reference = json.loads((shared / "papers/reference/sardar2022.json").read_text())["sobol_MH"]
    study = fastepi.load_study(request.config.rootpath / "studies/sardar2022/waves_paper_rule.toml")
    result = fastepi.sobol(fastepi.run(changed(study, design=sobol(4096)), tmp_path / "w.zarr"))
    for ours, theirs in (("waves", "W_C"), ("per_wave", "A_W")):
        expected = reference["results"]["constant"]["raw"][theirs]
        found = result.to_xarray(ours).ST.sel(parameter=reference["names"])
        np.testing.assert_array_less(np.abs(found - expected["ST"]), expected["ST_conf"])

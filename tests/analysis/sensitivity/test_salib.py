import json

import numpy as np
import pytest
from SALib.analyze import delta, fast, morris, pawn
from SALib.sample import fast_sampler
from SALib.sample import morris as morris_sample
from SALib.sample import sobol as sobol_sample
from SALib.util import read_param_file

import fastepi
from fastepi import to_salib

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("keys", [{}, {"groups": {"g": ["a", "c"]}}, {"candidates": 20}])
def test_morris_is_salibs(ishigami, keys):
    store = ishigami({"kind": "morris", "n": 12, "levels": 6, **keys}, seed=0)
    problem, x, y = to_salib(store, "y")
    drawn, chosen = (20, 12) if "candidates" in keys else (12, None)
    np.testing.assert_allclose(
        x, morris_sample.sample(problem, drawn, 6, chosen, seed=0), atol=1e-12
    )
    theirs, ours = morris.analyze(problem, x, y, num_levels=6), fastepi.morris(store).to_xarray("y")
    for index in ["mu_star", "sigma"] + ["mu"] * ("groups" not in keys):
        np.testing.assert_allclose(ours[index], theirs[index], atol=1e-10)


def test_morris_effects_of_a_plane_with_an_unbounded_parameter(formulas):
    vary = {"a": [0, 10], "b": {"normal": {"mean": 0, "sd": 1}}, "c": [0, 1]}
    found = fastepi.morris(formulas("b - 2 * a", vary, {"kind": "morris", "n": 10})).to_xarray("y")
    np.testing.assert_allclose(found.mu.sel(parameter=["a", "c"]), [-20, 0], atol=1e-12)
    assert 1 < found.mu_star.sel(parameter="b") < 5


def test_efast_is_salibs_and_repeats_give_intervals(ishigami):
    store = ishigami({"kind": "efast", "n": 513}, seed=0)
    problem, x, y = to_salib(store, "y")
    np.testing.assert_allclose(x, fast_sampler.sample(problem, 513, seed=0), atol=1e-12)
    theirs, ours = fast.analyze(problem, y, num_resamples=2), fastepi.efast(store).table
    np.testing.assert_allclose(ours.value, theirs["S1"] + theirs["ST"], atol=1e-10)
    assert ours.low.isna().all()
    table = fastepi.efast(ishigami({"kind": "efast", "n": 513, "repeats": 5})).table
    assert ((table.low < table.value) & (table.value < table.high)).all()
    np.testing.assert_allclose(table.value, [0.314, 0.442, 0, 0.558, 0.442, 0.244], atol=0.05)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"kind": "efast", "n": 64}, "use 129"),
        ({"kind": "morris", "n": 10, "levels": 5}, "use 6"),
        ({"kind": "morris", "n": 10, "candidates": 5}, "must be more"),
        ({"kind": "morris", "n": 10**8}, "over the limit"),
    ],
)
def test_bad_designs(ishigami, design, message):
    with pytest.raises(fastepi.InputError, match=message):
        ishigami(design)


def test_pawn_and_delta_are_salibs(ishigami):
    store = ishigami({"kind": "lhs", "n": 600}, seed=0)
    problem, x, y = to_salib(store, "y")
    theirs, ours = pawn.analyze(problem, x, y), fastepi.pawn(store).to_xarray("y")
    np.testing.assert_allclose([ours.pawn, ours.pawn_max], [theirs["median"], theirs["maximum"]])
    theirs = delta.analyze(problem, x, y, num_resamples=5, seed=1)
    ours = fastepi.delta(store, resamples=5)
    # SALib starts from a resample of its own, so the two agree only within sampling error.
    np.testing.assert_allclose(
        ours.table.value, theirs.get("delta_raw", theirs.get("delta")), atol=0.08
    )
    assert ours.to_json() == fastepi.delta(store, resamples=5).to_json()


def test_delta_is_not_lost_on_a_skewed_output(formulas):
    normal = {"normal": {"mean": 0, "sd": 1}}
    outputs = {"y": "a + 2 * b", "skewed": "exp(3 * y)"}
    store = formulas(outputs, {"a": normal, "b": normal}, {"kind": "lhs", "n": 600})
    result = fastepi.delta(store, resamples=5)
    np.testing.assert_allclose(
        result.to_xarray("skewed").delta, result.to_xarray("y").delta, atol=0.03
    )


def test_given_data_methods_follow_a_series_on_chosen_days(epidemic):
    store = epidemic("lhs", 200)
    problem, x, y = to_salib(store, "curve")
    found = fastepi.pawn(store, outputs="curve", times=[0, 25]).to_xarray("curve").pawn
    assert found.sel(time=0).isnull().all()
    np.testing.assert_allclose(found.sel(time=25), pawn.analyze(problem, x, y[:, 25])["median"])
    with pytest.raises(fastepi.InputError, match="no day 41"):
        fastepi.pawn(store, times=[41])


def run_problem(vary, path):
    model = fastepi.Model(parameters=dict.fromkeys("abcdef", 1))
    study = fastepi.Study(
        model, vary=vary, design={"kind": "sobol", "n": 16}, outputs={"y": "a * b"}
    )
    return fastepi.run(study, path)


def test_a_problem_dictionary_gives_salibs_sample(tmp_path):
    problem = {
        "num_vars": 6,
        "names": list("abcdef"),
        "bounds": [[0, 2], [0.1, 10], [1, 2], [0, 3, 1, 2], [0, 0.5], [1, 5, 0.25]],
        "dists": ["unif", "logunif", "norm", "truncnorm", "lognorm", "triang"],
        "groups": ["g", "b", "g", "d", "h", "h"],
    }
    exported, x, _ = to_salib(run_problem(problem, tmp_path / "s.zarr"), "y")
    assert exported == problem
    np.testing.assert_allclose(x, sobol_sample.sample(problem, 16, calc_second_order=False, seed=1))


def test_a_parameter_file_goes_in_and_comes_out(tmp_path, cli):
    file = tmp_path / "parameters.txt"
    file.write_text("# name, low, high\na,0,2,g\nb,0.1,10,NA,logunif\n\nc 1 2 g\n")
    store = run_problem(file, tmp_path / "s.zarr")
    assert cli("export", store.path, "out").returncode == 0
    problem, x, y = to_salib(store, "y")
    assert problem["groups"] == ["g", "b", "g"] and problem["dists"][1] == "logunif"
    assert read_param_file("out/problem.txt") == problem
    assert json.loads((tmp_path / "out/problem.json").read_text()) == problem
    np.testing.assert_array_equal(np.loadtxt("out/X.txt"), x)
    np.testing.assert_array_equal(np.loadtxt("out/Y_y.txt"), y)
    assert cli("export", store.path, "out").returncode == 2
    file.write_text("a 0 1\nb zero 1\n")
    with pytest.raises(fastepi.InputError, match=r"parameters\.txt: line 2: expected name"):
        run_problem(file, tmp_path / "t.zarr")


def test_an_export_says_by_how_much_salibs_morris_effects_fall_short(tmp_path):
    vary = {"beta": {"beta": {"a": 1, "b": 1}}, "gamma": [0, 1]}
    keys = {"design": {"kind": "morris", "n": 10}, "outputs": {"y": "beta + gamma"}}
    store = fastepi.run(fastepi.Study("sir", vary=vary, **keys), tmp_path / "s.zarr", workers=1)
    with pytest.warns(fastepi.FastepiWarning, match="times 0.75 for beta;"):
        exported = to_salib(store, "y")
    np.testing.assert_allclose(morris.analyze(*exported)["mu_star"], [0.75, 1])
    np.testing.assert_allclose(fastepi.morris(store).table.value[:2], [1, 1])

import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from scipy.integrate import solve_ivp

import fastepi
from fastepi import InputError
from fastepi.api.front import inner
from fastepi.compiler import cache
from fastepi.ensemble.run import job, planning
from fastepi.outputs.spec import OutputSpec
from fastepi.store.layout import Layout, choose_chunk_members
from support.internals import changed
from support.stores import files, make_study, run

VERSION_1 = Path(__file__).parent / "version1.zarr"
AGES = {
    "dimensions": {"age": ["young", "old"]},
    "parameters": {"rate": {"over": "age", "value": [0.1, 0.2]}},
    "states": {"y": {"over": "age", "value": 1}},
    "flows": {"decay": {"from": "y", "rate": "rate * y"}},
}


@pytest.mark.parametrize("consolidated", [None, False])
def test_plain_xarray_reads_what_was_computed(tmp_path, consolidated):
    study = make_study(tmp_path, 700)
    store = run(study, tmp_path / "s")
    with warnings.catch_warnings(action="error"):
        plain = xr.open_zarr(tmp_path / "s", consolidated=consolidated).load()
    assert set(plain.variables) == {"beta", "gamma", "cases", "top", "curve", "status", "time"}
    assert plain.curve.dims == ("member", "time")
    assert plain.attrs["format_version"] == 1
    assert plain.attrs["rtol"] == 1e-6
    assert plain.attrs["versions"]["numpy"] == np.__version__
    assert not plain.status.any()
    xr.testing.assert_equal(plain, store.dataset)
    last = plain.isel(member=-1)
    beta, gamma = float(last.beta), float(last.gamma)

    def rates(t, y):
        return [-beta * y[0] * y[1] / 1000, beta * y[0] * y[1] / 1000 - gamma * y[1]]

    exact = solve_ivp(rates, (0, 40), [999, 1], t_eval=range(41), rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(last.curve, exact.y[1], rtol=2e-5)
    for start, stop in [(0, 700), (3, 4), (511, 513), (512, None), (9, 9), (100, 5000)]:
        np.testing.assert_array_equal(
            inner(store).read("curve", start, stop), plain.curve[start:stop]
        )


@pytest.mark.parametrize("kind", ["lhs", "sobol"])
def test_outputs_are_bit_identical_with_any_worker_count_or_chunk_size(tmp_path, monkeypatch, kind):
    study = make_study(tmp_path, 256, kind)
    run(study, tmp_path / "one", workers=1)
    run(study, tmp_path / "five", workers=5)
    assert files(tmp_path / "one") == files(tmp_path / "five")
    first = fastepi.open_store(tmp_path / "one")
    for size, piece in [(37, 32), (100, 1)]:
        monkeypatch.setattr(planning, "choose_chunk_members", lambda *_, size=size, **__: size)
        monkeypatch.setattr(job, "_LARGEST_PIECE", piece)
        other = run(study, tmp_path / str(size), workers=3)
        assert inner(other).chunk_members == size
        for name in [*first.parameters, *first.outputs, "status"]:
            assert inner(other).read(name).tobytes() == inner(first).read(name).tobytes()


def test_progress_rises_from_nothing_to_every_member(tmp_path):
    seen = []
    run(make_study(tmp_path), tmp_path / "s", progress=lambda *call: seen.append(call))
    done = [call[1] for call in seen]
    assert (seen[0], seen[-1]) == (("members", 0, 3000), ("members", 3000, 3000))
    assert done == sorted(set(done))
    assert len(done) > 4


def test_strata_scenarios_and_tiny_values_are_kept(tmp_path):
    study = fastepi.Study(
        fastepi.Model(**AGES),
        days=200,
        vary={"rate[old]": [0.5, 1]},
        design={"kind": "lhs", "n": 5},
        outputs={"left": "series(y)", "end": "final(y)"},
        scenarios={"slow": {"set": {"rate[young]": 0.05}}},
    )
    kernels = len(cache._kernels)
    run(study, tmp_path / "s")
    assert len(cache._kernels) <= kernels + 1
    plain, store = xr.open_zarr(tmp_path / "s").load(), fastepi.open_store(tmp_path / "s")
    assert plain.left.dims == ("member", "scenario", "age", "time")
    old = plain.left.sel(scenario="baseline", age="old", time=200)
    np.testing.assert_allclose(old, np.exp(-200 * plain["rate[old]"]), rtol=1e-3)
    assert (old < 1e-45).all()
    assert inner(store).spec("end") == OutputSpec(
        "end", {"scenario": ["baseline", "slow"], "age": ["young", "old"]}
    )
    table = store.query("rate[old] > 0.7 and end['slow', young] > 0", "end[slow]").to_pandas()
    assert list(table) == ["end[slow,young]", "end[slow,old]"]
    np.testing.assert_allclose(table["end[slow,young]"], [np.exp(-10)] * 3, rtol=1e-4)
    np.testing.assert_allclose(store.simulate([3]).y, plain.left[[3]], rtol=1e-4)
    bands = store.query().bands("left", [0.5]).set_index(["scenario", "age", "time"])
    assert bands.loc[("baseline", "old", 200), "50%"] == np.median(old)


def test_a_tables_rows_are_variables_and_not_attributes(tmp_path):
    rows = np.random.default_rng(1).uniform(0.1, 1, (2, 2000))

    def study():
        values = {"beta": rows[0], "gamma": rows[1]}
        return make_study(tmp_path, vary=None, design={"kind": "table", "values": values})

    run(study(), tmp_path / "s")
    assert (tmp_path / "s/zarr.json").stat().st_size < 20_000
    store = fastepi.open_store(tmp_path / "s")
    np.testing.assert_array_equal(inner(store.study).design.rows(0, 2000), rows.T)
    before = files(tmp_path / "s")
    run(store.study, tmp_path / "s")
    assert files(tmp_path / "s") == before
    rows[1, -1] += 1e-12
    with pytest.raises(InputError, match=r"different study.*its rows"):
        run(study(), tmp_path / "s")


def test_failures_and_non_finite_outputs_are_counted(tmp_path):
    model = fastepi.Model(parameters={"a": 1}, states={"y": 1}, equations={"y": "sqrt(a) * y"})
    a = np.tile([1.0, -2.0, 0.0, 0.5], 300)
    outputs = {"end": "final(y)", "ratio": "1 / a"}
    design = {"kind": "table", "values": {"a": a}}
    run(fastepi.Study(model, days=2, design=design, outputs=outputs), tmp_path / "s")
    store = fastepi.open_store(tmp_path / "s")
    (row,) = store.failures.to_dict("records")
    assert (row["status"], row["count"], row["member"], row["a"]) == (2, 300, 1, -2.0)
    assert np.isnan(inner(store).read("end")[1::4]).all()
    failed, non_finite = inner(store).failure_notes()
    assert "300 of 1,200 members failed" in failed
    assert "undefined" in failed
    assert "member 1, with a = -2.0" in failed
    assert "300 successful members have a non-finite output: ratio in 300" in non_finite
    assert store.query("not finite(ratio)").count() == 600
    assert store.query(columns="end").summary()["count"].item() == 900
    with pytest.warns(fastepi.FastepiWarning, match="1 of 2 members failed.*member 1"):
        assert store.simulate([0, 1]).status.values.tolist() == [0, 2]


def test_solver_error_has_the_size_of_the_true_error(tmp_path):
    model = fastepi.Model(parameters={"a": 1}, states={"y": 1}, equations={"y": "-a * y"})
    outputs = {"end": "final(y)", "noise": "(a + 1) - 1 - a"}
    design = {"kind": "lhs", "n": 128}
    study = fastepi.Study(model, days=5, vary={"a": [0.1, 1]}, design=design, outputs=outputs)
    store = run(study, tmp_path / "s")
    true = np.sqrt(np.mean((inner(store).read("end") - np.exp(-5 * inner(store).read("a"))) ** 2))
    assert inner(store).solver_error("end") == pytest.approx(true, rel=0.2)
    assert inner(store).solver_error("noise") > 0.5 * inner(store).read("noise").std() > 0


def test_names_that_a_disk_cannot_tell_apart_are_refused(tmp_path, monkeypatch):
    study = make_study(tmp_path, 4, outputs={"Beta": "2 * beta"})
    monkeypatch.setattr(planning, "_ignores_case", lambda folder: True)
    with pytest.raises(InputError, match="'beta' and 'Beta'"):
        run(study, tmp_path / "s")


def test_large_studies_make_few_files_and_small_chunks():
    scalars = {name: OutputSpec(name) for name in "xyz"}
    for members in (10**7, 9 * 2**20, 9 * 16):
        size = choose_chunk_members(Layout(members, 1, list("abcdefg"), scalars), 3392, True)
        assert -(-max(members, 10**7) // size) * 12 < 4900  # also once extended
    series = Layout(10**9, 1, ["a"], {"x": OutputSpec("x", {"time": range(425)})})
    assert choose_chunk_members(series, 3392, False) * series.member_bytes <= 2**25


def test_a_study_too_large_for_the_disk_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"need up to .* TB, but the disk has"):
        run(make_study(tmp_path, 10**10, days=100_000), tmp_path / "s")
    assert not (tmp_path / "s").exists()


def test_a_version_1_store_is_read_and_extended(tmp_path):
    path = shutil.copytree(VERSION_1, tmp_path / "s")
    store = fastepi.open_store(path)
    inner(store).require_complete()
    exact = np.exp(-np.outer(inner(store).read("a"), range(4))) * inner(store).read("y")[:, None]
    np.testing.assert_allclose(inner(store).read("curve"), exact, rtol=1e-5)
    np.testing.assert_allclose(store.simulate(range(16)).y, exact, rtol=1e-5)
    with warnings.catch_warnings(action="ignore"):  # of other library versions
        longer = run(changed(store.study, design={"kind": "sobol", "n": 8}), path)
    np.testing.assert_array_equal(inner(longer).read("curve")[:16], inner(store).read("curve"))
    assert longer.completed == 32


def edited(tmp_path, change):
    path = shutil.copytree(VERSION_1, tmp_path / "s")
    root = json.loads((path / "zarr.json").read_text())
    change(root["attributes"])
    (path / "zarr.json").write_text(json.dumps(root))
    return path


def test_a_newer_format_is_refused(tmp_path):
    path = edited(tmp_path, lambda attributes: attributes.update(format_version=2))
    for attempt in (fastepi.open_store, lambda path: run(make_study(tmp_path), path)):
        with pytest.raises(InputError, match=r"format version 2.*newer fastepi"):
            attempt(path)


@pytest.mark.parametrize(
    "change",
    [{"parameters": ["../a"]}, {"chunk_members": 10**10}, {"members": "9"}, {"study": 3}],
)
def test_a_senseless_description_is_refused(tmp_path, change):
    with pytest.raises(InputError, match="description is damaged"):
        fastepi.open_store(edited(tmp_path, lambda attributes: attributes.update(change)))


def test_a_store_runs_no_code(tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    path = edited(tmp_path, lambda attributes: attributes["model"]["equations"].update(y=code))
    with pytest.raises(InputError):
        fastepi.open_store(path).simulate(0)
    assert not (tmp_path / "ran").exists()


def test_other_software_is_noticed_before_members_are_added(tmp_path):
    def change(attributes):
        attributes["versions"]["scipy"] = "0.1"
        attributes["first_members"][0][0] += 0.01

    path = edited(tmp_path, change)
    longer = changed(fastepi.open_store(path).study, design={"kind": "sobol", "n": 8})
    with pytest.raises(InputError, match=r"no longer gives the stored members.*scipy 0\.1"):
        run(longer, path)


def test_someone_elses_zarr_is_no_store(tmp_path):
    zarr.create_group(tmp_path / "s")
    with pytest.raises(InputError, match="not a fastepi store"):
        fastepi.open_store(tmp_path / "s")


def test_a_local_run_loads_no_heavy_library(tmp_path):
    make_study(tmp_path, 10)
    script = (
        "import sys, fastepi;"
        "fastepi.run('study.toml', 's');"
        "print({'xarray', 'pandas', 'distributed', 'zarr'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.strip() == b"set()", done.stderr

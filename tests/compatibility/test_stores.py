"""Stores written by the first release open whole, resume and extend, and equal today's.

`release/stores/NAME.zip` is the store of `studies/NAME.toml`; `make_samples.py` says how they were
made.
"""

import json
import tomllib

import pytest

import fastepi
from compatibility.comparing import (
    ROUNDED_STORES,
    assert_all_kept,
    assert_same_members,
    read_plainly,
)
from compatibility.surface import RELEASE, STUDIES, command, json_keys, unpack

STORES = sorted(path.stem for path in (RELEASE / "stores").glob("*.zip"))
FITS = [name for name in STORES if name.startswith("fit")]
DESIGNS = [name for name in STORES if name not in FITS]

# Among them is the warning that other versions began the store.
pytestmark = pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")


@pytest.mark.parametrize("name", STORES)
def test_opens_whole(tmp_path, name):
    path = unpack(name, tmp_path)
    then, store = read_plainly(path), fastepi.open_store(path)
    facts = json.loads(command("info", path, "--json")[0])
    assert facts["complete"] and facts["verified"] and not facts["damaged"]
    assert store.completed == store.members == store.query().count() == then.sizes["member"]
    assert list(store.parameters) == then.attrs["parameters"]
    assert list(store.outputs) == list(store.study.outputs) == list(then.attrs["outputs"])
    assert store.dataset.equals(then)


@pytest.mark.parametrize("name", ["sobol", "strata", "scenarios", "fit"])
def test_simulates_a_member_again_and_is_analysed(tmp_path, name):
    store = fastepi.open_store(path := unpack(name, tmp_path))
    again = store.simulate([1, 2], store.study.outputs)
    assert_same_members(read_plainly(path)[list(store.outputs)].isel(member=[1, 2]), again)
    assert len(fastepi.analyze(store).table)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_fresh_run_gives_the_same_store(runs, tmp_path, name):
    then, now = read_plainly(unpack(name, tmp_path)), read_plainly(runs.store(name))
    assert_same_members(then, now, exact=name not in ROUNDED_STORES)
    assert_all_kept(json_keys(then.attrs), json_keys(now.attrs))
    for key in ("id", "format_version", "chunk_members", "study", "model", "values", "rtol"):
        assert now.attrs[key] == then.attrs[key], key


@pytest.mark.parametrize("name", STORES)
def test_resumes(tmp_path, name):
    path = unpack(name, tmp_path)
    then = read_plainly(path)
    # A fit's draws are a table design, which only the store itself still has.
    study = fastepi.open_store(path).study if name in FITS else STUDIES[name]
    last = (then.sizes["member"] - 1) // then.attrs["chunk_members"]
    (path / f"status/records/{last}").unlink()
    (path / f"status/c/{last}").unlink()
    kept = {file: file.stat().st_mtime_ns for file in path.glob("status/records/*")}
    assert fastepi.open_store(path).completed == last * then.attrs["chunk_members"]

    store = fastepi.run(study, path)
    assert store.completed == store.members
    assert store.dataset.attrs["id"] == then.attrs["id"]
    assert_same_members(then, store.dataset, exact=name not in ROUNDED_STORES)
    assert {file: file.stat().st_mtime_ns for file in kept} == kept


@pytest.mark.parametrize("name", ["sobol", "sobol_chunks", "strata", "scenarios"])
def test_extends(tmp_path, monkeypatch, name):
    path = unpack(name, tmp_path)
    then = read_plainly(path)
    keys = tomllib.loads(STUDIES[name].read_text("utf-8"))
    keys["design"]["n"] *= 2
    monkeypatch.chdir(STUDIES[name].parent)
    study = fastepi.Study(**keys)

    extended = fastepi.run(study, path).dataset
    assert extended.attrs["id"] == then.attrs["id"]
    assert extended.sizes["member"] == 2 * then.sizes["member"]
    assert_same_members(then, extended.isel(member=slice(then.sizes["member"])))
    assert_same_members(fastepi.run(study, tmp_path / "fresh.zarr").dataset, extended)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_knows_its_own_draws(tmp_path, name):
    """The same fit replaces its store with no `overwrite`, and any other is refused."""
    path = unpack(name, tmp_path)
    then = read_plainly(path)
    with pytest.raises(fastepi.InputError):
        fastepi.fit(STUDIES[name], store=path, seed=2)
    now = fastepi.fit(STUDIES[name], store=path).store.dataset
    assert {n: v.dims for n, v in now.items()} == {n: v.dims for n, v in then.items()}


def test_a_report_knows_a_fits_draws(tmp_path):
    assert command("report", unpack("fit", tmp_path))[0].strip().endswith("fit-draws.html")

import itertools
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fastepi
from fastepi import FastepiError, FastepiWarning, InputError
from fastepi.api.front import inner
from fastepi.outputs.ode import OdeEvaluator
from support.internals import changed
from support.stores import (
    MODEL,
    assert_untouched,
    files,
    finished_files,
    forked,
    make_study,
    outcome_in_child,
    run,
    run_partly,
    wait_for,
    write_study,
)


@pytest.fixture
def counted(monkeypatch):
    """The sizes of the batches that are integrated."""
    sizes, original = [], OdeEvaluator.__call__
    monkeypatch.setattr(
        OdeEvaluator,
        "__call__",
        lambda self, rows, members: sizes.append(len(rows)) or original(self, rows, members),
    )
    return sizes


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    study = make_study(folder)
    run(study, folder / "s")
    return study, folder / "s"


def test_kill_9_at_random_moments(tmp_path):
    study = make_study(tmp_path, 60_000)
    run(study, tmp_path / "whole")
    path, chance, partly_done = tmp_path / "s", random.Random(1), 0
    for attempt in itertools.count():
        before = finished_files(path)
        process = forked(lambda: run(study, path))
        if attempt % 2:  # some kills must come late, however busy the machine is
            wait_for(lambda: len(finished_files(path)) > len(before) or not process.is_alive())  # noqa: B023
        time.sleep(chance.uniform(0, 0.03))
        process.kill()
        process.join()
        assert_untouched(before, path)
        if process.exitcode == 0:
            break
        assert process.exitcode == -signal.SIGKILL
        partly_done += 0 < len(list(path.glob("status/records/*"))) < 30
    assert partly_done
    assert files(path) == files(tmp_path / "whole")


@pytest.mark.parametrize("task", ["create", "extend", "overwrite"])
def test_death_before_each_file_lands(tmp_path, task):
    study = make_study(tmp_path, 8, "sobol", outputs={"curve": "series(I)"})
    shorter = changed(study, design={"kind": "sobol", "n": 2})
    run(study, tmp_path / "whole")
    run(shorter if task == "extend" else changed(shorter, seed=2), tmp_path / "earlier")
    for step in itertools.count():
        path = tmp_path / str(step)
        if task != "create":
            shutil.copytree(tmp_path / "earlier", path)

        def doomed(path=path, step=step):
            calls, rename = itertools.count(), os.replace
            os.replace = lambda *a: os._exit(9) if next(calls) == step else rename(*a)
            run(study, path, overwrite=task == "overwrite")

        process = forked(doomed)
        process.join()
        if task == "extend":
            survey = inner(fastepi.open_store(path)).verified()
            assert survey.completed >= 8
            assert not survey.damage
        run(study, path)
        assert files(path) == files(tmp_path / "whole")
        if process.exitcode == 0:
            break
    assert step > 8


def test_the_command_survives_ctrl_c_and_refuses_a_second_run(tmp_path, cli):
    text = write_study(tmp_path, 40_000).read_text() + "[solver]\nmax_step = 0.02\n"
    (tmp_path / "study.toml").write_text(text)
    path = tmp_path / "study.zarr"
    command = [sys.executable, "-m", "fastepi", "run", "study.toml", "--no-report", "--workers=1"]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    try:
        wait_for(lambda: finished_files(path) or process.poll() is not None)
        process.send_signal(signal.SIGSTOP)
        for more in ([], ["--overwrite"]):
            second = cli("run", "study.toml", *more)
            assert second.returncode == 2
            assert "in use by another run" in second.stderr
        process.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGCONT)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert process.returncode not in (0, 2)
    assert 0 < fastepi.open_store(path).completed < 40_000
    before = finished_files(path)
    assert cli("run", "study.toml", "--no-report").returncode == 0
    assert_untouched(before, path)
    run(fastepi.load_study("study.toml"), tmp_path / "whole")
    assert files(path) == files(tmp_path / "whole")


def test_a_disk_that_fills(tmp_path, undisturbed, counted):
    study, whole = undisturbed

    def fill_disk(what, done, total):
        if done >= 1024:
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    error = outcome_in_child(lambda: run(study, tmp_path / "s", workers=1, progress=fill_disk))
    assert type(error) is FastepiError
    assert "cannot be written: File too large" in str(error)
    assert not list((tmp_path / "s").rglob("*.partial"))
    run(study, tmp_path / "s")
    assert sum(counted) == 3000 - 1024
    assert files(tmp_path / "s") == files(whole)


def test_a_read_only_disk(undisturbed):
    study, whole = undisturbed
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_partly(study, folder / "part", 1024)
        shutil.copytree(whole, folder / "whole")

        def allow(mode):
            for path in [folder, *folder.rglob("*")]:
                path.chmod(mode)

        def unprivileged(store):
            if os.geteuid() == 0:
                os.setuid(65534)
            return run(study, folder / store).completed

        allow(0o555)
        for store in ("part", "new"):
            error = outcome_in_child(lambda store=store: unprivileged(store))
            assert "cannot be written: Permission denied" in str(error)
        assert outcome_in_child(lambda: unprivileged("whole")) == 3000
        allow(0o755)
        run(study, folder / "part")
        assert files(folder / "part") == files(whole)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


HARM = {
    "deleted": Path.unlink,
    "emptied": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-5]),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "flipped": flip_a_bit,
    "swapped": lambda path: shutil.copy(
        str(path).replace("/c/2", "/c/5").replace("s/2", "s/5"), path
    ),
}


@pytest.mark.filterwarnings("ignore:.*repairing")
@pytest.mark.parametrize("key", ["cases/c/2", "curve/c/2/0", "status/c/2", "status/records/2"])
@pytest.mark.parametrize("harm", HARM)
def test_damage_is_named_and_repaired(tmp_path, undisturbed, counted, key, harm):
    study, whole = undisturbed
    path = shutil.copytree(whole, tmp_path / "s")
    HARM[harm](path / key)
    with pytest.raises(InputError, match=key):
        inner(fastepi.open_store(path)).require_complete()
    run(study, path)
    assert sum(counted) == 512
    assert files(path) == files(whole)


def test_lost_labels_are_named_and_repaired(tmp_path, undisturbed, counted):
    study, whole = undisturbed
    path = shutil.copytree(whole, tmp_path / "s")
    (path / "time/c/0").unlink()
    with pytest.raises(InputError, match="time/c/0"):
        inner(fastepi.open_store(path)).require_complete()
    with pytest.warns(FastepiWarning, match="repairing"):
        run(study, path)
    assert not counted
    assert files(path) == files(whole)


def test_no_reader_takes_damage_for_data(tmp_path, undisturbed, cli):
    study, whole = undisturbed
    path = shutil.copytree(whole, tmp_path / "s")
    (path / "cases/c/2").unlink()
    for command in (["analyze"], ["query", "--columns", "cases"], ["info"]):
        done = cli(*command, path)
        assert done.returncode == 2
        assert "cases/c/2: damaged chunk 2 (members 1,024 to 1,535)" in done.stdout + done.stderr
    with pytest.raises(InputError, match="cases/c/2"):
        fastepi.open_store(path).dataset.cases.mean().compute()
    assert np.isnan(xr.open_zarr(path).cases[1024:1536]).all()
    flip_a_bit(path / "top/c/0")
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(path).top.load()
    shutil.rmtree(path / "curve")
    (path / "beta/zarr.json").write_text("{")
    with pytest.warns(FastepiWarning, match="repairing 6 damaged"):
        run(study, path)
    assert files(path) == files(whole)


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ({"seed": 2}, "seed"),
        ({"days": 41}, "days"),
        ({"set": {"size": 999}}, "set.size"),
        ({"vary": {"beta": [0.1, 2], "gamma": [0.05, 0.3]}}, "vary.beta"),
        ({"vary": {"gamma": [0.05, 0.3], "beta": [0.1, 1]}}, "order of"),
        ({"design": {"kind": "lhs", "n": 6000}}, "design.n"),
        ({"outputs": {"cases": "total(recovery)"}}, "outputs.cases"),
        ({"solver": {"rtol": 1e-5}}, "solver.rtol"),
    ],
)
def test_another_study_is_refused(undisturbed, change, place):
    study, whole = undisturbed
    before = files(whole)
    with pytest.raises(InputError, match=f"different study.*{place}.*--overwrite"):
        run(changed(study, **change), whole)
    assert files(whole) == before


def test_only_what_changes_numbers_makes_another_study(tmp_path, undisturbed, counted):
    path = shutil.copytree(undisturbed[1], tmp_path / "s")
    idle = {"title": "New", "seed": 1, "solver": {"rtol": 1e-6}, "analysis": {"confidence": 0.9}}
    file = write_study(tmp_path)
    (tmp_path / "sir.toml").write_text(MODEL.replace("recovery rate", "per day"))
    run(changed(fastepi.load_study(file), **idle), path)
    assert not counted
    assert fastepi.open_store(path).study.title == "New"
    (tmp_path / "sir.toml").write_text(MODEL.replace("gamma * I", "2 * gamma * I"))
    with pytest.raises(InputError, match=r"model\.flows\.recovery\.rate"):
        run(fastepi.load_study(file), path)


@pytest.mark.parametrize("key", ["s/thesis.txt", "s/status/thesis.txt", "s"])
def test_what_is_no_store_needs_overwrite(tmp_path, undisturbed, key):
    study, whole = undisturbed
    (tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / key).write_text("precious")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(InputError, match=r"not a fastepi store.*--overwrite"):
        run(study, tmp_path / "s")
    assert sorted(tmp_path.rglob("*")) == before
    run(study, tmp_path / "s", overwrite=True)
    assert files(tmp_path / "s") == files(whole)


def test_overwrite_spares_the_study_file(tmp_path):
    study = make_study(tmp_path)
    for path in (tmp_path, tmp_path / "study.toml", tmp_path / "sir.toml"):
        with pytest.raises(InputError, match="would delete the"):
            run(study, path, overwrite=True)
    assert set(files(tmp_path)) == {"study.toml", "sir.toml"}


def test_raising_n_extends_a_sobol_store(tmp_path, counted):
    path = tmp_path / "s"
    run(make_study(tmp_path, 4096, "sobol"), tmp_path / "whole")
    run(make_study(tmp_path, 2, "sobol"), path)
    for before, n in itertools.pairwise([2, 256, 2048, 4096]):
        counted.clear()
        assert run(make_study(tmp_path, n, "sobol"), path).completed == 4 * n
        assert sum(counted) == 4 * (n - before)
    assert files(path) == files(tmp_path / "whole")
    with pytest.raises(InputError, match="already holds this study with n = 4096"):
        run(make_study(tmp_path, 256, "sobol"), path)
    assert files(path) == files(tmp_path / "whole")
    until = {"kind": "sobol", "n": 256, "until": 0.1, "max_n": 512}
    assert run(make_study(tmp_path, design=until), path).members == 4 * 4096
    assert inner(fastepi.open_store(path).study).design.n == 4096

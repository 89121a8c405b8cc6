"""A real scheduler, workers and S3 server, all on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import fsspec
import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client

import fastepi
from fastepi import FastepiError, FastepiWarning, InputError
from fastepi.api.front import inner
from fastepi.ensemble.run import cluster as cluster_module
from fastepi.store import lock
from fastepi.store.folder import open_folder
from support.internals import changed
from support.stores import files, make_study, run, run_partly, wait_for, write_study

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def s3():
    from moto.server import ThreadedMotoServer

    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        for name, value in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": "127.0.0.1",
        }.items():
            patch.setenv(name, value)
        bucket = fsspec.filesystem("s3")
        bucket.mkdir("bucket")
        yield bucket
        type(bucket).clear_instance_cache()
        server.stop()


@pytest.fixture(scope="module")
def cluster(s3, tmp_path_factory):
    folder, processes = tmp_path_factory.mktemp("cluster"), []

    def start(*arguments):
        own = folder / str(len(processes))
        own.mkdir()
        with (own / "log").open("w") as log:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            env = os.environ | {"FASTEPI_CACHE": str(own / "cache")}
            processes.append(subprocess.Popen(command, cwd=own, env=env, stdout=log, stderr=log))

    try:
        file = folder / "scheduler.json"
        start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", ".")
        with Client(address, set_as_default=False, timeout=60) as client:
            client.wait_for_workers(2, timeout=120)
            yield SimpleNamespace(
                client=client, address=address, processes=processes, folder=folder
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_everything_listens_on_loopback(cluster):
    for process in cluster.processes:
        connections = psutil.Process(process.pid).net_connections()
        assert {c.laddr.ip for c in connections if c.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize("kind", ["lhs", "table"])
def test_a_cluster_writes_the_same_files(cluster, tmp_path, monkeypatch, kind):
    table = {"kind": "table", "values": {"beta": np.linspace(0.1, 1, 20_000)}}
    study = make_study(
        tmp_path, 20_000, **{"vary": None, "design": table} if kind == "table" else {}
    )
    for name in ("sir.toml", "study.toml"):
        (tmp_path / name).unlink()
    submit, tasks, done, in_flight = cluster.client.map, [], [], []

    def watched(function, *arguments, **options):
        tasks.extend(len(json.dumps(task)) for task in zip(*arguments, strict=True))
        in_flight.append(len(tasks) - len(done[1:]))
        return submit(function, *arguments, **options)

    monkeypatch.setattr(cluster.client, "map", watched)
    monkeypatch.setattr(cluster_module, "_LEAST_IN_FLIGHT", 1)
    monkeypatch.chdir(tmp_path)
    run(study, "s", client=cluster.client, progress=lambda *call: done.append(call))
    run(study, "local")
    assert files(tmp_path / "s") == files(tmp_path / "local")
    assert (len(tasks), max(in_flight)) == (20, 12)
    assert max(tasks) < 400
    assert cluster.client.status == "running"
    assert all((cluster.folder / f"{worker}/cache/kernels").is_dir() for worker in (1, 2))


def test_the_command_extends_a_store_on_a_cluster(cluster, tmp_path, cli):
    run(make_study(tmp_path, 16, "sobol"), "s")
    write_study(tmp_path, 2048, "sobol")
    done = cli("run", "study.toml", "-o", "s", "--scheduler", cluster.address, "--no-report")
    assert done.returncode == 0, done.stderr
    run(fastepi.load_study("study.toml"), "local")
    assert files(tmp_path / "s") == files(tmp_path / "local")


def test_a_worker_that_cannot_see_the_store(cluster, tmp_path):
    seen = []
    with pytest.raises(InputError, match=r"worker at tcp://127.* cannot see the store"):
        run(make_study(tmp_path), "memory://s", client=cluster.client, progress=seen.append)
    assert not seen


def test_a_worker_with_another_version(cluster, tmp_path):
    def pretend(version):
        from fastepi import _version

        _version.__version__ = version

    study, worker = make_study(tmp_path), [next(iter(cluster.client.nthreads()))]
    run(study, tmp_path / "s")
    before = files(tmp_path / "s")
    cluster.client.run(pretend, "0.0.1", workers=worker)
    try:
        with pytest.raises(InputError, match=f"{worker[0]} has fastepi version 0.0.1"):
            run(study, tmp_path / "s", client=cluster.client, overwrite=True)
    finally:
        cluster.client.run(pretend, fastepi.__version__, workers=worker)
    assert files(tmp_path / "s") == before


def test_a_store_on_s3(s3, cluster, tmp_path):
    study, url = make_study(tmp_path, 1200), "s3://bucket/runs/s.zarr"
    s3.pipe_file("bucket/runs/s.zarr/notes[1].txt", b"precious")
    s3.pipe_file("bucket/runs/s.zarr2/other", b"a neighbour")
    with pytest.raises(InputError, match="not a fastepi store"):
        run(study, url)
    run(changed(study, design={"kind": "lhs", "n": 2}), url, overwrite=True)
    s3.rm("bucket/runs/s.zarr", recursive=True)
    run_partly(study, url, 512)
    s3.pipe_file("bucket/runs/s.zarr/top/c/0", b"junk")
    with pytest.raises(InputError, match="top/c/0"):
        inner(fastepi.open_store(url)).require_complete()
    with pytest.warns(FastepiWarning, match="repairing"):
        run(study, url, client=cluster.client)
    local = run(study, tmp_path / "s")
    s3.invalidate_cache()
    stored = {key.split(".zarr/")[1]: s3.cat_file(key) for key in s3.find("bucket/runs/s.zarr")}
    assert stored == files(tmp_path / "s")
    assert s3.cat_file("bucket/runs/s.zarr2/other") == b"a neighbour"
    assert fastepi.open_store(url).query("top > 99").count() == local.query("top > 99").count()
    np.testing.assert_array_equal(xr.open_zarr(url).cases, inner(local).read("cases"))
    with pytest.raises((FastepiError, OSError), match="bucket does not exist"):
        run(study, "s3://absent/s.zarr")


def test_the_lock_on_s3(s3, tmp_path):
    study, url = make_study(tmp_path, 4), "s3://bucket/locked.zarr"
    folder = open_folder(url)
    with lock.locked(folder):
        lease = json.loads(folder.read("status/lock"))
        with pytest.raises(InputError, match="in use by another run"):
            run(study, url)
    elsewhere = lease | {"host": ["another", 1]}
    folder.write("status/lock", json.dumps(elsewhere).encode())
    with pytest.raises(InputError, match="on another"):
        run(study, url)
    ended = subprocess.Popen([sys.executable, "-Sc", ""])
    ended.wait()
    for dead in (lease | {"pid": ended.pid}, elsewhere | {"renewed": time.time() - 61}):
        folder.write("status/lock", json.dumps(dead).encode())
        assert run(study, url).completed == 4


def test_a_bad_client_is_refused(tmp_path):
    for client in ("", 3):
        with pytest.raises(InputError, match="dask client"):
            run(make_study(tmp_path), tmp_path / "s", client=client)
    assert not (tmp_path / "s").exists()


def killing(process):
    def progress(what, done, total):
        if done and process.poll() is None:
            process.send_signal(signal.SIGKILL)
            process.wait()

    return progress


# These two use the cluster up, so they come last.


def test_a_killed_worker_loses_nothing(cluster, tmp_path):
    study = make_study(tmp_path, 30_000)
    run(study, tmp_path / "s", client=cluster.client, progress=killing(cluster.processes[1]))
    assert cluster.processes[1].returncode == -signal.SIGKILL
    run(study, tmp_path / "local")
    assert files(tmp_path / "s") == files(tmp_path / "local")


def test_a_killed_scheduler_is_reported_and_the_run_resumed(cluster, tmp_path):
    study = make_study(tmp_path, 30_000)
    with pytest.raises(FastepiError, match="scheduler was lost"):
        run(study, tmp_path / "s", client=cluster.address, progress=killing(cluster.processes[0]))
    for process in cluster.processes:
        process.kill()
        process.wait()
    assert fastepi.open_store(tmp_path / "s").completed
    run(study, tmp_path / "s")
    run(study, tmp_path / "local")
    assert files(tmp_path / "s") == files(tmp_path / "local")

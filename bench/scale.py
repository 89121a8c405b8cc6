"""Large studies: time, memory, files, queries, cores, worker processes and stored series.

Run it on a quiet machine with two free cores: `python bench/scale.py [PART ...]`, where a part
is growth, cores or series. It needs about 2 GB of temporary disk.
"""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fastepi
from fastepi.ensemble.run.job import ChunkWork, Job
from fastepi.ensemble.run.runner import RunOptions, run_ensemble
from fastepi.jobs.loading import load_study
from fastepi.store.reader import StoreReader

WAVES = Path(__file__).resolve().parents[1] / "studies/sardar2022/waves.toml"
# A shorter run than the wave study's 424 days keeps 10^7 members brief, and shows overheads more.
GROWTH_DAYS = 60
DASHBOARDS = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")


def show(what, figure):
    print(f"{what:<62}{figure:>12}", flush=True)


def waves(members, **keys):
    return load_study(WAVES).changed(design={"kind": "lhs", "n": members}, **keys)


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def timed_run(study, folder, repeats=2, **options):
    times = []
    for _ in range(repeats):
        shutil.rmtree(folder / "timed.zarr", ignore_errors=True)
        times.append(
            seconds(lambda: run_ensemble(study, folder / "timed.zarr", RunOptions(**options)))
        )
    return min(times)


def child(members, path, launched):
    """One run in a process of its own, for its peak memory."""
    calls = []
    options = RunOptions(workers=2, progress=lambda *_: calls.append(time.time()))
    run_ensemble(waves(members, days=GROWTH_DAYS), path, options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    status = Path("/proc/self/status")
    if status.exists():  # Linux carries ru_maxrss over from the parent
        peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    print(json.dumps([calls[1] - launched, (calls[-1] - calls[1]), peak]))


def growth(folder):
    timed_run(waves(64, days=GROWTH_DAYS), folder, 1)
    figures = []
    for power in (6, 7):
        path = folder / f"{power}.zarr"
        command = [sys.executable, __file__, "--child", str(10**power), path, str(time.time())]
        first, rest, peak = json.loads(subprocess.check_output(command))
        store = StoreReader.open(path)
        each = rest / (store.members - store.chunk_members)
        figures.append((each, peak))
        show(f"10^{power} members: microseconds a member on two threads", f"{1e6 * each:.2f}")
        show("  first chunk done, from the start of the process", f"{first:.1f} s")
        show("  peak memory", f"{peak / 1e6:.0f} MB")
    show("  time a member, over that at 10^6", f"{figures[1][0] / figures[0][0]:.2f}")
    show("  memory, over that at 10^6", f"{figures[1][1] / figures[0][1]:.2f}")
    show("  files", f"{sum(p.is_file() for p in path.rglob('*')):,}")
    filtering(path)
    shutil.rmtree(path)


def filtering(path):
    import xarray as xr

    def ours():
        return fastepi.open_store(path).query("waves >= 1 and beta < 2", "cases").to_pandas().cases

    def theirs():
        data = xr.open_zarr(path, chunks={"member": 2**20})
        return data.cases.data[((data.waves >= 1) & (data.beta < 2)).data].compute()

    assert len(ours()) and (ours().values == theirs()).all()
    ratio = min(seconds(ours) for _ in range(2)) / min(seconds(theirs) for _ in range(2))
    show("  a filter's time, over xarray with dask", f"{ratio:.2f}")


def cores(folder):
    from distributed import Client, LocalCluster

    study = waves(2**19)
    timed_run(waves(64), folder, 1)
    in_turns = [[timed_run(study, folder, 1, workers=n) for n in (1, 2)] for _ in range(3)]
    one, two = map(min, zip(*in_turns, strict=True))
    show("two threads, over one", f"{one / two:.2f}")
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **DASHBOARDS)
    with cluster, Client(cluster) as client:
        timed_run(waves(2**12), folder, 1, client=client)
        processes = timed_run(study, folder, client=client)
        tasks = 500
        each = seconds(lambda: client.gather([client.submit(abs, i) for i in range(tasks)]))
    show("two worker processes, over two threads", f"{two / processes:.2f}")
    show("  an empty dask task, submitted and gathered", f"{1e3 * each / tasks:.1f} ms")
    store = StoreReader.open(folder / "timed.zarr")
    work = ChunkWork(Job(study, store.chunks), 0, None)
    computing = seconds(lambda: next(done for done in iter(work.advance, None) if done))
    writing = min(seconds(work.write) for _ in range(3))
    show(f"  computing a chunk of {store.chunk_members:,}", f"{1e3 * computing:.0f} ms")
    show(f"  writing its {len(store.layout.variables) + 1} files", f"{1e3 * writing:.1f} ms")
    show("  stored bytes a member", f"{store.folder.size() / store.members:.0f}")


def series(folder):
    scalars = waves(2**17)
    daily = scalars.changed(outputs=scalars.outputs | {"daily": "daily(notification)"})
    without, stored = (timed_run(study, folder, 3, workers=2) for study in (scalars, daily))
    show("a run with a daily series, over one without", f"{stored / without:.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(int(sys.argv[2]), sys.argv[3], float(sys.argv[4]))
    else:
        parts = {part.__name__: part for part in (growth, cores, series)}
        with tempfile.TemporaryDirectory() as scratch:
            for name in sys.argv[1:] or parts:
                parts[name](Path(scratch))

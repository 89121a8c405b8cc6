"""A small study, and ways to compare and disturb stores."""

import multiprocessing
import time
import warnings
from pathlib import Path

import fastepi
from fastepi.api.front import inner, wrap
from fastepi.ensemble.run.runner import RunOptions, run_ensemble
from support.internals import changed

MODEL = """
name = "sir"
[parameters]
beta = 0.5
gamma = { value = 0.2, about = "recovery rate" }
size = 1000
[states]
S = "size - 1"
I = 1
R = 0
[flows]
infection = { from = "S", to = "I", rate = "beta * S * I / size" }
recovery = { from = "I", to = "R", rate = "gamma * I" }
"""
STUDY = """
model = "sir.toml"
days = 40
[vary]
beta = [0.1, 1]
gamma = [0.05, 0.3]
[design]
kind = "{kind}"
n = {n}
[outputs]
cases = "total(infection)"
top = "peak(I)"
curve = "series(I)"
"""


def write_study(folder, n=3000, kind="lhs"):
    (folder / "sir.toml").write_text(MODEL)
    (folder / "study.toml").write_text(STUDY.format(n=n, kind=kind))
    return folder / "study.toml"


def make_study(folder, n=3000, kind="lhs", **keys):
    study = fastepi.load_study(write_study(folder, n, kind))
    return changed(study, **keys) if keys else study


def run(study, path, **options):
    return wrap(fastepi.Store, run_ensemble(inner(study), path, RunOptions(**options)))


def files(store):
    """The bytes of every file but the lock."""
    found = (path for path in Path(store).rglob("*") if path.is_file() and path.name != "lock")
    return {path.relative_to(store).as_posix(): path.read_bytes() for path in found}


def finished_files(store):
    """The identity of each file of a finished chunk; writing it again would change that."""
    paths = []
    for record in Path(store).glob("status/records/*"):
        paths += [record, *Path(store).glob(f"*/c/{record.name}")]
        paths += Path(store).glob(f"*/c/{record.name}/0")
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths if path.is_file()}


def assert_untouched(before, store):
    after = finished_files(store)
    assert {path: after.get(path) for path in before} == before


def forked(function):
    """A real process that is spared the seconds of importing."""
    process = multiprocessing.get_context("fork").Process(target=function)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        process.start()
    return process


def outcome_in_child(function):
    """What `function` returns or raises, in a process of its own."""
    mine, theirs = multiprocessing.Pipe()

    def report():
        try:
            theirs.send(function())
        except Exception as error:
            theirs.send(error)

    process = forked(report)
    try:
        assert mine.poll(120)
        return mine.recv()
    finally:
        process.kill()
        process.join()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class StopError(Exception):
    pass


def run_partly(study, path, members):
    def progress(what, done, total):
        if done >= members:
            raise StopError

    try:
        run(study, path, workers=1, progress=progress)
    except StopError:
        return
    raise AssertionError("the run was not stopped")

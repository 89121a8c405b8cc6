"""Running a study of any kind, with its report."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from .analysis.result import Result
from .ensemble.runner import RunOptions
from .ensemble.store import StorePath
from .ensemble.study import Study, load_study

# The module in `analysis` whose `run_study(study, store, options)` does each kind of study.
_JOBS = {
    "design": "ensemble",
    "fit": "fit",
    "control": "control",
    "simulate": "trajectories",
    "r0": "reproduction",
    "equilibria": "equilibria",
    "bifurcate": "bifurcation",
    "curve": "curves",
    "describe": "describe",
}


@dataclass(frozen=True)
class Outcome:
    result: Result
    store: str  # where a store is written, by the kinds that write one
    report: Path | None


def execute(study: Study, store: StorePath | None, options: RunOptions, report: bool) -> Outcome:
    path = fspath(store) if store else f"{study._path.stem if study._path else 'study'}.zarr"
    job: Callable[[Study, str, RunOptions], Result]
    job = import_module(f"fastepi.analysis.{_JOBS[study.kind]}").run_study
    with study._located():
        result = job(study, path, options)
    if not report:
        return Outcome(result, path, None)
    from .report.page import write_report

    return Outcome(result, path, write_report(study, result, path))


def run(
    study: Study | str | PathLike[str],
    store: StorePath | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    report: bool = False,
) -> Any:
    """Run a study, or resume it.

    A study with a design returns its `Store`; any other returns its result. `client` is a
    dask.distributed client or a scheduler's address; without one, `workers` local threads run.
    """
    loaded = study if isinstance(study, Study) else load_study(study)
    options = RunOptions(workers=workers, client=client, overwrite=overwrite)
    result = execute(loaded, store, options, report).result
    return getattr(result, "store", result) if loaded.kind == "design" else result

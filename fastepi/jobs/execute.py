"""Running a study of any kind, with its report."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..analysis.findings import Result
from ..ensemble.run.runner import RunOptions
from ..ensemble.stored import StorePath
from ..errors import InputError
from ..study import published
from ..study.spec import Study, load_study
from .quick import reduced

if TYPE_CHECKING:
    import pandas as pd

# The module in `analysis` whose `run_study(study, store, options)` does each kind of study.
_JOBS = {
    "design": "suite",
    "fit": "fit",
    "control": "control",
    "simulate": "trajectories",
    "r0": "thresholds.reproduction",
    "equilibria": "thresholds.equilibria",
    "bifurcate": "thresholds.bifurcation",
    "curve": "series.curves",
    "describe": "series.describe",
}


@dataclass(frozen=True)
class Outcome:
    result: Result
    store: str  # where a store is written, by the kinds that write one
    report: Path | None


def execute(
    study: Study, store: StorePath | None, options: RunOptions, report: bool, quick: bool = False
) -> Outcome:
    stem = study._path.stem if study._path else "study"
    path = fspath(store) if store else f"{stem}{'-quick' * quick}.zarr"
    published.read_claims(study)  # a mistake in them should not wait for the run
    job: Callable[[Study, str, RunOptions], Result]
    job = import_module(f"fastepi.analysis.{_JOBS[study.kind]}").run_study
    with study._located():
        study = reduced(study) if quick else study
        result = job(study, path, options)
    if not report:
        return Outcome(result, path, None)
    from ..report.page import write_report

    return Outcome(result, path, write_report(study, result, path))


def run(
    study: Study | str | PathLike[str],
    store: StorePath | None = None,
    client: Any = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    report: bool | None = None,
    quick: bool = False,
) -> Any:
    """Run a study, or resume it; or every study in a folder, into the folder `store`.

    A study with a design returns its `Store`; any other returns its result. `client` is a
    dask.distributed client or a scheduler's address; without one, `workers` local threads run.
    `report` is by default true only for a folder. `quick` runs at a reduced size, as a check.
    """
    options = RunOptions(workers=workers, client=client, overwrite=overwrite)
    if not isinstance(study, Study) and Path(study).is_dir():
        from .folder import run_folder

        return run_folder(Path(study), store, options, report is not False, quick)
    loaded = study if isinstance(study, Study) else load_study(study)
    result = execute(loaded, store, options, bool(report), quick).result
    return getattr(result, "store", result) if loaded.kind == "design" else result


def compare(
    study: Study | str | PathLike[str],
    store: StorePath | None = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Run or resume a study or a folder, and judge the values in each `[published]` table."""
    options = RunOptions(workers=workers, overwrite=overwrite)
    if not isinstance(study, Study) and Path(study).is_dir():
        from .folder import run_folder

        return run_folder(Path(study), store, options, False, False, compared_only=True).published
    return published.as_frame(compare_study(study, store, options))


def compare_study(
    study: Study | str | PathLike[str], store: StorePath | None, options: RunOptions
) -> list[dict[str, Any]]:
    loaded = study if isinstance(study, Study) else load_study(study)
    if not published.read_claims(loaded):
        raise InputError("the study has no [published] values", file=loaded._file)
    return published.compared(loaded, execute(loaded, store, options, False).result.to_json())

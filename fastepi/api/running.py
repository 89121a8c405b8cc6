"""Running a study of any kind, or a folder of them."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..ensemble.caveats import warn_of_caveats
from ..ensemble.run.runner import RunOptions
from ..jobs.execute import compare_study, execute
from ..jobs.loading import is_family
from ..store.reader import StorePath
from ..study.published import as_frame
from ..study.spec import ENSEMBLE
from .front import wrap
from .results import FolderRun, result_of
from .store import Store
from .study import Study, spec_of

if TYPE_CHECKING:
    import pandas as pd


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
    """Run a study, or resume it.

    Every study of a folder, or of a file with `[variants]`, runs into the folder `store`.
    A study with a design returns its `Store`; any other returns its result. `client` is a
    dask.distributed client or a scheduler's address; without one, `workers` local threads run.
    `report` is by default true only for a folder. `quick` runs at a reduced size, as a check.
    """
    options = RunOptions(workers=workers, client=client, overwrite=overwrite)
    if not isinstance(study, Study) and is_family(Path(study)):
        from ..jobs.folder import run_folder

        return wrap(FolderRun, run_folder(Path(study), store, options, report is not False, quick))
    spec = spec_of(study)
    findings = execute(spec, store, options, bool(report), quick).findings
    if spec.kind == ENSEMBLE and findings.store:
        warn_of_caveats(findings.store, findings.store.outputs)
        return wrap(Store, findings.store)
    return result_of(spec.kind, findings)


def compare(
    study: Study | str | PathLike[str],
    store: StorePath | None = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
) -> pd.DataFrame:
    """Run or resume a study or a folder, and judge the values in each `[published]` table."""
    options = RunOptions(workers=workers, overwrite=overwrite)
    if not isinstance(study, Study) and is_family(Path(study)):
        from ..jobs.folder import run_folder

        folder = run_folder(Path(study), store, options, False, False, compared_only=True)
        return as_frame(folder.comparisons)
    return as_frame({None: compare_study(spec_of(study), store, options)})

"""Running a study's members into a store, or running those that the store still lacks."""

import errno
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from os import fspath
from typing import TYPE_CHECKING, Any

from ...common.files import PARTIAL
from ...errors import FastepiError, InputError, warn
from ...store.chunks import Chunks, Record, Survey
from ...store.folder import Folder, LocalFolder, open_folder
from ...store.header import ROOT, Header, write_header
from ...store.layout import LOCK, RECORDS, STATUS
from ...store.lock import locked
from ...store.reader import StorePath
from ...study.spec import StudySpec
from ..stored import StoredEnsemble
from . import planning
from .calibration import calibrate
from .job import Job
from .local import run_locally
from .planning import Plan

if TYPE_CHECKING:
    from .cluster import Cluster


@dataclass(frozen=True)
class RunOptions:
    workers: int | None = None
    client: Any = None  # a dask.distributed client, or a scheduler's address
    overwrite: bool = False
    progress: Callable[[str, int, int], None] | None = None  # what, how much is done, of how much


def run_ensemble(study: StudySpec, path: StorePath, options: RunOptions) -> StoredEnsemble:
    """Return the complete store. It is longer than the study if `until` has extended it before."""
    workers = options.workers
    if workers is not None and not (hasattr(workers, "__index__") and workers >= 1):
        raise InputError(f"workers must be a whole number from 1, not {workers!r}")
    folder = open_folder(fspath(path))
    # Planned before the lock too, so that a refused run leaves no trace.
    plan = planning.make_plan(study, folder, options.overwrite)
    if not plan.existing:
        planning.require_room(folder, plan.layout, plan.layout.members, options.overwrite)
    try:
        with ExitStack() as stack:
            cluster = None
            if options.client is not None:
                from .cluster import connect

                cluster = stack.enter_context(connect(options.client))
            if options.overwrite and isinstance(folder, LocalFolder) and folder.path.is_file():
                folder.path.unlink()
            stack.enter_context(locked(folder))
            plan = planning.make_plan(study, folder, options.overwrite)
            return _run(plan, folder, cluster, options)
    except OSError as error:
        if error.errno in (errno.EROFS, errno.EACCES, errno.EPERM) and plan.existing:
            store = _stored(folder, plan.continued_header(), plan.study, None)
            if store.verified().completed == store.members and not store.verified().damage:
                return store
        raise FastepiError(
            f"{folder.name}: cannot be written: {error.strerror or error}. Finished members are "
            "kept; put this right and run the study again"
        ) from error


def _run(
    plan: Plan, folder: Folder, cluster: "Cluster | None", options: RunOptions
) -> StoredEnsemble:
    layout, progress = plan.layout, options.progress or (lambda what, done, total: None)
    planning.require_distinct_files(folder, layout)
    survey = Survey({}, [])
    if plan.existing:
        survey = Chunks(folder, plan.continued_header()).survey(verify=True)
    records, completed = dict(survey.records), survey.completed
    pending = {
        chunk: records.get(chunk)
        for chunk in layout.chunks
        if chunk not in records or records[chunk].members < len(layout.span(chunk))
    }
    if plan.existing and pending:
        planning.require_same_software(plan, folder)
        planning.require_room(folder, layout, layout.members - completed, replacing=False)
    if cluster and pending:
        cluster.check_workers(folder)
    if survey.damage:
        places = ", ".join(str(error.place) for error in survey.damage[:3])
        warn(f"{folder.name}: repairing {len(survey.damage):,} damaged chunk(s), found at {places}")
    progress("members", completed, layout.members)

    if plan.existing:
        header = plan.continued_header()
    else:
        # The kernel is first compiled here, before anything in the folder is touched.
        header = plan.new_header(*calibrate(plan.study))
        _clear(folder)
    write_header(folder, header)
    job = Job(plan.study, Chunks(folder, header))
    for chunk in pending.keys() & {int(n) for n in folder.names(RECORDS) if n.isdecimal()}:
        if chunk not in records:
            folder.remove(f"{RECORDS}/{chunk}")
    if job.design.listed:
        _write_table(job, list(pending))

    def done(record: Record) -> None:
        nonlocal completed
        before = records.get(record.chunk)
        completed += record.members - (before.members if before else 0)
        records[record.chunk] = record
        progress("members", completed, layout.members)

    if pending and cluster:
        cluster.run(folder, header, pending, done)
    elif pending:
        run_locally(job, pending, done, options.workers)
    _remove_partial_files(folder, header)
    return _stored(folder, header, plan.study, Survey(dict(sorted(records.items())), []))


def _stored(
    folder: Folder, header: Header, study: StudySpec, survey: Survey | None
) -> StoredEnsemble:
    store = StoredEnsemble(folder, header, survey)
    store.study = study  # spares rebuilding it
    return store


def _clear(folder: Folder) -> None:
    """The root goes last, so that what an interruption leaves is still known for a store."""
    keys = [f"{STATUS}/{name}" for name in folder.names(STATUS)]
    keys += sorted(folder.names(), key=lambda name: name == ROOT)
    for key in keys:
        if key not in (STATUS, LOCK):
            folder.remove(key)


def _write_table(job: Job, chunks: list[int]) -> None:
    """Tasks read their rows from the store, so that none has to carry them."""
    layout = job.layout
    for chunk in chunks:
        span = layout.span(chunk)
        rows = job.design.rows(span.start, span.stop)
        for name, values in zip(layout.parameters, rows.T, strict=True):
            column = layout.empty(name, layout.chunk_members)
            column[: len(span)] = values
            job.chunks.write_variable(name, chunk, column)


def _remove_partial_files(folder: Folder, header: Header) -> None:
    """What killed runs and killed workers were writing."""
    if isinstance(folder, LocalFolder):
        for directory in (".", *header.layout.variables, *header.layout.dimensions):
            for name in folder.names(directory):
                if name.endswith(PARTIAL):
                    folder.remove(f"{directory}/{name}")

"""Running every study of a folder or of a file of variants. One that fails stops no other."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..analysis.findings import Findings, jsonable
from ..common.files import write_atomically
from ..data.downloads import MissingData
from ..ensemble.run.runner import RunOptions
from ..errors import FastepiError, InputError
from ..report.entry import StudyEntry
from ..store.reader import StorePath
from ..study.identity import result_digest
from ..study.published import Comparisons, as_frame, compared, read_claims
from ..study.spec import StudySpec
from ..study.variants import StudySource
from .execute import QUICK_NOTE, execute, results_name
from .kinds.catalogue import KINDS
from .loading import load_source, natural_order, sources_at, study_files

if TYPE_CHECKING:
    import pandas as pd

DONE, NO_DATA, FAILED = "done", "no data", "failed"
_RECORDS = ".fastepi-results"


class FolderFindings(Findings):
    def __init__(self, entries: list[StudyEntry], quick: bool) -> None:
        self.entries, self.notes = entries, [QUICK_NOTE] if quick else []
        self.index: Path | None = None

    @property
    def failed(self) -> list[str]:
        return [entry.study for entry in self.entries if entry.status == FAILED]

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        columns = ["study", "status", "seconds", "reused", "message"]
        return pd.DataFrame({name: [getattr(e, name) for e in self.entries] for name in columns})

    @property
    def comparisons(self) -> Comparisons:
        return {entry.study: entry.published for entry in self.entries if entry.published}

    def to_json(self) -> Any:
        return jsonable({"index": self.index, "studies": list(map(asdict, self.entries))})

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        tables = [("", self.table.drop(columns="message"))]
        if self.comparisons:
            verdicts = as_frame(self.comparisons).value_counts("verdict").reset_index()
            tables.append(("Published values", verdicts))
        return tables


@dataclass(frozen=True)
class _Pending:
    """A study to run, or the fault that keeps its file from being read."""

    name: str
    file: Path
    source: StudySource | InputError

    @property
    def origin(self) -> str:
        variant = self.source.variant if isinstance(self.source, StudySource) else None
        return f"{self.file.name}, variant {variant}" if variant else self.file.name


@dataclass(frozen=True)
class _Kept:
    """What is kept of a finished study, so that it need not run again."""

    fingerprint: str | None
    stored: bool
    report: str | None
    notes: list[str]
    result: Any


def run_folder(
    path: Path,
    output: StorePath | None,
    options: RunOptions,
    report: bool,
    quick: bool,
    tell: Callable[[str], None] = lambda message: None,
    compared_only: bool = False,
) -> FolderFindings:
    """`path` is a folder, or a file with variants."""
    if not (studies := _pending(path)):
        raise InputError("this folder has no study files (*.toml)", file=str(path))
    if output and "://" in os.fspath(output):
        raise InputError("a folder's results go in a local folder", file=os.fspath(output))
    title = path.resolve().name if path.is_dir() else path.stem
    results = Path(output or Path("results", results_name(title, quick)))
    if results.exists() and not results.is_dir():
        raise InputError("this is a file, and the results need a folder", file=str(results))
    (results / _RECORDS).mkdir(parents=True, exist_ok=True)
    run, entries = _FolderRunner(results, options, report, quick, compared_only), []
    for number, study in enumerate(studies, 1):
        tell(f"{number} of {len(studies)}: {study.origin}")
        entry = run(study)
        entries.append(entry)
        if entry.message:
            tell(f"{'error' if entry.status == FAILED else entry.status}: {entry.message}")
    findings = FolderFindings(entries, quick)
    if report:
        from ..report.index import write_index

        origins = [study.origin for study in studies]
        findings.index = write_index(title, entries, origins, findings.notes, results)
    return findings


def _pending(path: Path) -> list[_Pending]:
    if not path.is_dir():
        return [_Pending(source.name, path, source) for source in sources_at(path)]
    found = []
    for file in study_files(path):
        try:
            found += [_Pending(source.name, file, source) for source in sources_at(file)]
        except InputError as error:
            found.append(_Pending(file.stem, file, error))
    found.sort(key=lambda study: natural_order(study.name))
    firsts: dict[str, _Pending] = {}
    for study in found:
        if (first := firsts.setdefault(study.name, study)) is not study:
            cause = (
                f"{first.origin} and {study.origin} would both write results named {study.name!r}"
            )
            raise InputError(f"{cause}; rename one", file=str(path))
    return found


@dataclass(frozen=True)
class _FolderRunner:
    results: Path
    options: RunOptions
    report: bool
    quick: bool
    compared_only: bool

    def __call__(self, pending: _Pending) -> StudyEntry:
        entry, began, study = StudyEntry(pending.name, status=FAILED), time.perf_counter(), None
        try:
            if isinstance(pending.source, InputError):
                raise pending.source
            study = load_source(pending.source)
            entry.title = study.title
            if read_claims(study) or not self.compared_only:
                self._run(study, entry)
            entry.published = compared(study, entry.result, "quick run" if self.quick else None)
            entry.status = DONE
        except MissingData as error:
            entry.status, entry.message = NO_DATA, str(error)
        except Exception as error:
            if os.environ.get("FASTEPI_DEBUG"):
                raise
            cause = str(error) if isinstance(error, FastepiError) else repr(error)
            entry.message = cause if getattr(error, "file", None) else f"{pending.file}: {cause}"
        if study is not None and entry.status != DONE:
            try:
                entry.published = compared(study, None, entry.status)
            except InputError:
                entry.published = []  # the fault that was just reported
        entry.seconds = round(time.perf_counter() - began, 1)
        return entry

    def _run(self, study: StudySpec, entry: StudyEntry) -> None:
        store = self.results / f"{study.name}.zarr"
        record = self.results / _RECORDS / f"{study.name}.json"
        with study.located():
            inputs = KINDS[study.kind]().inputs_read(study)
        fingerprint = None if inputs is None else result_digest(study, self.quick, *inputs)
        kept = None if self.options.overwrite else _read(record)
        if kept and fingerprint and kept.fingerprint == fingerprint and self._is_whole(kept, store):
            entry.reused = True
        else:
            record.unlink(missing_ok=True)
            outcome = execute(study, store, self.options, self.report, self.quick)
            page, findings = outcome.report.name if outcome.report else None, outcome.findings
            kept = _Kept(
                fingerprint, store.exists(), page, list(findings.notes), findings.to_json()
            )
            write_atomically(record, json.dumps(vars(kept)).encode())
        entry.report, entry.notes, entry.result = kept.report, kept.notes, kept.result

    def _is_whole(self, kept: _Kept, store: Path) -> bool:
        has_page = bool(kept.report) and (self.results / str(kept.report)).is_file()
        return (store.exists() or not kept.stored) and (has_page or not self.report)


def _read(record: Path) -> _Kept | None:
    try:
        return _Kept(**json.loads(record.read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return None

"""Running every study in a folder, so that one that fails does not stop the rest."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._version import __version__
from ..analysis.findings import Result, jsonable
from ..common.toml import read_toml
from ..data.downloads import MissingData
from ..ensemble.run.runner import RunOptions
from ..ensemble.stored import StorePath
from ..errors import FastepiError, InputError
from ..study import published
from ..study.spec import KINDS, Study, load_study
from .execute import execute
from .quick import NOTE

if TYPE_CHECKING:
    import pandas as pd

DONE, NO_DATA, FAILED = "done", "no data", "failed"
_RECORDS = ".fastepi-results"
_OF_MODELS = {"states", "flows", "equations", "parameters"}
_OF_STUDIES = {*KINDS, "model", "scenarios", "vary", "outputs", "published"}


@dataclass
class Entry:
    study: str
    title: str = ""
    status: str = FAILED
    message: str = ""
    report: str | None = None
    seconds: float = 0.0
    reused: bool = False
    notes: list[str] = field(default_factory=list)
    published: list[dict[str, Any]] = field(default_factory=list)
    result: Any = None


class FolderRun(Result):
    """`table` says how each study ended, `published` has the verdicts, and `index` is the page."""

    def __init__(self, entries: list[Entry], quick: bool) -> None:
        self._entries, self.notes = entries, [NOTE] * quick
        self.index: Path | None = None

    @property
    def failed(self) -> list[str]:
        """The studies that failed, other than for want of data."""
        return [entry.study for entry in self._entries if entry.status == FAILED]

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        columns = ["study", "status", "seconds", "reused", "message"]
        return pd.DataFrame({name: [getattr(e, name) for e in self._entries] for name in columns})

    @property
    def _rows(self) -> list[dict[str, Any]]:
        return [{"study": e.study, **row} for e in self._entries for row in e.published]

    @property
    def published(self) -> pd.DataFrame:
        return published.as_frame(self._rows)

    def to_json(self) -> Any:
        return jsonable({"index": self.index, "studies": [vars(entry) for entry in self._entries]})

    def _sections(self) -> list[Any]:
        return []

    def _printed(self) -> list[tuple[str, pd.DataFrame]]:
        tables = [("", self.table.drop(columns="message"))]
        if self._rows:
            tables.append(
                ("Published values", self.published.value_counts("verdict").reset_index())
            )
        return tables


def study_files(folder: Path) -> list[Path]:
    """In the order of their names, with numbers by size: fig2 comes before fig10."""

    def order(path: Path) -> list[Any]:
        return [int(p) if i % 2 else p for i, p in enumerate(re.split("([0-9]+)", path.name))]

    files = (path for path in folder.glob("*.toml") if path.is_file() and path.name[0] != ".")
    return sorted(filter(_is_study, files), key=order)


def _is_study(path: Path) -> bool:
    try:
        keys = set(read_toml(path))
    except (InputError, OSError):
        return True  # so that it is reported
    return bool(keys & _OF_STUDIES) or not (keys & _OF_MODELS or path.name == "pyproject.toml")


def run_folder(
    folder: Path,
    output: StorePath | None,
    options: RunOptions,
    report: bool,
    quick: bool,
    tell: Callable[[str], None] = lambda message: None,
    compared_only: bool = False,
) -> FolderRun:
    if not (files := study_files(folder)):
        raise InputError("this folder has no study files (*.toml)", file=str(folder))
    if output and "://" in os.fspath(output):
        raise InputError("a folder's results go in a local folder", file=os.fspath(output))
    results = Path(output or Path("results", folder.resolve().name + "-quick" * quick))
    if results.exists() and not results.is_dir():
        raise InputError("this is a file, and the results need a folder", file=str(results))
    (results / _RECORDS).mkdir(parents=True, exist_ok=True)
    run, entries = _Runner(results, options, report, quick, compared_only), []
    for number, file in enumerate(files, 1):
        tell(f"{number} of {len(files)}: {file.name}")
        entries.append(entry := run(file))
        if entry.message:
            tell(f"{'error' if entry.status == FAILED else entry.status}: {entry.message}")
    outcome = FolderRun(entries, quick)
    if report:
        from ..report.index import write_index

        outcome.index = write_index(folder.resolve().name, entries, outcome.notes, results)
    return outcome


@dataclass(frozen=True)
class _Runner:
    results: Path
    options: RunOptions
    report: bool
    quick: bool
    compared_only: bool

    def __call__(self, file: Path) -> Entry:
        entry, began, study = Entry(file.stem), time.perf_counter(), None
        try:
            study = load_study(file)
            entry.title = study.title
            if published.read_claims(study) or not self.compared_only:
                self._run(study, entry)
            verdict = "quick run" if self.quick else None
            entry.published = published.compared(study, entry.result, verdict)
            entry.status = DONE
        except MissingData as error:
            entry.status, entry.message = NO_DATA, str(error)
        except Exception as error:
            if os.environ.get("FASTEPI_DEBUG"):
                raise
            cause = str(error) if isinstance(error, FastepiError) else repr(error)
            entry.message = cause if getattr(error, "file", None) else f"{file}: {cause}"
        if study is not None and entry.status != DONE:
            try:
                entry.published = published.compared(study, None, entry.status)
            except InputError:
                entry.published = []  # the fault that was just reported
        entry.seconds = round(time.perf_counter() - began, 1)
        return entry

    def _run(self, study: Study, entry: Entry) -> None:
        store = self.results / f"{entry.study}.zarr"
        record = self.results / _RECORDS / f"{entry.study}.json"
        fingerprint = self._fingerprint(study)
        kept = {} if self.options.overwrite else _read(record)
        page = kept.get("report")
        entry.reused = bool(
            kept.get("fingerprint") == fingerprint
            and (store.exists() or not kept["stored"])
            and (not self.report or (page and (self.results / page).is_file()))
        )
        if not entry.reused:
            record.unlink(missing_ok=True)
            outcome = execute(study, store, self.options, self.report, self.quick)
            kept = {
                "fingerprint": fingerprint,
                "stored": store.exists(),
                "report": outcome.report.name if outcome.report else None,
                "notes": list(outcome.result.notes),
                "result": outcome.result.to_json(),
            }
            record.write_text(json.dumps(kept), "utf-8")
        entry.report, entry.notes, entry.result = kept["report"], kept["notes"], kept["result"]

    def _fingerprint(self, study: Study) -> str:
        """Of all that decides a result: the study, its model, its data and the version."""
        from ..study.identity import record_study

        own = {key: value for key, value in study._document.items() if key != "published"}
        whole: list[Any] = [__version__, self.quick, study.title, own, _data_read(study)]
        if study._model is not None:
            whole += [study.model._document, study.model._overrides]
        if study._table("design").get("kind") == "table":
            whole.append(record_study(study)["study"]["design"])
        return hashlib.sha256(json.dumps(whole, default=repr).encode()).hexdigest()


def _data_read(study: Study) -> Any:
    """The data of a fit. The other kinds that read data are quick, so they always run."""
    if study.kind == "fit":
        from ..analysis.fit.settings import read_settings
        from ..analysis.fit.targets import read_observations

        with study._located():
            return _plain(read_observations(study, read_settings(study)))
    always = study.kind in ("curve", "describe") or "'data'" in repr(study._table("simulate"))
    return time.time_ns() if always else None


def _plain(value: Any) -> Any:
    """With every array in full, which `repr` would cut short."""
    if dataclasses.is_dataclass(value):
        return [_plain(getattr(value, each.name)) for each in dataclasses.fields(value)]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _read(record: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(record.read_text("utf-8")))
    except (OSError, ValueError, TypeError):
        return {}

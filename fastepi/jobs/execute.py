"""Running one study of any kind, and writing its report."""

import gc
from dataclasses import dataclass
from os import fspath
from pathlib import Path

from ..analysis.findings import Findings
from ..ensemble.run.runner import RunOptions
from ..errors import InputError
from ..store.reader import StorePath
from ..study.published import Comparison, compared, read_claims
from ..study.spec import StudySpec
from .kinds.catalogue import KINDS

QUICK_NOTE = "this was a quick run at a reduced size: do not use its numbers"


@dataclass(frozen=True)
class Outcome:
    findings: Findings
    report: Path | None


def execute(
    study: StudySpec,
    store: StorePath | None,
    options: RunOptions,
    report: bool,
    quick: bool = False,
) -> Outcome:
    kind = KINDS[study.kind]()
    path = fspath(store) if store else f"{results_name(study.name or 'study', quick)}.zarr"
    read_claims(study)  # a mistake in them should not wait for the run
    with study.located():
        if quick and (smaller := kind.quick(study)):
            study = study.resized(smaller, QUICK_NOTE)
        findings = kind.run(study, path, options)
    return Outcome(findings, report_on(study, findings, path) if report else None)


def results_name(name: str, quick: bool) -> str:
    """A quick run must never be taken for the real one, or replace it."""
    return f"{name}-quick" if quick else name


def report_on(study: StudySpec, findings: Findings, store_path: str) -> Path:
    from ..report.page import write_report

    kind, collecting = KINDS[study.kind](), gc.isenabled()
    gc.disable()  # drawing makes so many objects that looking for garbage adds a third to its time
    try:
        sections = kind.sections(findings)
        return write_report(study, findings, sections, kind.free_values(study), store_path)
    finally:
        if collecting:
            gc.enable()


def compare_study(
    study: StudySpec, store: StorePath | None, options: RunOptions
) -> list[Comparison]:
    if not read_claims(study):
        raise InputError("the study has no [published] values", file=study.file)
    return compared(study, execute(study, store, options, report=False).findings.to_json())

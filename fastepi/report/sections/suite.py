"""The sections of every analysis of a store, and its failures."""

from ...analysis.findings import Findings
from ...analysis.reductions import ScenarioFindings
from ...analysis.sensitivity.indices import IndexFindings
from ...analysis.sensitivity.uncertainty import UncertaintyFindings
from ...analysis.suite import SuiteFindings
from ...analysis.sweep import SweepFindings
from ..contents import ReportTable, Section
from . import indices, scenarios, sweep, uncertainty


def sections(findings: Findings) -> list[Section]:
    """Of a whole suite, or of one of its parts."""
    match findings:
        case SuiteFindings():
            found = [section for part in findings.parts.values() for section in sections(part)]
            return [*found, _failures(findings)]
        case UncertaintyFindings():
            return uncertainty.sections(findings)
        case IndexFindings():
            return indices.sections(findings)
        case SweepFindings():
            return sweep.sections(findings)
        case ScenarioFindings():
            return scenarios.sections(findings)
    raise TypeError(f"{type(findings).__name__} is no analysis of a store")


def _failures(findings: SuiteFindings) -> Section:
    store = findings.store
    if not (sentences := store.failure_notes()):
        return Section("Failures", ["No member failed."])
    table = ReportTable("failures", "Why members failed.", store.failures)
    return Section("Failures", sentences, tables=[table])

"""`[design]`: an ensemble in a store, with the analyses that its `[analysis]` asks for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ...analysis.findings import Findings
from ...analysis.sensitivity.settings import AnalysisKeys
from ...analysis.suite import run_design
from ...common.schema import Document, validate
from ...study.spec import ENSEMBLE, StudySpec
from .base import OPTIONAL_KEYS, Kind

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section


class DesignKind(Kind[AnalysisKeys, Findings]):
    name, schema = ENSEMBLE, AnalysisKeys
    accepts = OPTIONAL_KEYS

    def keys(self, study: StudySpec) -> AnalysisKeys:
        """The study has read its own `[design]`."""
        return validate(self.schema, study.table("analysis"), "analysis")

    def run(self, study: StudySpec, store: str, options: RunOptions) -> Findings:
        return run_design(study, self.keys(study), store, options)

    def sections(self, findings: Findings) -> list[Section]:
        from ...report.sections.suite import sections

        return sections(findings)

    def inputs_read(self, study: StudySpec) -> object:
        return study.design.recorded(study.table(ENSEMBLE))

    def quick(self, study: StudySpec) -> Document | None:
        return study.design.quick(study.table(ENSEMBLE))

    def free_values(self, study: StudySpec) -> Mapping[str, str]:
        return dict.fromkeys(study.design.names, "varied")

"""`[curve]`: growth curves fitted straight to data."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...analysis.series.curves import CurveFindings, CurveKeys, fit_curves
from ...study.spec import StudySpec
from .base import Kind, for_data_alone

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section


class CurveKind(Kind[CurveKeys, CurveFindings]):
    name, schema = "curve", CurveKeys
    refuses, needs_model = for_data_alone(name), False

    def check(self, study: StudySpec) -> None:
        self.keys(study).check_data(self.name)

    def run(self, study: StudySpec, store: str, options: RunOptions) -> CurveFindings:
        return fit_curves(self.keys(study), study.folder)

    def sections(self, findings: CurveFindings) -> list[Section]:
        from ...report.sections.curves import sections

        return sections(findings)

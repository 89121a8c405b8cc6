"""`[describe]`: a look at the data themselves."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...analysis.series.describe import DescribeKeys, SeriesFindings, describe_series
from ...study.spec import StudySpec
from .base import Kind, for_data_alone

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section


class DescribeKind(Kind[DescribeKeys, SeriesFindings]):
    name, schema = "describe", DescribeKeys
    refuses, needs_model = for_data_alone(name), False

    def check(self, study: StudySpec) -> None:
        self.keys(study).check_data(self.name)

    def run(self, study: StudySpec, store: str, options: RunOptions) -> SeriesFindings:
        return describe_series(self.keys(study), study.folder)

    def sections(self, findings: SeriesFindings) -> list[Section]:
        from ...report.sections.describe import sections

        return sections(findings)

"""`[describe]`: a look at the data themselves."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...analysis.series.describe import DescribeKeys, SeriesFindings, describe_series
from ...study.spec import StudySpec
from .base import UNTRACKED, Kind, for_data_alone

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section


class DescribeKind(Kind[DescribeKeys, SeriesFindings]):
    name, schema = "describe", DescribeKeys
    refuses, needs_model = for_data_alone(name), False

    def run(self, study: StudySpec, store: str, options: RunOptions) -> SeriesFindings:
        return describe_series(self.keys(study), study.folder)

    def sections(self, findings: SeriesFindings) -> list[Section]:
        from ...report.sections.describe import sections

        return sections(findings)

    def inputs_read(self, study: StudySpec) -> object:
        return UNTRACKED

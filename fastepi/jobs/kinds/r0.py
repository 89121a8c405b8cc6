"""`[r0]`: the reproduction number, and what follows from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...analysis.thresholds.reproduction.context import R0Context
from ...analysis.thresholds.reproduction.questions import R0Keys, answer
from ...analysis.thresholds.reproduction.result import ReproductionFindings
from ...study.spec import StudySpec
from .base import Kind, for_one_set_of_values

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section


class R0Kind(Kind[R0Keys, ReproductionFindings]):
    name, schema = "r0", R0Keys
    accepts, refuses = ("days", "set"), for_one_set_of_values(name)

    def run(self, study: StudySpec, store: str, options: RunOptions) -> ReproductionFindings:
        keys = self.keys(study)
        return answer(R0Context(study.model, keys.at, keys.time), keys, study.days, "[r0] ")

    def sections(self, findings: ReproductionFindings) -> list[Section]:
        from ...report.sections.reproduction import sections

        return sections(findings)

    def inputs_read(self, study: StudySpec) -> Sequence[object]:
        return ()

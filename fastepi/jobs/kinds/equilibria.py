"""`[equilibria]`: every equilibrium, with its stability."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...analysis.thresholds.equilibria import EquilibriumFindings
from ...analysis.thresholds.keys import AtOneTime
from ...study.spec import StudySpec
from .base import Kind, for_one_set_of_values

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section


class EquilibriaKind(Kind[AtOneTime, EquilibriumFindings]):
    name, schema = "equilibria", AtOneTime
    accepts, refuses = ("set",), for_one_set_of_values(name)

    def run(self, study: StudySpec, store: str, options: RunOptions) -> EquilibriumFindings:
        return EquilibriumFindings(study.model, self.keys(study).time)

    def sections(self, findings: EquilibriumFindings) -> list[Section]:
        from ...report.sections.equilibria import sections

        return sections(findings)

    def inputs_read(self, study: StudySpec) -> Sequence[object]:
        return ()

"""`[bifurcate]`: the equilibria along one parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...analysis.thresholds.bifurcation.questions import BifurcateKeys, diagram
from ...analysis.thresholds.bifurcation.result import BifurcationFindings
from ...study.spec import StudySpec
from .base import Kind, for_one_set_of_values

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section


class BifurcateKind(Kind[BifurcateKeys, BifurcationFindings]):
    name, schema = "bifurcate", BifurcateKeys
    accepts, refuses = ("set",), for_one_set_of_values(name)

    def run(self, study: StudySpec, store: str, options: RunOptions) -> BifurcationFindings:
        return diagram(study.model, self.keys(study), "[bifurcate] ")

    def sections(self, findings: BifurcationFindings) -> list[Section]:
        from ...report.sections.bifurcation import sections

        return sections(findings)

    def inputs_read(self, study: StudySpec) -> Sequence[object]:
        return ()

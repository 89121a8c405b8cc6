"""`[control]`: the controls that make a cost least."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ...analysis.control.problem import ControlKeys, read_problem
from ...analysis.control.result import ControlFindings
from ...analysis.control.solve import solve_control
from ...common.schema import Document, capped
from ...study.spec import StudySpec
from .base import Kind

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section

_QUICK = {"intervals": 16, "starts": 1}
_QUICK_TOLERANCE = 0.1


class ControlKind(Kind[ControlKeys, ControlFindings]):
    name, schema = "control", ControlKeys
    accepts = ("days", "start", "set", "outputs", "solver")
    refuses = {"vary": "a control is chosen for one set of values; use [set]"}

    def check(self, study: StudySpec) -> None:
        read_problem(study, self.keys(study))

    def run(self, study: StudySpec, store: str | None, options: RunOptions) -> ControlFindings:
        return solve_control(study, self.keys(study), options.progress)

    def sections(self, findings: ControlFindings) -> list[Section]:
        from ...report.sections.control import sections

        return sections(findings)

    def inputs_read(self, study: StudySpec) -> Sequence[object]:
        return ()

    def quick(self, study: StudySpec) -> Document:
        table = study.table(self.name)
        counts = {key: capped(table.get(key) or most, most) for key, most in _QUICK.items()}
        return table | counts | {"tolerance": _QUICK_TOLERANCE}

    def free_values(self, study: StudySpec) -> Mapping[str, str]:
        return dict.fromkeys(self.keys(study).choose, "chosen")

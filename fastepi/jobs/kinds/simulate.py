"""`[simulate]`: time courses of a few named runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ...analysis.named_runs import SimulateKeys, TrajectoryFindings, plan_runs, run_trajectories
from ...study.spec import StudySpec
from .base import Kind

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section


class SimulateKind(Kind[SimulateKeys, TrajectoryFindings]):
    name, schema = "simulate", SimulateKeys
    accepts = ("days", "start", "set", "outputs", "solver")
    refuses = dict.fromkeys(
        ("vary", "analysis"), "[simulate] does not use this table; give a [design]"
    )

    def check(self, study: StudySpec) -> None:
        plan_runs(study, self.keys(study))

    def run(self, study: StudySpec, store: str, options: RunOptions) -> TrajectoryFindings:
        return run_trajectories(study, self.keys(study))

    def sections(self, findings: TrajectoryFindings) -> list[Section]:
        from ...report.sections.trajectories import sections

        return sections(findings)

    def inputs_read(self, study: StudySpec) -> Sequence[object] | None:
        return None if self.keys(study).reads_data else ()

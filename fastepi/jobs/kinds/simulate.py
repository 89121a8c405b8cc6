"""`[simulate]`: time courses of a few named runs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ...analysis.trajectories import SimulateKeys, TrajectoryFindings, run_trajectories
from ...study.spec import StudySpec
from .base import UNTRACKED, Kind

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section


class SimulateKind(Kind[SimulateKeys, TrajectoryFindings]):
    name, schema = "simulate", SimulateKeys
    accepts = ("days", "start", "set", "outputs", "solver")
    refuses = dict.fromkeys(
        ("vary", "analysis"), "[simulate] does not use this table; give a [design]"
    )

    def run(self, study: StudySpec, store: str, options: RunOptions) -> TrajectoryFindings:
        return run_trajectories(study, self.keys(study))

    def sections(self, findings: TrajectoryFindings) -> list[Section]:
        from ...report.sections.trajectories import sections

        return sections(findings)

    def inputs_read(self, study: StudySpec) -> object:
        return UNTRACKED if self.keys(study).reads_data else None

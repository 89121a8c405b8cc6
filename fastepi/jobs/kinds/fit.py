"""`[fit]`: estimates from data, with intervals and forecasts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from ...analysis.fit.keys import FitKeys, require_complete
from ...analysis.fit.result import FitFindings
from ...analysis.fit.run import run_fit
from ...analysis.fit.space import SearchSpace
from ...analysis.fit.targets import read_observations
from ...analysis.sensitivity.settings import usable_table
from ...common.schema import Document, capped, validate_given
from ...data.options import require_known_keys
from ...interventions.schedule import MissingStartError
from ...study.spec import StudySpec
from .base import Kind

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...report.contents import Section

_QUICK = {"starts": 32, "refine": 1, "draws": 10, "steps": 100}


class FitKind(Kind[FitKeys, FitFindings]):
    name, schema = "fit", FitKeys
    accepts = ("days", "start", "set", "outputs", "scenarios", "analysis", "solver")
    refuses = {"vary": "a fit takes its bounds from [fit.estimate]; leave this out"}

    def check(self, study: StudySpec) -> None:
        table = study.table(self.name)
        validate_given(self.schema, table, self.name)  # `fastepi.fit` can add keys
        require_known_keys(table.get("data"), self.name, "data")
        for name, entry in table.get("series", {}).items():
            require_known_keys(entry.get("data"), "fit.series", name, "data")
        if table.get("estimate"):
            SearchSpace(table["estimate"], study.model)
        usable_table(study)  # for the store of its draws
        estimated = [name for name in self.free_values(study) if name in study.model.values]
        # The data may yet say when the run starts and ends.
        with suppress(MissingStartError):
            study.scenarios_over(estimated, None)

    def run(self, study: StudySpec, store: str | None, options: RunOptions) -> FitFindings:
        return run_fit(study, self.keys(study), store, options)

    def sections(self, findings: FitFindings) -> list[Section]:
        from ...report.sections.fit import sections

        return sections(findings)

    def inputs_read(self, study: StudySpec) -> Sequence[object]:
        keys = self.keys(study)
        require_complete(keys, study)
        return [read_observations(study, keys)]

    def quick(self, study: StudySpec) -> Document:
        table = study.table(self.name)
        return table | {key: capped(table.get(key, most), most) for key, most in _QUICK.items()}

    def free_values(self, study: StudySpec) -> Mapping[str, str]:
        return dict.fromkeys(study.table(self.name).get("estimate", ()), "estimated")

"""`[design]`: an ensemble in a store, with the analyses that its `[analysis]` asks for."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, cast

from ...analysis.findings import Findings
from ...analysis.sensitivity.sample import Refused
from ...analysis.sensitivity.settings import AnalysisKeys
from ...analysis.sensitivity.sobol import LEAST_N, SobolFindings
from ...analysis.suite import SuiteFindings, check_analysis
from ...common.schema import Document, validate
from ...ensemble.run.runner import RunOptions, run_ensemble
from ...study.designs.base import StoppingRule
from ...study.spec import ENSEMBLE, StudySpec
from .base import OPTIONAL_KEYS, Kind

if TYPE_CHECKING:
    from ...report.contents import Section


class DesignKind(Kind[AnalysisKeys, Findings]):
    name, schema = ENSEMBLE, AnalysisKeys
    accepts = OPTIONAL_KEYS

    def keys(self, study: StudySpec) -> AnalysisKeys:
        """The study has read its own `[design]`."""
        return validate(self.schema, study.table("analysis"), "analysis")

    def check(self, study: StudySpec) -> None:
        if not study.has_scenarios:  # `fastepi.scenarios` makes no use of [analysis]
            check_analysis(study, self.keys(study))

    def run(self, study: StudySpec, store: str, options: RunOptions) -> Findings:
        """A design with `until` doubles, and keeps the members already run, until it may stop."""
        design, settings, current = study.design, self.keys(study), study
        check_analysis(study, settings)
        while True:
            result = SuiteFindings(run_ensemble(current, store, options), settings, strict=False)
            if not design.until or _has_stopped(result, design.until, design.block):
                return result
            current = study.grown(2 * result.store.members)
            options = dataclasses.replace(options, overwrite=False)

    def sections(self, findings: Findings) -> list[Section]:
        from ...report.sections.suite import sections

        return sections(findings)

    def inputs_read(self, study: StudySpec) -> Sequence[object]:
        return [study.design.recorded(study.table(ENSEMBLE))]

    def quick(self, study: StudySpec) -> Document | None:
        return study.design.quick(study.table(ENSEMBLE))

    def free_values(self, study: StudySpec) -> Mapping[str, str]:
        return dict.fromkeys(study.design.names, "varied")


def _has_stopped(result: SuiteFindings, until: StoppingRule, block: int) -> bool:
    """If so, the result gains a remark that says why."""
    n = result.store.members // block  # an earlier run may have gone further
    try:
        widest = cast(SobolFindings, result.by_method("sobol")).widest
    except Refused:
        return True
    if widest <= until.width and n >= min(LEAST_N, until.max_n):
        result.remarks.append(f"every interval is within until = {until.width:g} at n = {n:,}")
        return True
    if n >= until.max_n:
        result.remarks.append(
            f"stopped at max_n = {n:,} before reaching until = {until.width:g}: the widest "
            f"interval is {widest:.3g}; raise max_n in [design] and run again"
        )
    return n >= until.max_n

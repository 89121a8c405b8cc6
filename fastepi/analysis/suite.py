"""The analyses that suit a store's design."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..ensemble.query.terms import Vocabulary
from ..ensemble.stored import StoredEnsemble
from ..errors import InputError, located, unknown
from ..store.layout import Layout
from ..study.designs.catalogue import require_suited
from ..study.spec import StudySpec
from .findings import Findings
from .reductions import compare_stored
from .sensitivity.efast import compute_efast
from .sensitivity.indices import KEYS, IndexFindings, stacked
from .sensitivity.morris import compute_morris
from .sensitivity.pawn_delta import at_times, compute_delta, compute_pawn
from .sensitivity.prcc import compute_prcc
from .sensitivity.sample import Refused
from .sensitivity.settings import AnalysisKeys, analysis_keys
from .sensitivity.sobol import compute_sobol
from .sensitivity.uncertainty import compute_uncertainty, read_condition
from .sweep import SweepFindings

if TYPE_CHECKING:
    import pandas as pd

_METHODS: dict[str, Callable[[StoredEnsemble, AnalysisKeys], IndexFindings]] = {
    "sobol": compute_sobol,
    "prcc": compute_prcc,
    "morris": compute_morris,
    "efast": compute_efast,
    "pawn": compute_pawn,
    "delta": compute_delta,
    "uncertainty": compute_uncertainty,
}


class SuiteFindings(Findings):
    """The analyses of one store. They wait for `parts`, as a caller may want only the store."""

    store: StoredEnsemble

    def __init__(self, store: StoredEnsemble, settings: AnalysisKeys, strict: bool) -> None:
        """If not `strict`, a method that must be refused becomes a note."""
        self.store, self._study, self._settings, self._strict = store, store.study, settings, strict
        self._computed: dict[str, IndexFindings] = {}
        self.remarks: list[str] = []

    def by_method(self, method: str) -> IndexFindings:
        if method not in self._computed:
            self._computed[method] = _METHODS[method](self.store, self._settings)
        return self._computed[method]

    @cached_property
    def parts(self) -> dict[str, Findings]:
        self.store.require_complete()
        parts: dict[str, Findings] = {}
        if self._settings.methods is None and self._study.has_scenarios:
            parts["scenarios"] = compare_stored(self.store, self._settings.confidence)
        elif self._settings.methods is None and self._study.design.axes:
            parts["sweep"] = SweepFindings(self.store)
        for method in _methods_for(self._study, self._settings):
            try:
                parts[method] = self.by_method(method)
            except Refused as refusal:
                if self._strict:
                    raise
                self.remarks.append(str(refusal))
        if self._settings.dummy and set(_methods_for(self._study, self._settings)) <= {
            "uncertainty"
        }:
            self.remarks.append("dummy has no use here, as no method gives sensitivity indices")
        return parts

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        own = [note for part in self.parts.values() for note in part.notes]
        return list(dict.fromkeys([*self.store.failure_notes(), *self.remarks, *own]))

    @property
    def methods(self) -> list[str]:  # type: ignore[override]
        return [text for part in self.parts.values() for text in part.methods]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The rows of `to_json`: the sensitivity indices, if the design gives any."""
        rows = self.to_json()
        return stacked([rows] if rows else []).astype(dict.fromkeys(KEYS[3:], float))

    def to_json(self) -> Any:
        """A list of rows. Beside indices, the outputs' quantiles appear only if asked for."""
        asked, rows = self._settings, []
        wanted = "uncertainty" in (asked.methods or ()) or "quantiles" in asked.model_fields_set
        alone = not set(_methods_for(self._study, asked)) - {"uncertainty"}
        for name, part in self.parts.items():
            if not isinstance(part, IndexFindings):
                rows += _rows_of(part)
            elif name != "uncertainty" or wanted or alone:
                rows += part.to_json()
            else:
                rows += [row for row in part.to_json() if row["index"] == "probability"]
        return rows

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        return [table for part in self.parts.values() for table in part.printed_tables()]


def _rows_of(result: Findings) -> list[Any]:
    """The rows of a sweep or of scenarios, with the six keys that every row has."""
    rows = []
    for row in result.to_json():
        index = "median" if "low" in row else "value"
        usual = dict.fromkeys(KEYS) | {"index": index}
        rows.append(usual | row | {"parameter": row.get("parameter") or None})
    return rows


def _methods_for(study: StudySpec, settings: AnalysisKeys) -> list[str]:
    methods: list[str] = list(study.design.default_methods)
    if settings.methods is not None:
        methods = list(settings.methods)
    elif study.has_scenarios and "uncertainty" in methods:
        methods.remove("uncertainty")  # the comparison of scenarios has the quantiles
    if settings.probabilities or "quantiles" in settings.model_fields_set:
        methods.append("uncertainty")
    return list(dict.fromkeys(methods))


def analyze(store: StoredEnsemble, **given: Any) -> SuiteFindings:
    """`given` takes the place of keys of the study's `[analysis]`. A refusal is an error."""
    findings = SuiteFindings(store, analysis_keys(store.study, **given), strict=True)
    _ = findings.parts
    return findings


def check_analysis(study: StudySpec, settings: AnalysisKeys) -> None:
    """Every fault of `[analysis]` that can be found before the run."""
    design, specs = study.design, study.evaluator.specs
    with located("[analysis]"):
        for method in _methods_for(study, settings):
            require_suited(design, method)
        for name in settings.outputs or specs:
            if name not in specs:
                raise InputError(unknown("output", name, specs), "[analysis] outputs")
            at_times(specs[name], settings)
    vocabulary = Vocabulary(Layout(design.members, 1, design.names, specs), lambda: study)
    with located("[analysis] probabilities"):
        for text in settings.probabilities:
            read_condition(text, vocabulary)

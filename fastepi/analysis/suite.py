"""Running a study that has a design, and the analyses that suit it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..common.schema import validate
from ..ensemble.run.runner import RunOptions, run_ensemble
from ..ensemble.stored import Store, StorePath
from ..errors import InputError, located, unknown
from ..study.spec import Study
from .findings import Result
from .sensitivity import efast, morris, pawn_delta, prcc, sobol, uncertainty
from .sensitivity.indices import KEYS, Indices, Layout, stacked
from .sensitivity.sample import Refused, check_design, design_kind, opened
from .sensitivity.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

_METHODS: dict[str, Callable[[Store, Settings], Result]] = {
    "sobol": sobol.compute,
    "prcc": prcc.compute,
    "morris": morris.compute,
    "efast": efast.compute,
    "pawn": pawn_delta.compute_pawn,
    "delta": pawn_delta.compute_delta,
    "uncertainty": uncertainty.compute,
}
_SUITED = {
    "sobol": ["sobol", "uncertainty"],
    "lhs": ["prcc", "uncertainty"],
    "morris": ["morris"],
    "efast": ["efast", "uncertainty"],
    "table": ["uncertainty"],
}


class Analyses(Result):
    """The analyses of one store, each computed when first needed. `result["sobol"]` is one."""

    _section = "suite"

    def __init__(self, store: Store, study: Study, settings: Settings, strict: bool) -> None:
        """If not `strict`, a method that must be refused becomes a note."""
        self.store, self._study, self._settings, self._strict = store, study, settings, strict
        self._known: dict[str, Result] = {}
        self._remarks: list[str] = []

    @cached_property
    def _parts(self) -> dict[str, Result]:
        self.store._require_complete()
        parts: dict[str, Result] = {}
        if self._settings.methods is None and "scenarios" in self._study._document:
            from .reductions import scenarios

            parts["scenarios"] = scenarios(self.store, confidence=self._settings.confidence)
        if self._settings.methods is None and design_kind(self._study) == "grid" and not parts:
            from .sweep import analyze_sweep

            parts["sweep"] = analyze_sweep(self.store)
        for method in _methods_for(self._study, self._settings):
            try:
                parts[method] = self._known.get(method) or _METHODS[method](
                    self.store, self._settings
                )
            except Refused as refusal:
                if self._strict:
                    raise
                self._remarks.append(str(refusal))
        return parts

    def __getitem__(self, method: str) -> Any:
        if method not in self._parts:
            raise InputError(unknown("analysis", method, self._parts))
        return self._parts[method]

    @property
    def notes(self) -> list[str]:  # type: ignore[override]
        own = [note for part in self._parts.values() for note in part.notes]
        return list(dict.fromkeys([*self.store._notes(), *self._remarks, *own]))

    @property
    def _methods(self) -> list[str]:
        return [text for part in self._parts.values() for text in getattr(part, "_methods", ())]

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
        for name, part in self._parts.items():
            if not isinstance(part, Indices):
                rows += _rows_of(part)
            elif name != "uncertainty" or wanted or alone:
                rows += part.to_json()
            else:
                rows += [row for row in part.to_json() if row["index"] == "probability"]
        return rows

    def _printed(self) -> list[tuple[str, pd.DataFrame]]:
        return [table for part in self._parts.values() for table in part._printed()]


def _rows_of(result: Result) -> list[Any]:
    """The rows of a sweep or of scenarios, with the six keys that every row has."""
    rows = []
    for row in result.to_json():
        index = "median" if "low" in row else "value"
        usual = dict.fromkeys(KEYS) | {"index": index}
        rows.append(usual | row | {"parameter": row.get("parameter") or None})
    return rows


def _methods_for(study: Study, settings: Settings) -> list[str]:
    methods: list[str] = list(_SUITED.get(design_kind(study), []))
    if settings.methods is not None:
        methods = list(settings.methods)
    elif "scenarios" in study._document and "uncertainty" in methods:
        methods.remove("uncertainty")  # the comparison of scenarios has the quantiles
    if settings.probabilities or "quantiles" in settings.model_fields_set:
        methods.append("uncertainty")
    return list(dict.fromkeys(methods))


def analyze(
    store: Store | StorePath, methods: str | Sequence[str] | None = None, **settings: Any
) -> Analyses:
    """Every analysis that suits a store's design, or these `methods`.

    The keywords are the keys of a study's `[analysis]` table, and take the place of its values.
    """
    store, checked = opened(store, methods=methods, **settings)
    result = Analyses(store, store.study, checked, strict=True)
    _ = result._parts
    return result


def for_report(path: StorePath) -> Analyses:
    store, settings = opened(path)
    return Analyses(store, store.study, settings, strict=False)


def run_study(study: Study, store_path: str, options: RunOptions) -> Analyses:
    settings = _checked_settings(study)
    if getattr(study._design, "until", None):
        return _run_until(study, store_path, options, settings)
    return Analyses(run_ensemble(study, store_path, options), study, settings, strict=False)


def _checked_settings(study: Study) -> Settings:
    """Every fault of `[analysis]` that can be found before the run."""
    settings = validate(Settings, study._table("analysis"), "analysis")
    coords = {name: spec.coords for name, spec in study._evaluator.specs.items()}
    with located("[analysis]"):
        for method in _methods_for(study, settings):
            check_design(method, design_kind(study))
        for name in settings.outputs or coords:
            if name not in coords:
                raise InputError(unknown("output", name, coords), "[analysis] outputs")
            pawn_delta.at_times(Layout(name, coords[name]), settings)
    with located("[analysis] probabilities"):
        for text in settings.probabilities:
            uncertainty.read_condition(text, {name: {} for name in study._design.names} | coords)
    return settings


def _run_until(study: Study, path: str, options: RunOptions, settings: Settings) -> Analyses:
    """Double n, keeping the members already run, until every interval is narrow enough."""
    design: Any = study._design
    current = study
    while True:
        result = Analyses(run_ensemble(current, path, options), study, settings, strict=False)
        n = result.store.members // design.block  # an earlier run may have gone further
        try:
            indices = result._known["sobol"] = sobol.compute(result.store, settings)
        except Refused:
            return result
        if indices._widest <= design.until and n >= min(sobol.LEAST_N, design.max_n):
            result._remarks.append(
                f"every interval is within until = {design.until:g} at n = {n:,}"
            )
            return result
        if n >= design.max_n:
            result._remarks.append(
                f"stopped at max_n = {n:,} before reaching until = {design.until:g}: the widest "
                f"interval is {indices._widest:.3g}; raise max_n in [design] and run again"
            )
            return result
        current = study._changed(design=study._table("design") | {"n": 2 * n})
        options = dataclasses.replace(options, overwrite=False)

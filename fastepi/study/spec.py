"""A study: a model, the values in force, and what to do with it."""

from __future__ import annotations

import datetime
import json
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import Field

from .. import limits
from ..common.arrays import Array
from ..common.schema import Document, Formula, Schema, Whole, place_of, plain, validate, without
from ..compiler.solver import Solver
from ..errors import InputError, located
from ..interventions.evaluator import ScenarioEvaluator
from ..interventions.reader import read_scenarios
from ..interventions.schedule import Scenario, with_scenario_parameters
from ..model.core import ModelCore
from ..model.loading import ModelSource, find_model
from ..model.strata.dimensions import RESULT_NAMES
from ..outputs.evaluator import Evaluator
from ..outputs.ode import OdeEvaluator
from ..outputs.resolve import OutputSources
from ..store.header import Provenance, StudyRecord
from .designs.base import Design, DesignContext
from .designs.catalogue import SINGLE, design_type, read_design
from .designs.single import SingleDesign
from .distributions import Distribution, read_distribution
from .salib import expand_problem

ENSEMBLE = "design"  # the kind of study that fills a store; the table of kinds has the others
NO_MODEL = "this key is required: a built-in name or a path"


class StudyKeys(Schema):
    """The keys that any study may have, beside the table of its kind."""

    title: str = ""
    about: str = ""
    model: str | None = None
    preset: str | None = None
    infections: list[str] | None = None
    days: Whole | None = Field(None, ge=1, le=limits.DAYS)
    start: datetime.date | None = None
    seed: Whole = Field(1, ge=0, lt=2**63)
    set: Document = {}
    vary: Document = {}
    outputs: dict[str, Formula] = {}
    solver: Solver = Field(default_factory=Solver)
    scenarios: Document | None = None
    analysis: Document | None = None
    published: Document | None = None


def given_keys(document: Mapping[str, Any]) -> Document:
    """In Python's own types, less the keys that are None."""
    return {key: plain(value) for key, value in document.items() if value is not None}


class StudySpec:
    """What the layers pass; `fastepi.Study` is its public front.

    `kind` names the table that says what the study does. The keys of that table are checked by its
    job, except those of a design. `model` takes the place of the document's own.
    """

    def __init__(
        self,
        document: Mapping[str, Any],
        kind: str,
        model: ModelSource | None = None,
        path: Path | None = None,
        name: str | None = None,
    ) -> None:
        self.kind, self.path = kind, path
        self.name = name or (path.stem if path else "")  # what its results are called
        self.draws_of_fit: str | None = None  # the fit's digest, if the members are its draws
        with self.located():
            self.document = expand_problem(given_keys(document), self.folder)
            keys = validate(StudyKeys, without(self.document, kind))
            self.title, self.about = keys.title or self.name, keys.about
            self.days, self.start, self.seed = keys.days, keys.start, keys.seed
            self.outputs, self.solver = dict(keys.outputs), keys.solver
            self.preset, self.fixed = keys.preset, keys.set
            self.has_scenarios = keys.scenarios is not None
            source = model or keys.model
            # Before the scenarios add parameters of their own to it.
            self.base_model = None if source is None else self._read_model(source, keys)
            self._model, self._scenario_parameters = self.base_model, list[str]()
            if keys.scenarios is not None:
                self._model, self._scenario_parameters = with_scenario_parameters(
                    self.model, keys.scenarios
                )
            self.vary = {n: self._distribution(n, entry) for n, entry in keys.vary.items()}
            if kind == ENSEMBLE:
                self._check_ensemble()

    @classmethod
    def from_store(cls, provenance: Provenance, column: Callable[[str], Array]) -> StudySpec:
        """`column` reads a variable of the store, for a design whose rows are kept only there."""
        record = provenance.record
        model = ModelCore(record.model).with_values(record.values)
        recorded = record.study.get(ENSEMBLE)
        design = recorded and design_type(recorded).restored(recorded, column)
        study = cls(without(record.study, "preset", "set") | {ENSEMBLE: design}, ENSEMBLE, model)
        study.document = record.study | study.document
        study.draws_of_fit = provenance.draws_of_fit
        return study

    @property
    def model(self) -> ModelCore:
        """With the study's preset and `[set]` applied."""
        if self._model is None:
            raise InputError(NO_MODEL, "model", self.file)
        return self._model

    @property
    def has_model(self) -> bool:
        return self._model is not None

    @property
    def file(self) -> str | None:
        return str(self.path) if self.path else None

    @property
    def folder(self) -> Path:
        """Relative file names start here."""
        return self.path.parent if self.path else Path()

    def located(self, place: str | None = None) -> AbstractContextManager[None]:
        """A context in which an `InputError` is attributed to this study's file."""
        return located(place, self.file)

    def table(self, name: str) -> Document:
        """A table as written, or an empty one, for its reader to check."""
        return dict(self.document.get(name) or {})

    @cached_property
    def design(self) -> Design:
        if self.has_scenarios and self.document.get(ENSEMBLE, SINGLE) == SINGLE:
            return SingleDesign()
        context = DesignContext(self.model, self.vary, self.seed, self.folder)
        return read_design(self.table(ENSEMBLE), context)

    @cached_property
    def scenarios(self) -> list[Scenario]:
        """The baseline and then each scenario; empty without [scenarios]."""
        return self.scenarios_over(self.design.names, self.days)

    def scenarios_over(self, varied: list[str], days: int | None) -> list[Scenario]:
        if not self.has_scenarios:
            return []
        model, unvaried = (
            self.model.varying(varied),
            [n for n in self._scenario_parameters if n not in varied],
        )
        return read_scenarios(self.table("scenarios"), model, varied, unvaried, self.start, days)

    @cached_property
    def evaluator(self) -> Evaluator:
        return self.evaluator_of(self.outputs, self.days, self.solver)

    def evaluator_of(self, outputs: OutputSources, days: int | None, solver: Solver) -> Evaluator:
        """For the study's members and scenarios."""
        varied = self.design.names
        if not self.has_scenarios:
            return OdeEvaluator(self.model, outputs, days, solver, varied)
        scenarios = self.scenarios if days == self.days else self.scenarios_over(varied, days)
        return ScenarioEvaluator(self.model, outputs, days, solver, varied, scenarios)

    def document_with(self, keys: Mapping[str, Any]) -> Document:
        """For a copy on `base_model`, in which the preset and [set] are already applied."""
        return {**self.document, "model": None, "preset": None, "set": None, **keys}

    def changed(self, **keys: Any) -> StudySpec:
        """A copy with these keys exchanged; None removes one. A `design` makes it an ensemble."""
        document, kind = self.document_with(keys), self.kind
        if ENSEMBLE in keys and kind != ENSEMBLE:
            document, kind = without(document, kind), ENSEMBLE
        study = StudySpec(document, kind, self.base_model, self.path, self.name)
        study.draws_of_fit = self.draws_of_fit
        return study

    def grown(self, members: int) -> StudySpec:
        """A copy whose design, which must be `extendable`, has at least this many members."""
        return self.changed(design=self.design.grown(self.table(ENSEMBLE), members))

    def resized(self, table: Document, note: str) -> StudySpec:
        """A copy with another table of its kind, which still says where its values came from."""
        study = self.changed(**{self.kind: table})
        study.document = self.document | {self.kind: table}
        study.preset, study.fixed = self.preset, self.fixed
        study.about = f"Note: {note}. {self.about}".strip()
        return study

    def record(self) -> StudyRecord:
        document = self.document | {"title": self.title}
        if self.kind == ENSEMBLE:
            document[ENSEMBLE] = self.design.recorded(self.table(ENSEMBLE) or SINGLE)
        parts = [document, self.model.document, self.model.overrides]
        return StudyRecord(*json.loads(json.dumps(parts, default=_as_json)))

    def _read_model(self, source: ModelSource, keys: StudyKeys) -> ModelCore:
        with located("model"):
            model = find_model(source, self.folder)
        if keys.infections is not None:
            with located("infections"):
                model = model.with_infections(keys.infections)
        with located("preset"):
            model = model.with_values(preset=keys.preset)
        with located("[set]"):
            return model.with_values(keys.set)

    def _distribution(self, name: str, entry: Any) -> Distribution:
        distribution = read_distribution(name, entry, self.model)
        if name in self.fixed:
            raise InputError(f"{name!r} is also fixed in [set]", place_of("vary", name))
        return distribution

    def _check_ensemble(self) -> None:
        if not self.outputs:
            raise InputError("a study needs at least one output", "[outputs]")
        for name in self.outputs:
            if name in RESULT_NAMES or name in self.design.names:
                cause = f"the store already has a variable named {name!r}; choose another name"
                raise InputError(cause, place_of("outputs", name))
        for name in self.design.names:
            if name in RESULT_NAMES:
                cause = f"stores keep the name {name!r} for themselves; rename it in the model"
                raise InputError(cause, place_of("vary", name))
        _ = self.evaluator


def _as_json(value: object) -> str:
    return value.isoformat() if isinstance(value, datetime.date) else str(value)

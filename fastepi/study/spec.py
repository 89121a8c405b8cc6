"""A study: a model, the values in force, and what to do with it."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from .. import limits
from ..common.schema import Formula, Schema, Whole, place_of, plain, validate
from ..common.toml import read_toml
from ..compiler.solver import Solver
from ..errors import InputError, located
from ..interventions.evaluator import ScenarioEvaluator
from ..interventions.reader import read_scenarios
from ..interventions.schedule import Scenario, with_levers
from ..model.core import Model
from ..model.loading import ModelSource, find_model
from ..outputs.evaluator import Evaluator
from .designs import Design, DesignContext, read_design
from .designs.base import Array
from .distributions import Distribution, read_distribution
from .salib import expand_problem

# A study has one of these tables, which says what it does. Each is checked by its own job.
KINDS = (
    "design",
    "fit",
    "control",
    "simulate",
    "r0",
    "equilibria",
    "bifurcate",
    "curve",
    "describe",
)
_WITHOUT_MODEL = ("curve", "describe")
_STORE_NAMES = ("member", "time", "status", "scenario")
_SINGLE = {"kind": "single"}

Table = dict[str, Any]


class _StudyFile(Schema):
    title: str = ""
    about: str = ""
    model: str | None = None
    preset: str | None = None
    infections: list[str] | None = None
    days: Whole | None = Field(None, ge=1, le=limits.DAYS)
    start: datetime.date | None = None
    seed: Whole = Field(1, ge=0, lt=2**63)
    set: Table = {}
    vary: Table = {}
    outputs: dict[str, Formula] = {}
    solver: Solver = Field(default_factory=Solver)
    scenarios: Table | None = None
    analysis: Table | None = None
    design: Table | None = None
    fit: Table | None = None
    control: Table | None = None
    simulate: Table | None = None
    r0: Table | None = None
    equilibria: Table | None = None
    bifurcate: Table | None = None
    curve: Table | None = None
    describe: Table | None = None
    published: Table | None = None


class _SingleDesign(Design):
    """The one member of a study with scenarios and nothing varied."""

    kind, names, members = "single", [], 1

    def rows(self, start: int, stop: int) -> Array:
        return np.empty((1, 0))[start:stop]


class Study:
    """A study. Its keyword arguments are the keys and tables of a study file.

    >>> study = Study(
    ...     "sardar2022",
    ...     days=424,
    ...     vary={"beta": [0, 10], "tau": [0, 1]},
    ...     design={"kind": "sobol", "n": 1024},
    ...     outputs={"cases": "total(notification)"},
    ... )

    `model` is a built-in name, a path or a `Model`.
    """

    title: str
    about: str
    days: int | None
    start: datetime.date | None
    seed: int
    outputs: dict[str, str | float]
    kind: str  # the table that says what the study does: "design", "fit", "control" ...

    def __init__(self, model: ModelSource | None = None, **keys: Any) -> None:
        self._load(model, keys, None)

    @classmethod
    def _from_document(
        cls, model: ModelSource | None, document: Mapping[str, Any], path: Path | None
    ) -> Study:
        study = cls.__new__(cls)
        study._load(model, document, path)
        return study

    def _load(
        self, model: ModelSource | None, document: Mapping[str, Any], path: Path | None
    ) -> None:
        self._path = path
        self._document: Table = {k: plain(v) for k, v in document.items() if v is not None}
        with self._located():
            self._document = expand_problem(self._document, self._folder)
            keys = validate(_StudyFile, self._document)
            self.title, self.about = keys.title or (path.stem if path else ""), keys.about
            self.days, self.start, self.seed = keys.days, keys.start, keys.seed
            self.outputs, self._solver = dict(keys.outputs), keys.solver
            self.kind = _kind(self._document)
            self._model = self._own_model = self._read_model(model or keys.model, keys)
            self._levers: list[str] = []
            if keys.scenarios is not None:
                self._model, self._levers = with_levers(self.model, keys.scenarios)
            self._vary: dict[str, Distribution] = {
                name: read_distribution(name, entry, self.model)
                for name, entry in keys.vary.items()
            }
            for name in keys.vary.keys() & keys.set.keys():
                raise InputError(f"{name!r} is also fixed in [set]", place_of("vary", name))
            if self.kind == "design":
                self._check_ensemble()
            elif keys.scenarios is not None:
                self._check_scenarios_of_fit()

    def _read_model(self, source: ModelSource | None, keys: _StudyFile) -> Model | None:
        if source is None:
            if self.kind in _WITHOUT_MODEL:
                return None
            raise InputError("this key is required: a built-in name or a path", "model")
        with located("model"):
            model = find_model(source, self._folder)
        if keys.infections is not None:
            with located("infections"):
                model = model.with_infections(keys.infections)
        with located("preset"):
            model = model.with_values(preset=keys.preset)
        with located("[set]"):
            return model.with_values(keys.set)

    def _check_ensemble(self) -> None:
        if not self.outputs:
            raise InputError("a study needs at least one output", "[outputs]")
        for name in self.outputs:
            if name in _STORE_NAMES or name in self._design.names:
                cause = f"the store already has a variable named {name!r}; choose another name"
                raise InputError(cause, place_of("outputs", name))
        for name in self._design.names:
            if name in _STORE_NAMES:
                cause = f"stores keep the name {name!r} for themselves; rename it in the model"
                raise InputError(cause, place_of("vary", name))
        _ = self._evaluator

    def _check_scenarios_of_fit(self) -> None:
        """Before the fit, not after it. The data may yet say when the run starts and ends."""
        table, estimated = self._table("scenarios"), self._table("fit").get("estimate")
        known = self.model._values
        names = [name for name in estimated if name in known] if isinstance(estimated, dict) else []
        if self.start or not re.search(r"\d{4}-\d\d-\d\d", str(_json_dates(table))):
            read_scenarios(table, self.model._varying(names), names, self._levers, self.start, None)

    @property
    def model(self) -> Model:
        """The model, with the study's preset and `[set]` applied."""
        if self._model is None:
            raise InputError("this key is required: a built-in name or a path", "model", self._file)
        return self._model

    def __repr__(self) -> str:
        return f"<Study {self.title or self.kind}>"

    # The rest serves the layers above and is not public.

    @property
    def _file(self) -> str | None:
        return str(self._path) if self._path else None

    @property
    def _folder(self) -> Path:
        return self._path.parent if self._path else Path()

    def _located(self, place: str | None = None) -> Any:
        """A context in which an `InputError` is attributed to this study's file."""
        return located(place, self._file)

    def _table(self, name: str) -> Table:
        """A table as written, or an empty one."""
        return dict(self._document.get(name) or {})

    @cached_property
    def _design(self) -> Design:
        if "scenarios" in self._document and self._document.get("design", _SINGLE) == _SINGLE:
            return _SingleDesign()
        context = DesignContext(self.model, self._vary, self.seed, self._folder)
        return read_design(self._table("design"), context)

    @cached_property
    def _scenarios(self) -> list[Scenario]:
        """The baseline and then each scenario; empty without [scenarios]."""
        if "scenarios" not in self._document:
            return []
        varied = self._design.names
        model, unvaried = self.model._varying(varied), [n for n in self._levers if n not in varied]
        table = self._table("scenarios")
        return read_scenarios(table, model, varied, unvaried, self.start, self.days)

    @cached_property
    def _evaluator(self) -> Evaluator | ScenarioEvaluator:
        return self._make_evaluator(self._solver)

    def _make_evaluator(self, solver: Solver) -> Evaluator | ScenarioEvaluator:
        common = (self.model, self.outputs, self.days, solver, self._design.names)
        scenarios = self._scenarios
        return ScenarioEvaluator(*common, scenarios) if scenarios else Evaluator(*common)

    def _changed(self, **keys: Any) -> Study:
        """A copy with these keys exchanged; None removes one."""
        document = {**self._document, "model": None, "preset": None, "set": None, **keys}
        return Study._from_document(self._own_model, document, self._path)

    def _record(self) -> Table:
        """JSON from which `_from_record` rebuilds the study with no other file."""
        document = _json_dates({**self._document, "title": self.title})
        if self.kind == "design":
            document.setdefault("design", dict(_SINGLE))
        return {"study": document, "model": self.model._document, "values": self.model._overrides}

    @classmethod
    def _from_record(cls, record: Mapping[str, Any], **keys: Any) -> Study:
        model = Model._from_document(record["model"], "model", None).with_values(record["values"])
        study = cls._from_document(
            model, {**record["study"], "preset": None, "set": None, **keys}, None
        )
        study._document = {**record["study"], **study._document}
        return study


def _kind(document: Mapping[str, Any]) -> str:
    kinds = [kind for kind in KINDS if kind in document]
    if len(kinds) > 1:
        raise InputError(f"a study does one thing, but this has both [{kinds[0]}] and [{kinds[1]}]")
    if document.get("vary") and not kinds:
        raise InputError("[vary] needs a [design] to say which values to run")
    if "scenarios" in document and kinds and kinds[0] not in ("design", "fit"):
        cause = f"these run alone, over a [design] or after a [fit], but not with [{kinds[0]}]"
        raise InputError(cause, "[scenarios]")
    if not kinds and "scenarios" not in document:
        raise InputError(f"nothing to do: add one of {', '.join(f'[{kind}]' for kind in KINDS)}")
    return kinds[0] if kinds else "design"


def _json_dates(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _json_dates(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_json_dates(item) for item in value]
    return value.isoformat() if isinstance(value, datetime.date) else value


def load_study(path: str | PathLike[str]) -> Study:
    """Read and check a study file."""
    return Study._from_document(None, read_toml(Path(path)), Path(path))

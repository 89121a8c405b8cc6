"""A study: a model, the values in force, and what to do with it."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import Field

from .. import limits
from ..compiler.evaluator import Evaluator
from ..compiler.solver import Solver
from ..errors import InputError, located
from ..model.document import Formula, Schema, Whole, place_of, plain, read_toml, validate
from ..model.loading import ModelSource, find_model
from ..model.model import Model
from .designs import Design, DesignContext, read_design
from .distributions import Distribution, read_distribution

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
            keys = validate(_StudyFile, self._document)
            self.title, self.about = keys.title or (path.stem if path else ""), keys.about
            self.days, self.start, self.seed = keys.days, keys.start, keys.seed
            self.outputs, self._solver = dict(keys.outputs), keys.solver
            self.kind = _kind(self._document)
            self._model = self._read_model(model or keys.model, keys)
            self._vary: dict[str, Distribution] = {
                name: read_distribution(name, entry, self.model)
                for name, entry in keys.vary.items()
            }
            for name in keys.vary.keys() & keys.set.keys():
                raise InputError(f"{name!r} is also fixed in [set]", place_of("vary", name))
            if self.kind == "design":
                self._check_ensemble()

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
        context = DesignContext(self.model, self._vary, self.seed, self._folder)
        return read_design(self._table("design"), context)

    @cached_property
    def _evaluator(self) -> Evaluator:
        return self._make_evaluator(self._solver)

    def _make_evaluator(self, solver: Solver) -> Evaluator:
        return Evaluator(self.model, self.outputs, self.days, solver, self._design.names)

    def _changed(self, **keys: Any) -> Study:
        """A copy with these keys exchanged; None removes one."""
        document = {**self._document, "model": None, "preset": None, "set": None, **keys}
        return Study._from_document(self._model, document, self._path)

    def _record(self) -> Table:
        """JSON from which `_from_record` rebuilds the study with no other file."""
        document = {**self._document, "title": self.title}
        document |= {"start": self.start.isoformat()} if self.start else {}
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
    if not kinds and "scenarios" not in document:
        raise InputError(f"nothing to do: add one of {', '.join(f'[{kind}]' for kind in KINDS)}")
    return kinds[0] if kinds else "design"


def load_study(path: str | PathLike[str]) -> Study:
    """Read and check a study file."""
    return Study._from_document(None, read_toml(Path(path)), Path(path))

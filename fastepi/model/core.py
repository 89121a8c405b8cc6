"""A model: its declaration, and the values in force."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..common.schema import plain
from ..errors import InputError, located, unknown
from .changes import apply_changes
from .equations import Equations
from .reader import read_structure
from .strata.dimensions import scaled_array, split_name
from .strata.files import inline_arrays
from .strata.values import assigned, declared_names, require_scalable, select_values
from .structure import Structure, Value

_FROM_EQUATIONS = ("_names", "_scope", "_definitions", "_derivatives", "_initial")


class Model(Equations):
    """A compartmental model. Its keyword arguments are the tables of a model file.

    >>> sir = Model(
    ...     parameters={"beta": 0.5, "gamma": 0.2},
    ...     states={"S": 999, "I": 1, "R": 0},
    ...     flows={
    ...         "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 1000"},
    ...         "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    ...     },
    ... )

    A model never changes; `with_values` gives a new one.
    """

    _document: dict[str, Any]  # self-contained: with `_overrides` it rebuilds the model anywhere
    _overrides: dict[str, str | float]
    _file: str | None

    def __init__(self, name: str | None = None, **tables: Any) -> None:
        self._load(plain({"name": name, **tables} if name else tables), "model", None)

    @classmethod
    def _from_document(cls, document: dict[str, Any], name: str, file: str | None) -> Model:
        model = cls.__new__(cls)
        model._load(document, name, file)
        return model

    def _load(self, document: dict[str, Any], name: str, file: str | None) -> None:
        with located(file=file):
            document = inline_arrays(document, Path(file).parent if file else Path())
            self._structure = read_structure(document, name)
            self._document = {**document, "name": self._structure.name}
            self._overrides, self._file = {}, file
            self._check()

    @property
    def name(self) -> str:
        return self._structure.name

    @property
    def about(self) -> str:
        return self._structure.about

    @property
    def dimensions(self) -> dict[str, list[Any]]:
        """Each dimension's labels."""
        return {name: list(d.coords) for name, d in self._strata.dimensions.items()}

    @property
    def parameters(self) -> dict[str, float]:
        """Each parameter's value."""
        return {name: self._numbers[name] for name in self._structure.parameters}

    @property
    def states(self) -> dict[str, float]:
        """Each state's initial value, in the model's order."""
        return {name: self._numbers[name] for name in self._structure.states}

    @property
    def flows(self) -> list[str]:
        return list(self._structure.flows)

    @property
    def presets(self) -> list[str]:
        return list(self._structure.presets)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The declared range of each parameter that has one."""
        return {name: p.range for name, p in self._structure.parameters.items() if p.range}

    @property
    def marks(self) -> dict[str, str]:
        """The values that are assumed, corrected, derived or tuned rather than published."""
        return {name: value.mark for name, value in self._values.items() if value.mark}

    def with_values(
        self, values: Mapping[str, Any] | None = None, *, preset: str | None = None
    ) -> Model:
        """A copy with a preset applied, then `values` for parameters and initial states.

        A name is a scalar, an element such as `beta[old]`, a whole array, or `scale(array)`.
        """
        changes: dict[str, Value] = {}
        if preset is not None:
            if preset not in self._structure.presets:
                none = f"unknown preset {preset!r}; {self.name} has no presets"
                raise InputError(unknown("preset", preset, self.presets) if self.presets else none)
            changes |= self._structure.presets[preset]
        given, exact = plain(values or {}), set()
        factors = [name for name in [*changes, *given] if scaled_array(name)]
        scope = dataclasses.replace(self._scope, declared={*self._scope.declared, *factors})
        for name, source in given.items():
            if name not in self._values:
                self._require_assignable(name)
            try:
                cells = assigned(name, source, self._strata, self._values, scope.read)
            except InputError as error:
                raise InputError(f"{name}: {error.cause}") from None
            changes |= {element: Value(cell) for element, cell in cells.items()}
            exact |= {name, *self._strata.stages.get(name, ())}
        if not changes:
            return self
        structure, overrides = apply_changes(self._structure, self._overrides, changes, exact)
        # New numbers for inputs leave the equations as they were.
        new = {**structure.parameters, **structure.states}
        same = all(name in self._inputs and new[name].expr.op == "const" for name in changes)
        kept = {key: value for key, value in vars(self).items() if same and key in _FROM_EQUATIONS}
        return self._copy(structure, overrides, kept)

    def with_infections(self, flows: Iterable[str]) -> Model:
        """A copy in which exactly these flows are new infections, for R0."""
        declared, marked = self._document.get("flows", {}), list(flows)
        for name in marked:
            if name not in declared:
                raise InputError(unknown("flow", name, declared))
        entries = {name: {**entry, "infection": name in marked} for name, entry in declared.items()}
        model = Model._from_document({**self._document, "flows": entries}, self.name, self._file)
        return model.with_values(self._overrides)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.states)} states, {len(self.parameters)} parameters>"

    def __getstate__(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in ("_structure", "_document", "_overrides", "_file")}

    # The rest serves the layers above and is not public.

    def _with_structure(self, **parts: Any) -> Model:
        """A checked copy with these parts of the structure exchanged."""
        for name in filter(scaled_array, [*parts.get("parameters", ()), *parts.get("lets", ())]):
            if name not in self._names:  # only `with_values` ties a factor to its array
                raise InputError(f"give {name!r} a value first, as in [set]")
        return self._copy(dataclasses.replace(self._structure, **parts), self._overrides, {})

    def _copy(
        self, structure: Structure, overrides: Mapping[str, str | float], cached: Mapping[str, Any]
    ) -> Model:
        model = Model.__new__(Model)
        vars(model).update(cached)
        model._structure, model._overrides = structure, dict(overrides)
        model._document, model._file = self._document, self._file
        model._check()
        return model

    def _varying(self, names: Iterable[str]) -> Model:
        """A model in which each of `names` is an input, even if it was defined by an expression."""
        names = list(names)
        for name in names:
            self._require_value(name)
        model = self
        for group in (filter(scaled_array, names), names):  # a factor makes its elements derived
            model = model.with_values(
                {n: self._numbers[n] for n in group if n not in model._inputs}
            )
        return model

    def _require_assignable(self, name: str) -> list[str]:
        """The elements that a name in `with_values` picks out."""
        if array := scaled_array(name):
            self._require_assignable(array)
            require_scalable(array, self._strata, self._values)
            return [name]
        base = split_name(name)[0]
        if base in declared_names(self._structure.lets) and base not in self._strata.states:
            raise InputError(
                f"{name!r} is defined in [let]; only parameters and states take values"
            )
        return select_values(name, self._strata, self._values)[1]

    def _require_value(self, name: str) -> None:
        """Refuse a name that does not stand for one number. See `_varying` for `scale(x)`."""
        if name in self._values or (elements := self._require_assignable(name)) == [name]:
            if name in self._strata.stages:
                first = self._strata.stages[name][0]
                raise InputError(f"{name!r} has stages and starts in the first; name {first!r}")
            return
        if len(elements) == 1:
            raise InputError(f"write {name!r} as {elements[0]!r}")
        raise InputError(
            f"{name!r} is an array; name one element, as in {elements[0]!r}, or a factor on all "
            f"of them, 'scale({split_name(name)[0]})'"
        )

"""A model: its declaration, and the values in force."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..common.schema import plain
from ..errors import InputError, located, unknown
from ..expressions.graph import ZERO, Expr, const
from .changes import apply_changes
from .equations import ExpandedModel
from .reader import read_structure
from .strata.dimensions import scaled_array, split_name
from .strata.files import inline_arrays
from .strata.values import assigned, declared_names, require_scalable, select_values
from .structure import Structure, Value

# The cached properties that do not depend on the numbers of the inputs.
_FROM_EQUATIONS = ("names", "scope", "_definitions", "derivatives", "initial")


class ModelCore(ExpandedModel):
    """What the layers compute with; `fastepi.Model` is its public front. It never changes."""

    document: dict[str, Any]  # self-contained: with `overrides` it rebuilds the model anywhere
    overrides: dict[str, str | float]
    file: str | None

    def __init__(
        self, document: dict[str, Any], name: str = "model", file: str | None = None
    ) -> None:
        """`document` holds the tables of a model file. `name` serves if it gives none."""
        with located(file=file):
            document = inline_arrays(document, Path(file).parent if file else Path())
            self.structure = read_structure(document, name)
            self.document = {**document, "name": self.structure.name}
            self.overrides, self.file = {}, file
            self.check()

    @classmethod
    def of_equations(
        cls, equations: Mapping[str, Expr], parameters: Mapping[str, float]
    ) -> ModelCore:
        """A bare system to integrate, with no document. Its states start at 0, and are signed."""
        model = cls.__new__(cls)
        model.structure = Structure(
            name="equations",
            about="",
            parameters={name: Value(const(number)) for name, number in parameters.items()},
            states=dict.fromkeys(equations, Value(ZERO, signed=True)),
            lets={},
            flows={},
            equations=equations,
            events={},
            presets={},
            infected=None,
        )
        model.document, model.overrides, model.file = {}, {}, None
        return model

    @property
    def name(self) -> str:
        return self.structure.name

    @property
    def about(self) -> str:
        return self.structure.about

    @property
    def dimensions(self) -> dict[str, list[Any]]:
        """Each dimension's labels."""
        return {name: list(d.coords) for name, d in self.strata.dimensions.items()}

    @property
    def parameters(self) -> dict[str, float]:
        """Each parameter's value."""
        return {name: self.numbers[name] for name in self.structure.parameters}

    @property
    def states(self) -> dict[str, float]:
        """Each state's initial value, in the model's order."""
        return {name: self.numbers[name] for name in self.structure.states}

    @property
    def flows(self) -> list[str]:
        return list(self.structure.flows)

    @property
    def presets(self) -> list[str]:
        return list(self.structure.presets)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The declared range of each parameter that has one."""
        return {name: p.range for name, p in self.structure.parameters.items() if p.range}

    @property
    def marks(self) -> dict[str, str]:
        """The values that are assumed, corrected, derived or tuned rather than published."""
        return {name: value.mark for name, value in self.values.items() if value.mark}

    def with_values(
        self, values: Mapping[str, Any] | None = None, *, preset: str | None = None
    ) -> ModelCore:
        """A copy with a preset applied, then `values` for parameters and initial states.

        A name is a scalar, an element such as `beta[old]`, a whole array, or `scale(array)`.
        """
        changes: dict[str, Value] = {}
        if preset is not None:
            if preset not in self.structure.presets:
                none = f"unknown preset {preset!r}; {self.name} has no presets"
                raise InputError(unknown("preset", preset, self.presets) if self.presets else none)
            changes |= self.structure.presets[preset]
        given, exact = plain(values or {}), set()
        factors = [name for name in [*changes, *given] if scaled_array(name)]
        scope = dataclasses.replace(self.scope, declared={*self.scope.declared, *factors})
        for name, source in given.items():
            if name not in self.values:
                self.require_assignable(name)
            try:
                cells = assigned(name, source, self.strata, self.values, scope.read)
            except InputError as error:
                raise InputError(f"{name}: {error.cause}") from None
            changes |= {element: Value(cell) for element, cell in cells.items()}
            exact |= {name, *self.strata.stages.get(name, ())}
        if not changes:
            return self
        structure, overrides = apply_changes(self.structure, self.overrides, changes, exact)
        # New numbers for inputs leave the equations as they were.
        new = {**structure.parameters, **structure.states}
        same = all(name in self.inputs and new[name].expr.op == "const" for name in changes)
        kept = {key: value for key, value in vars(self).items() if same and key in _FROM_EQUATIONS}
        return self._copy(structure, overrides, kept)

    def with_infections(self, flows: Iterable[str]) -> ModelCore:
        """A copy in which exactly these flows are new infections, for R0."""
        declared, marked = self.document.get("flows", {}), list(flows)
        for name in marked:
            if name not in declared:
                raise InputError(unknown("flow", name, declared))
        entries = {name: {**entry, "infection": name in marked} for name, entry in declared.items()}
        model = ModelCore({**self.document, "flows": entries}, self.name, self.file)
        return model.with_values(self.overrides)

    def __getstate__(self) -> dict[str, Any]:
        return {key: vars(self)[key] for key in ("structure", "document", "overrides", "file")}

    def with_structure(self, **parts: Any) -> ModelCore:
        """A checked copy with these parts of the structure exchanged."""
        for name in filter(scaled_array, [*parts.get("parameters", ()), *parts.get("lets", ())]):
            if name not in self.names:  # only `with_values` ties a factor to its array
                raise InputError(f"give {name!r} a value first, as in [set]")
        return self._copy(dataclasses.replace(self.structure, **parts), self.overrides, {})

    def _copy(
        self, structure: Structure, overrides: Mapping[str, str | float], cached: Mapping[str, Any]
    ) -> ModelCore:
        model = ModelCore.__new__(ModelCore)
        vars(model).update(cached)
        model.structure, model.overrides = structure, dict(overrides)
        model.document, model.file = self.document, self.file
        model.check()
        return model

    def varying(self, names: Iterable[str]) -> ModelCore:
        """A model in which each of `names` is an input, even if it was defined by an expression."""
        names = list(names)
        for name in names:
            self.require_value(name)
        model = self
        for group in (filter(scaled_array, names), names):  # a factor makes its elements derived
            model = model.with_values({n: self.numbers[n] for n in group if n not in model.inputs})
        return model

    def require_assignable(self, name: str) -> list[str]:
        """The elements that a name in `with_values` picks out."""
        array = scaled_array(name)
        if array:
            self.require_assignable(array)
            require_scalable(array, self.strata, self.values)
            return [name]
        base = split_name(name)[0]
        if base in declared_names(self.structure.lets) and base not in self.strata.states:
            raise InputError(
                f"{name!r} is defined in [let]; only parameters and states take values"
            )
        return select_values(name, self.strata, self.values)[1]

    def require_value(self, name: str) -> None:
        """Refuse a name that does not stand for one number. See `varying` for `scale(x)`."""
        elements = [name] if name in self.values else self.require_assignable(name)
        if elements == [name]:
            if name in self.strata.stages:
                first = self.strata.stages[name][0]
                raise InputError(f"{name!r} has stages and starts in the first; name {first!r}")
            return
        if len(elements) == 1:
            raise InputError(f"write {name!r} as {elements[0]!r}")
        raise InputError(
            f"{name!r} is an array; name one element, as in {elements[0]!r}, or a factor on all "
            f"of them, 'scale({split_name(name)[0]})'"
        )

"""A model: its declaration, the values in force, and the equations that follow from them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import InputError, located, unknown
from .array_files import inline_arrays
from .array_values import assigned, declared_names, require_scalable, select_values
from .changes import apply_changes
from .document import place_of, plain
from .expr import TIME, ZERO, Expr, const, evaluate, replace, sym, symbols, walk
from .indexing import scalar
from .reader import in_order, read_structure
from .scope import Scope
from .strata import Strata, scaled_array, split_name
from .structure import Structure, Value
from .text import to_text

_FROM_EQUATIONS = ("_names", "_scope", "_definitions", "_derivatives", "_initial")


class Model:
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

    _structure: Structure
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

    def _require_names(self, expr: Expr) -> None:
        """Refuse an expression with an unknown name, or with more than one value."""
        scalar(self._scope.checked(expr), self._strata)

    def _declares(self, name: str) -> bool:
        """Whether a symbol is the model's: a scalar, a dimension, or an array or part of one."""
        base = split_name(scaled_array(name) or name)[0]
        return base in self._scope.declared or base in self._strata.dimensions

    @property
    def _strata(self) -> Strata:
        return self._structure.strata

    @cached_property
    def _scope(self) -> Scope:
        return Scope(self._strata, declared_names(self._names), self._names)

    @cached_property
    def _values(self) -> dict[str, Value]:
        return {**self._structure.parameters, **self._structure.states}

    @cached_property
    def _names(self) -> dict[str, str]:
        """Every name, with the table that defines it."""
        s = self._structure
        tables = {"parameters": s.parameters, "states": s.states, "let": s.lets, "flows": s.flows}
        return {name: table for table, names in tables.items() for name in names}

    @cached_property
    def _inputs(self) -> dict[str, float]:
        """The parameters and initial states given as plain numbers: all that a kernel reads."""
        return {name: v.expr.value for name, v in self._values.items() if v.expr.op == "const"}

    @cached_property
    def _definitions(self) -> dict[Expr, Expr]:
        """Lets, flows and derived parameters, in terms of input parameters, states and t."""
        s = self._structure
        derived = {name: p.expr for name, p in s.parameters.items() if name not in self._inputs}
        return self._resolve({**derived, **s.lets, **{n: f.rate for n, f in s.flows.items()}})

    def _expand(self, *exprs: Expr) -> list[Expr]:
        """`exprs` in terms of input parameters, states and t, with sums written out."""
        if not all(map(self._is_scalar, walk(exprs))):
            exprs = tuple(scalar(expr, self._strata) for expr in exprs)
        return replace(exprs, self._definitions, simplify=False)

    def _is_scalar(self, f: Expr) -> bool:
        if f.op != "sym":
            return f.op != "sum"
        return f is TIME or f.value in self._names or f.value.startswith("#")

    @cached_property
    def _derivatives(self) -> dict[str, Expr]:
        """Each state's rate of change, expanded."""
        s = self._structure
        rates = {name: s.equations.get(name, ZERO) for name in s.states}
        for name, flow in s.flows.items():
            for state, change in flow.changes.items():
                amount = abs(change) * sym(name)
                rates[state] = rates[state] + amount if change > 0 else rates[state] - amount
        expanded = replace(rates.values(), self._definitions, simplify=False)
        return dict(zip(rates, expanded, strict=True))

    @cached_property
    def _initial(self) -> dict[str, Expr]:
        """Each state's initial value in terms of inputs; there, a state's name is its input."""
        states = self._structure.states
        derived = [name for name in states if name not in self._inputs]
        written = replace(self._expand(*(states[name].expr for name in derived)), {TIME: const(0)})
        resolved = self._resolve(dict(zip(derived, written, strict=True)))
        return {name: resolved.get(sym(name), sym(name)) for name in states}

    @cached_property
    def _numbers(self) -> dict[str, float]:
        parameters = self._structure.parameters
        exprs = [*self._expand(*map(sym, parameters)), *self._initial.values()]
        return _Numbers(zip(self._values, map(float, evaluate(exprs, self._inputs)), strict=True))

    def _resolve(self, definitions: Mapping[str, Expr]) -> dict[Expr, Expr]:
        needs = {n: [m for m in symbols(e) if m in definitions] for n, e in definitions.items()}
        resolved: dict[Expr, Expr] = {}
        for name in in_order(needs, self._names):
            resolved[sym(name)] = replace([definitions[name]], resolved, simplify=False)[0]
        return resolved

    def _require_constant(self, expr: Expr, what: str) -> None:
        for name in symbols(*self._expand(expr)):
            if name == "t" or name in self._structure.states:
                raise InputError(f"{what} cannot depend on {name!r}, which changes over time")

    def _check(self) -> None:
        s = self._structure
        derived = {
            name: self._definitions[sym(name)] for name in s.parameters.keys() - self._inputs
        }
        if any(name == "t" or name in s.states for name in symbols(*derived.values())):
            for name in (name for name in s.parameters if name in derived):
                with located(place_of("parameters", name)):
                    self._require_constant(derived[name], "a parameter, unlike a [let] name,")
        for name, event in s.events.items():
            for time in event.times:
                with located(place_of("events", name, "at")):
                    self._require_constant(time, "an event's time")
        for name, number in self._numbers.items():
            if 0 <= number < math.inf:
                continue
            place = place_of(self._names[name], name)
            if not math.isfinite(number):
                raise InputError(f"{to_text(self._values[name].expr)} comes to {number}", place)
            if number < 0 and name in s.states and not s.states[name].signed:
                raise InputError(
                    f"starts at {number:g}; if it may be negative, write "
                    f"{split_name(name)[0]} = {{ value = ..., signed = true }}",
                    place,
                )


class _Numbers(dict[str, float]):
    def __missing__(self, name: str) -> float:
        if scaled_array(name):
            return 1.0  # an array is unscaled until its factor is set
        raise KeyError(name)

"""Models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from ..common.schema import as_dict, plain
from ..model import loading
from ..model.core import ModelCore
from .front import Front, Shown, attach, inner, wrap


class Model(Front[ModelCore]):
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

    name = Shown[str]("As declared, or else its file's.")
    about = Shown[str]("As declared.")
    dimensions = Shown[dict[str, list[Any]]]("Each dimension's labels.")
    parameters = Shown[dict[str, float]]("Each parameter's value.")
    states = Shown[dict[str, float]]("Each state's initial value, in the model's order.")
    flows = Shown[list[str]]("The names of the flows.")
    presets = Shown[list[str]]("The names of the presets.")
    ranges = Shown[dict[str, tuple[float, float]]]("The range of each parameter that has one.")
    marks = Shown[dict[str, str]]("The values that are assumed, corrected, derived or tuned.")

    def __init__(self, name: str | None = None, **tables: Any) -> None:
        attach(self, ModelCore(plain({"name": name, **tables} if name else tables)))

    def with_values(
        self, values: Mapping[str, Any] | None = None, *, preset: str | None = None
    ) -> Model:
        """A copy with a preset applied, then `values` for parameters and initial states.

        A name is a scalar, an element such as `beta[old]`, a whole array, or `scale(array)`.
        """
        return load_model(self, preset, values)

    def with_infections(self, flows: Iterable[str]) -> Model:
        """A copy in which exactly these flows are new infections, for R0."""
        return wrap(Model, inner(self).with_infections(flows))

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.states)} states, {len(self.parameters)} parameters>"


ModelSource = Model | str | PathLike[str]


def unwrapped(source: ModelSource) -> loading.ModelSource:
    return inner(source) if isinstance(source, Model) else source


def core_of(
    source: ModelSource, preset: str | None = None, set: Mapping[str, Any] | None = None
) -> ModelCore:
    return loading.load_model(unwrapped(source), preset, as_dict(set, "set"))


def load_model(
    source: ModelSource, preset: str | None = None, set: Mapping[str, float | str] | None = None
) -> Model:
    """Load a built-in model by name, or a model or SBML file by path; apply `preset` and `set`."""
    core = core_of(source, preset, set)
    return source if isinstance(source, Model) and core is inner(source) else wrap(Model, core)


def to_sbml(model: ModelSource) -> str:
    """The model, at the values in force, as the text of an SBML file."""
    from ..model import sbml

    return sbml.to_sbml(core_of(model))

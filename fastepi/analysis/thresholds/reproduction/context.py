"""A model, with the state and the time at which its R0 is wanted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ....errors import InputError, unknown
from ....expressions.graph import Expr, const
from ....model.core import ModelCore
from ....model.strata.dimensions import split_name
from ....model.strata.values import assigned, declared_names
from ....steady.arguments import in_parameters
from ....steady.field import Inputs
from ....steady.next_generation import NextGeneration


@dataclass(frozen=True)
class R0Context:
    model: ModelCore
    at: Mapping[str, Any]  # as the user wrote it: numbers, expressions or arrays
    time: float

    def stated(self, model: ModelCore) -> dict[str, Expr]:
        """`at`, in the inputs of a version of the model."""
        cells: dict[str, Expr] = {}
        states = declared_names(model.states)
        for name, source in self.at.items():
            if split_name(name)[0] not in states:
                raise InputError(unknown("state", name, states))
            cells |= assigned(name, source, model.strata, model.values, model.scope.read)
        return {name: in_parameters(model, cell, name) for name, cell in cells.items()}

    def next_generation(
        self, varied: Sequence[str] = (), model: ModelCore | None = None
    ) -> NextGeneration:
        model = (model or self.model).varying(varied)
        return NextGeneration(Inputs(model, varied), const(self.time), self.stated(model))

    @cached_property
    def derived(self) -> list[str]:
        return [name for name in self.model.parameters if name not in self.model.inputs]

    @cached_property
    def flat(self) -> ModelCore:
        """The model with each derived parameter as a number, and so under its own name."""
        return self.model.varying(self.derived)

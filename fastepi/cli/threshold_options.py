"""Arguments that the commands for R0, equilibria and bifurcations share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, located
from .options import model_from

if TYPE_CHECKING:
    from ..model.core import ModelCore

InfectionOption = Annotated[
    list[str] | None,
    typer.Option("--infection", metavar="FLOW", help="A flow of new infections. Repeatable."),
]
TimeOption = Annotated[
    float, typer.Option(help="The day at which rates that depend on t are taken.")
]


def marked_model(
    source: str, preset: str | None, settings: list[str] | None, infections: list[str] | None
) -> ModelCore:
    model = model_from(source, preset, settings)
    with located("--infection"):
        return model.with_infections(infections) if infections else model


def ranges(option: str, given: list[str]) -> dict[str, tuple[float, float] | None]:
    """From NAME or NAME=LOW:HIGH."""
    found: dict[str, tuple[float, float] | None] = {}
    for text in given:
        name, equals, ends = text.partition("=")
        found[name.strip()] = None
        if equals:
            try:
                low, high = map(float, ends.split(":"))
            except ValueError:
                raise InputError(f"expected NAME=LOW:HIGH, got {text!r}", option) from None
            if not -math.inf < low < high < math.inf:
                raise InputError(f"LOW must be below HIGH and both finite, in {text!r}", option)
            found[name.strip()] = low, high
    return found

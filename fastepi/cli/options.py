"""Arguments that several commands share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, located

if TYPE_CHECKING:
    from ..model.core import ModelCore

ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A built-in name or a path.")]
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="A store's path or URL.")]
PresetOption = Annotated[str | None, typer.Option("--preset", help="One of the model's presets.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter or initial state. Repeatable."),
]
VariantOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="Only this one of the file's [variants].")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def assignments(option: str, given: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in given or []:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"expected NAME=VALUE, got {text!r}", option)
        pairs[name.strip()] = value.strip()
    return pairs


def model_from(source: str, preset: str | None, settings: list[str] | None) -> ModelCore:
    from ..model.loading import load_model

    model = load_model(source)
    with located("--preset"):
        model = model.with_values(preset=preset)
    with located("--set"):
        return model.with_values(assignments("--set", settings))

"""`fastepi sbml`: print a model as SBML."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import ModelArgument, PresetOption, SetOption, model_from


def command(
    model: ModelArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A new file to write instead.")
    ] = None,
    preset: PresetOption = None,
    settings: SetOption = None,
) -> None:
    """Print a model as SBML."""
    from ...errors import InputError
    from ...model.sbml import to_sbml

    text = to_sbml(model_from(model, preset, settings))
    if output is None:
        print(text, end="")
        return
    try:
        with output.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=str(output)) from None

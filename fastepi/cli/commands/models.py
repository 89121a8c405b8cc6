"""`fastepi models`: list the built-in models, or describe one."""

from typing import Annotated

import typer

from ..options import PresetOption, SetOption, model_from
from ..printing import print_table


def command(
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="Describe this one: a name or a path.")
    ] = None,
    preset: PresetOption = None,
    settings: SetOption = None,
    source: Annotated[
        bool, typer.Option("--source", help="Print a built-in model's file, to copy and edit.")
    ] = False,
) -> None:
    """List the built-in models, or describe one model's values."""
    from ...errors import InputError, unknown
    from ...model.loading import built_in_names, built_in_source, load_model

    names = built_in_names()
    if source:
        if model not in names:
            raise InputError(unknown("built-in model", model or "", names), "--source")
        print(built_in_source(str(model)), end="")
    elif model is None:
        width = max(map(len, names))
        for name in names:
            print(f"{name:{width}}  {load_model(name).about}")
    else:
        _describe(model, preset, settings)


def _describe(source: str, preset: str | None, settings: list[str] | None) -> None:
    import pandas as pd

    model = model_from(source, preset, settings)
    print(f"{model.name}: {model.about}" if model.about else model.name)
    for kind, numbers in (("parameter", model.parameters), ("state", model.states)):
        entries = [model.values[name] for name in numbers]
        columns: dict[str, list[object]] = {
            kind: list(numbers),
            "value": list(numbers.values()),
            "range": ["{:g} to {:g}".format(*e.range) if e.range else "" for e in entries],
            "mark": [entry.mark or "" for entry in entries],
            "about": [entry.about for entry in entries],
        }
        if numbers:
            print()
            print_table(pd.DataFrame({k: v for k, v in columns.items() if set(v) != {""}}))
    for kind, names in (("flows", model.flows), ("presets", model.presets)):
        if names:
            print(f"\n{kind}: {', '.join(names)}")

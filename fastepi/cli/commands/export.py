"""`fastepi export`: write a store as the files that SALib reads."""

from pathlib import Path
from typing import Annotated

import typer

from ..options import StoreArgument


def command(
    store: StoreArgument,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.")],
    outputs: Annotated[
        list[str] | None,
        typer.Option("--output", metavar="NAME", help="Only this output. Repeatable."),
    ] = None,
) -> None:
    """Write a store's problem, X and Y as the files that SALib reads."""
    from ...analysis.sensitivity.export import write_salib
    from ...ensemble.stored import StoredEnsemble

    opened = StoredEnsemble.open(store)
    for path in write_salib(opened, folder, outputs or opened.outputs):
        print(path)

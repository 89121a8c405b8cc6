from pathlib import Path
from typing import Annotated

import typer

from ..options import JsonOption
from ..printing import print_result, progress_display, tell


def command(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")],
    store: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="STORE", help="[default: STUDY's name.zarr]"),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Threads. [default: all cores]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace what is at STORE.")
    ] = False,
    report: Annotated[bool, typer.Option(help="Write the HTML report.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Run or resume a study, print its results and write its report."""
    from ...api import execute
    from ...ensemble.runner import RunOptions
    from ...ensemble.study import load_study

    loaded = load_study(study)
    with progress_display() as progress:
        options = RunOptions(
            workers=workers, client=scheduler, overwrite=overwrite, progress=progress
        )
        outcome = execute(loaded, store, options, report)
    print_result(outcome.result, as_json)
    if outcome.report:
        tell(f"report: {outcome.report}")

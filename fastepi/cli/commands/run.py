from pathlib import Path
from typing import Annotated

import typer

from ..options import JsonOption
from ..printing import print_result, print_table, progress_display, tell


def command(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A study file, or a folder of them.")
    ],
    store: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="STORE",
            help="[default: STUDY's name.zarr; for a folder, results/its name]",
        ),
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
    quick: Annotated[
        bool, typer.Option("--quick", help="Run at a reduced size, as a check.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run or resume a study or a folder, print the results and write the reports."""
    from ...analysis import published
    from ...analysis.quick import NOTE
    from ...api import execute
    from ...ensemble.runner import RunOptions
    from ...ensemble.study import load_study

    if study.is_dir():
        from ...folders import run_folder

        options = RunOptions(workers=workers, client=scheduler, overwrite=overwrite)
        folder = run_folder(study, store, options, report, quick, tell)
        print_result(folder, as_json)
        if folder.index:
            tell(f"index: {folder.index}")
        if folder.failed:
            tell(f"error: these studies failed: {', '.join(folder.failed)}")
            raise typer.Exit(1)
        return
    loaded = load_study(study)
    with progress_display() as progress:
        options = RunOptions(
            workers=workers, client=scheduler, overwrite=overwrite, progress=progress
        )
        outcome = execute(loaded, store, options, report, quick)
    print_result(outcome.result, as_json)
    if quick:
        tell(f"note: {NOTE}")
    if outcome.report:
        tell(f"report: {outcome.report}")
    if loaded._table("published") and not (as_json or quick):
        rows = published.compared(loaded, outcome.result.to_json())
        print("\nPublished values")
        print_table(published.as_frame(rows))

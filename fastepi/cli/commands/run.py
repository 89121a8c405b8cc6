from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...errors import FastepiError
from ..options import JsonOption
from ..printing import print_result, print_table, progress_display, tell

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions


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
    from ...ensemble.run.runner import RunOptions

    options = RunOptions(workers=workers, client=scheduler, overwrite=overwrite)
    try:
        (_run_folder if study.is_dir() else _run_study)(
            study, store, options, report, quick, as_json
        )
    except KeyboardInterrupt:
        again = "run it without --overwrite" if overwrite else "run the same command"
        tell(f"interrupted; {again} to resume")
        raise typer.Exit(130) from None


def _run_folder(
    path: Path, store: str | None, options: "RunOptions", report: bool, quick: bool, as_json: bool
) -> None:
    from ...jobs.folder import run_folder

    folder = run_folder(path, store, options, report, quick, tell)
    print_result(folder, as_json)
    if folder.index:
        tell(f"index: {folder.index}")
    if folder.failed:
        raise FastepiError(f"these studies failed: {', '.join(folder.failed)}")


def _run_study(
    path: Path, store: str | None, options: "RunOptions", report: bool, quick: bool, as_json: bool
) -> None:
    from ...jobs.execute import execute
    from ...jobs.quick import NOTE
    from ...study import published
    from ...study.spec import load_study

    study = load_study(path)
    with progress_display() as progress:
        outcome = execute(study, store, replace(options, progress=progress), report, quick)
    print_result(outcome.result, as_json)
    if quick:
        tell(f"note: {NOTE}")
    if outcome.report:
        tell(f"report: {outcome.report}")
    if study._table("published") and not (as_json or quick):
        rows = published.compared(study, outcome.result.to_json())
        print("\nPublished values")
        print_table(published.as_frame(rows))

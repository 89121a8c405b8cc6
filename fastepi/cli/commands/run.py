"""`fastepi run`: run or resume a study or a folder."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...errors import FastepiError
from ..options import JsonOption, VariantOption
from ..printing import print_result, print_table, progress_display, tell

if TYPE_CHECKING:
    from ...ensemble.run.runner import RunOptions
    from ...study.spec import StudySpec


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
    variant: VariantOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run or resume a study or a folder, print the results and write the reports."""
    from ...ensemble.run.runner import RunOptions
    from ...jobs.loading import is_family, load_study

    options = RunOptions(workers=workers, client=scheduler, overwrite=overwrite)
    try:
        if variant is None and is_family(study):
            _run_folder(study, store, options, report, quick, as_json)
        else:
            _run_study(load_study(study, variant), store, options, report, quick, as_json)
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
    study: "StudySpec",
    store: str | None,
    options: "RunOptions",
    report: bool,
    quick: bool,
    as_json: bool,
) -> None:
    from ...jobs.execute import QUICK_NOTE, execute
    from ...study.published import as_frame, compared, read_claims

    with progress_display() as progress:
        outcome = execute(study, store, replace(options, progress=progress), report, quick)
    print_result(outcome.findings, as_json)
    if quick:
        tell(f"note: {QUICK_NOTE}")
    if outcome.report:
        tell(f"report: {outcome.report}")
    if read_claims(study) and not (as_json or quick):
        rows = compared(study, outcome.findings.to_json())
        print("\nPublished values")
        print_table(as_frame({None: rows}))

"""`fastepi compare`: set a study's results beside its published values."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ...errors import FastepiError, InputError
from ..options import JsonOption, VariantOption
from ..printing import print_json, print_table, progress_display, tell


def _number(text: str) -> float | str:
    """As text, a negative number would be quoted to keep it from being taken for a formula."""
    try:
        return float(text)
    except ValueError:
        return text


def command(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="A study file, or a folder of them.")
    ],
    store: Annotated[
        str | None, typer.Option("--output", "-o", metavar="STORE", help="As for run.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Threads. [default: all cores]")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace what is at STORE.")
    ] = False,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print Markdown.")] = False,
    into: Annotated[
        Path | None,
        typer.Option(metavar="PAGE", help="Rewrite the table within this Markdown page."),
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    variant: VariantOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run or resume, and print each published value, fastepi's value and a verdict."""
    from ...analysis.findings import jsonable
    from ...common.tables import to_csv
    from ...ensemble.run.runner import RunOptions
    from ...jobs.execute import compare_study
    from ...jobs.folder import DONE, run_folder
    from ...jobs.loading import is_family, load_study
    from ...report.markdown import around_marks, to_markdown, write_into
    from ...study.published import Comparisons, as_frame, as_rows

    if [markdown, csv, as_json, into is not None].count(True) > 1:
        raise InputError("choose one of --markdown, --into, --csv and --json")
    if into:
        around_marks(into)
    failed, unfinished = [], []
    rows: Comparisons
    if variant is None and is_family(study):
        options = RunOptions(workers=workers, overwrite=overwrite)
        folder = run_folder(
            study, store, options, report=False, quick=False, tell=tell, compared_only=True
        )
        rows, failed = folder.comparisons, folder.failed
        unfinished = [entry.study for entry in folder.entries if entry.status != DONE]
        if not (rows or failed):
            raise InputError("no study here has [published] values", file=str(study))
    else:
        with progress_display() as progress:
            options = RunOptions(workers=workers, overwrite=overwrite, progress=progress)
            rows = {None: compare_study(load_study(study, variant), store, options)}
    if into and unfinished:
        raise FastepiError(f"{into} is left as it was, for want of {', '.join(unfinished)}")
    if into:
        write_into(into, to_markdown(rows))
        tell(f"wrote {len(as_rows(rows)):,} rows into {into}")
    elif markdown:
        print(to_markdown(rows))
    elif csv:
        frame = as_frame(rows)
        frame["published"] = [_number(text) for text in frame["published"]]
        sys.stdout.write(to_csv(frame).decode().replace("\r\n", "\n"))
    elif as_json:
        print_json(jsonable(as_rows(rows)))
    else:
        print_table(as_frame(rows))
    if failed:
        raise FastepiError(f"these studies failed: {', '.join(failed)}")

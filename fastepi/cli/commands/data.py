"""`fastepi data`: print an observed series, or list the named ones."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ...errors import InputError
from ..printing import print_table, tell


def _option(metavar: str, about: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=about)


Text = str | None
Texts = list[str] | None


def command(
    context: typer.Context,
    source: Annotated[
        Text, typer.Argument(metavar="FILE", help="A CSV or xlsx file, or a series' name.")
    ] = None,
    column: Annotated[
        Text, _option("NAME", "The values. Where dates are columns: a row's label.")
    ] = None,
    where: Annotated[Texts, _option("COLUMN=VALUE", "Keep these rows. Repeatable.")] = None,
    formula: Annotated[
        Text, _option("TEXT", "In place of --column: arithmetic on columns.")
    ] = None,
    cumulative: Annotated[
        bool,
        typer.Option(
            "--cumulative", help="The column holds running totals: print the counts per period."
        ),
    ] = False,
    total_before: Annotated[
        float | None, _option("N", "The running total before the first row.")
    ] = None,
    accumulate: Annotated[
        bool, typer.Option("--accumulate", help="Turn counts into running totals.")
    ] = False,
    average: Annotated[int | None, _option("N", "A moving average of the last N values.")] = None,
    centered: Annotated[
        bool, typer.Option("--centered", help="Centre the moving average.")
    ] = False,
    first: Annotated[Text, _option("DATE", "The first date or day.", "--from")] = None,
    last: Annotated[Text, _option("DATE", "The last date or day.", "--to")] = None,
    fill: Annotated[Text, _option("zero|previous", "Fill gaps. [default: leave them out]")] = None,
    negative: Annotated[Text, _option("keep|zero|drop", "What becomes of negative values.")] = None,
    duplicates: Annotated[
        Text, _option("sum|mean|first|last", "For several rows on one date.")
    ] = None,
    period: Annotated[float | None, _option("DAYS", "The days that each count covers.")] = None,
    dated: Annotated[Text, _option("start|end", "Which day of its period a date is.")] = None,
    date_column: Annotated[Text, _option("NAME", "The dates or day numbers.")] = None,
    date_format: Annotated[Text, _option("FORMAT", "dmy, mdy, ymd or a strptime pattern.")] = None,
    weeks: Annotated[Text, _option("iso|mmwr", "The calendar of numbered weeks.")] = None,
    decimal: Annotated[Text, _option(".|,", "The decimal mark.")] = None,
    missing: Annotated[Texts, _option("TEXT", "Marks a gap, as -999 might. Repeatable.")] = None,
    separator: Annotated[Text, _option("CHARACTER", "What is between cells.")] = None,
    encoding: Annotated[Text, _option("NAME", "The text's encoding.")] = None,
    sheet: Annotated[Text, _option("NAME", "A workbook's sheet.")] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the named series.")] = False,
) -> None:
    """Print a series as a fit would read it: CSV of date and value, oldest first."""
    from ...common.numbers import whole_as_int
    from ...common.tables import write_rows
    from ...data.reading import as_table, read_source

    if listing:
        _list_series(source or "")
        return
    if source is None:
        raise InputError("give a file or a series' name; --list shows the names")
    keys = {"first": "from", "last": "to"}
    options = {
        keys.get(name, name): value
        for name, value in context.params.items()
        if name not in ("source", "where", "listing")
        and value is not False
        and value not in (None, ())
    }
    flags = {keys.get(name, name) for name in context.params} - {"source", "listing"}
    try:
        table = as_table(source, Path()) | {"where": _selection(where or [])} | options
        series = read_source(table, Path())
    except InputError as error:
        place = _flag(error.place) if error.place in options else error.place
        raise InputError(_with_flags(error.cause, flags), place, error.file) from None
    values = series.to_pandas()
    times = values.index if values.index.dtype.kind == "f" else values.index.astype(str)
    rows = zip(times, map(whole_as_int, values), strict=True)
    write_rows([("date", "value"), *rows], sys.stdout)
    for note in series.notes:
        tell(f"note: {_with_flags(note, flags)}")
    if series.credit:
        tell(f"source: {series.credit}")


def _flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def _with_flags(message: str, keys: set[str]) -> str:
    """The reader's messages mark a study's keys with backticks; here they are flags."""
    for key in keys:
        message = message.replace(f"`{key}`", _flag(key))
    return message


def _selection(conditions: list[str]) -> dict[str, list[str]]:
    selection: dict[str, list[str]] = {}
    for condition in conditions:
        name, equals, label = condition.partition("=")
        if not (name.strip() and equals):
            raise InputError(f"expected COLUMN=VALUE, got {condition!r}", "--where")
        selection.setdefault(name.strip(), []).append(label)
    return selection


def _list_series(word: str) -> None:
    import pandas as pd

    from ...data.catalogue import entries
    from ...data.downloads import local_copy

    rows = [
        (name, entry.label, "yes" if all(map(local_copy, entry.files)) else "no")
        for name, entry in entries().items()
        if word.lower() in name
    ]
    print_table(pd.DataFrame(rows, columns=["name", "series", "on this machine"]))

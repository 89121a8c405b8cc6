"""`fastepi query`: select, summarise or re-simulate a store's members."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...errors import InputError
from ..options import StoreArgument

_Bins = int | list[float]  # their number, or their edges


def _text(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"expected numbers with commas between, got {text!r}", option) from None


def _bins(given: list[str] | None) -> _Bins | dict[str, _Bins] | None:
    """The bins of every --by column, or of each by its name."""
    by_name: dict[str, _Bins] = {}
    for option in given or []:
        name, _, text = option.rpartition("=")
        by_name[name.strip()] = int(text) if text.strip().isdecimal() else _numbers("--bins", text)
    return by_name[""] if set(by_name) == {""} else by_name or None


def command(
    store: StoreArgument,
    where: Annotated[str | None, _text("EXPR", "As in 'waves >= 3 and beta < 2'.")] = None,
    columns: Annotated[str | None, _text("A,B", "[default: all but series]")] = None,
    sort: Annotated[str | None, _text("EXPR", "Order by this, smallest first.")] = None,
    descending: Annotated[bool, typer.Option("--descending", help="Largest first.")] = False,
    limit: Annotated[int | None, _text("K", "Only the first K members.")] = None,
    top: Annotated[int | None, _text("K", "Only the K members largest in --sort.")] = None,
    count: Annotated[bool, typer.Option("--count", help="Print how many match.")] = False,
    summary: Annotated[bool, typer.Option("--summary", help="Print means and quantiles.")] = False,
    by: Annotated[str | None, _text("A,B", "Summarise in groups.")] = None,
    bins: Annotated[
        list[str] | None,
        _text("[A=]N", "Cut --by into N equal ranges, or at listed edges. Repeatable."),
    ] = None,
    bands: Annotated[str | None, _text("SERIES", "Summarise a stored series day by day.")] = None,
    quantiles: Annotated[str | None, _text("P,Q", "[default: 0.025,0.25,0.5,0.75,0.975]")] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Run the members again and print their states.")
    ] = False,
    days: Annotated[int | None, _text("N", "For --simulate. [default: the study's]")] = None,
    output: Annotated[
        Path | None, _text("FILE", "Write a .csv or .parquet file.", "--output", "-o")
    ] = None,
) -> None:
    """Print a store's matching members as CSV, or count, summarise or re-simulate them."""
    from ...common.tables import columns_of, write_table
    from ...ensemble.query.question import StoreQuery
    from ...ensemble.query.resimulation import Resimulation
    from ...ensemble.query.terms import listed
    from ...ensemble.stored import StoredEnsemble

    if count and by:
        raise InputError("leave out --count: a summary by groups counts each of them", "--by")
    summary = summary or bool(by or bins or (quantiles and not bands))
    modes = {"--count": count, "--summary": summary, "--bands": bands, "--simulate": simulate}
    chosen = [name for name, given in modes.items() if given]
    if len(chosen) > 1:
        raise InputError(f"choose one of {' and '.join(chosen)}")
    if days is not None and not simulate:
        raise InputError("this belongs with --simulate", "--days")
    if count and output:
        raise InputError("a count is printed, not written", "--output")
    opened = StoredEnsemble.open(store)
    query = StoreQuery(opened, where, None if simulate else columns, sort, descending, limit, top)
    levels = {"quantiles": _numbers("--quantiles", quantiles)} if quantiles else {}
    if count:
        print(query.count())
    elif summary or bands:
        frame = query.bands(bands, **levels) if bands else query.summary(by, _bins(bins), **levels)
        write_table(list(frame.columns), [columns_of(frame)], output)
    elif simulate:
        again = Resimulation(opened, listed(columns or ""), days)
        write_table(*again.table(query.members()), output)
    else:
        query.write(output)

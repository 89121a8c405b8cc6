"""`fastepi simulate`: print one run of a model."""

import sys
from typing import Annotated

import typer

from ..options import ModelArgument, PresetOption, SetOption, model_from


def command(
    model: ModelArgument,
    days: Annotated[int, typer.Option(help="The last day.")],
    preset: PresetOption = None,
    settings: SetOption = None,
    rtol: Annotated[float | None, typer.Option(help="Relative tolerance. [default: 1e-9]")] = None,
) -> None:
    """Print one run as CSV: time and each state, or each of its strata, day by day."""
    from ...analysis.simulation import simulate
    from ...common.tables import write_rows

    solver = {} if rtol is None else {"rtol": rtol}
    loaded = model_from(model, preset, settings)
    run = simulate(loaded, days, {}, None, solver)
    columns = {"time": run["time"].values.tolist()}
    for name in map(str, run.data_vars):
        dims = loaded.strata.arrays.get(name, ())
        series = run[name].transpose(*dims, "time").values.reshape(-1, days + 1)
        columns |= dict(zip(loaded.strata.elements(name), series.tolist(), strict=True))
    write_rows([columns.keys(), *zip(*columns.values(), strict=True)], sys.stdout)

import csv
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
    """Print one run as CSV: time and each state, day by day."""
    from ...analysis.simulation import simulate

    solver = {} if rtol is None else {"rtol": rtol}
    run = simulate(model_from(model, preset, settings), days, **solver)  # type: ignore[arg-type]
    names = ["time", *run.data_vars]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(names)
    writer.writerows(zip(*(run[name].values.tolist() for name in names), strict=True))

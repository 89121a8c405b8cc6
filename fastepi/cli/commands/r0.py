"""`fastepi r0`."""

from typing import Annotated

import typer

from ...errors import located
from ..options import JsonOption, ModelArgument, PresetOption, SetOption, assignments
from ..printing import print_result
from ..threshold_options import InfectionOption, TimeOption, marked_model, ranges


def command(
    model: ModelArgument,
    preset: PresetOption = None,
    settings: SetOption = None,
    infections: InfectionOption = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="STATE=VALUE", help="Take R0 here; other states are 0. Repeatable."),
    ] = None,
    time: TimeOption = 0.0,
    critical: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=LOW:HIGH]", help="Solve R0 = 1 for it. Repeatable."),
    ] = None,
    nearest: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Find the nearest R0 = 1 in these. Repeatable."),
    ] = None,
    relative: Annotated[
        bool, typer.Option("--relative", help="Measure --nearest in relative changes.")
    ] = False,
    days: Annotated[int | None, typer.Option(help="Follow the effective number this long.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Print the reproduction number, with its formula, parts and elasticities."""
    from ...analysis.thresholds.keys import argument_keys
    from ...analysis.thresholds.reproduction.context import R0Context
    from ...analysis.thresholds.reproduction.questions import R0Keys, answer

    loaded = marked_model(model, preset, settings, infections)
    asked = {"critical": ranges("--critical", critical or []), "nearest": nearest}
    keys = argument_keys(R0Keys, {**asked, "relative": relative, "time": time})
    with located(file=loaded.file):
        result = answer(R0Context(loaded, assignments("--at", at), time), keys, days, "--")
    print_result(result, as_json)

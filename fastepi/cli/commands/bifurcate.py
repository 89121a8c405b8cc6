"""`fastepi bifurcate`."""

from pathlib import Path
from typing import Annotated

import typer

from ...errors import InputError
from ..options import JsonOption, ModelArgument, PresetOption, SetOption
from ..printing import print_result, tell
from ..threshold_options import InfectionOption, TimeOption, marked_model, ranges


def command(
    model: ModelArgument,
    vary: Annotated[
        list[str],
        typer.Option(metavar="NAME[=LOW:HIGH]", help="The parameter; by default over its range."),
    ],
    preset: PresetOption = None,
    settings: SetOption = None,
    infections: InfectionOption = None,
    time: TimeOption = 0.0,
    show: Annotated[
        str | None, typer.Option(metavar="EXPR", help="What to draw. [default: all infected]")
    ] = None,
    figure: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the diagram as PNG, SVG or PDF.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Follow the equilibria along a parameter, and print where they change."""
    from ...analysis.thresholds.bifurcation.questions import BifurcateKeys, diagram
    from ...analysis.thresholds.keys import argument_keys

    if figure and figure.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"expected a .png, .svg or .pdf file, got {str(figure)!r}", "--figure")
    if figure and not figure.parent.is_dir():
        raise InputError(f"there is no folder {str(figure.parent)!r}", "--figure")
    keys = argument_keys(
        BifurcateKeys, {"vary": ranges("--vary", vary), "show": show, "time": time}
    )
    result = diagram(marked_model(model, preset, settings, infections), keys, "--")
    print_result(result, as_json)
    if figure:
        from ...report.sections.bifurcation import sections

        sections(result)[0].plots[0].figure().savefig(figure, dpi=200)
        tell(f"figure: {figure}")

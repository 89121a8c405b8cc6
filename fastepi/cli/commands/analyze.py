"""`fastepi analyze`: print a store's sensitivity indices."""

from typing import Annotated

import typer

from ..options import JsonOption, StoreArgument
from ..printing import print_result


def command(
    store: StoreArgument,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            metavar="NAME",
            help="sobol, prcc, morris, efast, pawn, delta or uncertainty. Repeatable. "
            "[default: those that suit the design]",
        ),
    ] = None,
    outputs: Annotated[
        list[str] | None,
        typer.Option("--output", metavar="NAME", help="Only this output. Repeatable."),
    ] = None,
    probabilities: Annotated[
        list[str] | None,
        typer.Option("--probability", metavar="EXPR", help="As in 'peak > 5000'. Repeatable."),
    ] = None,
    confidence: Annotated[float | None, typer.Option(help="Of intervals. [default: 0.95]")] = None,
    dummy: Annotated[bool, typer.Option("--dummy", help="Add a dummy parameter.")] = False,
    max_failed: Annotated[
        float | None, typer.Option(help="The share that may be dropped. [default: 0.05]")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Print a store's sensitivity indices, with intervals."""
    from ...analysis.suite import analyze
    from ...ensemble.stored import StoredEnsemble

    result = analyze(
        StoredEnsemble.open(store),
        methods=methods or None,
        outputs=outputs or None,
        probabilities=probabilities or None,
        confidence=confidence,
        dummy=dummy or None,
        max_failed=max_failed,
    )
    print_result(result, as_json)

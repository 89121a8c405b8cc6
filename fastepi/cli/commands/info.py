"""`fastepi info`: show what a store holds, and whether it is sound."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...errors import InputError
from ..options import JsonOption, StoreArgument
from ..printing import print_json

if TYPE_CHECKING:
    from ...ensemble.overview import Overview

_DAMAGE_SHOWN = 10


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in table.items()]


def _state(facts: "Overview") -> str:
    if facts.damaged:
        return f"damaged in {len(facts.damaged):,} chunk(s)"
    if not facts.complete:
        return "unfinished; run the study again to finish it"
    return "complete, checksums verified" if facts.verified else "complete, not verified"


def _lines(facts: "Overview", size: str) -> dict[str, list[str]]:
    design = {k: v for k, v in facts.design.items() if k not in ("kind", "columns", "sha256")}
    shown = {"seed": facts.seed, "days": facts.days, "rtol": facts.rtol}
    design |= {key: value for key, value in shown.items() if value is not None}
    share = 100 * facts.completed // facts.members
    return {
        "store": [f"{facts.store} ({size}, format version {facts.format_version})"],
        "title": [facts.title] if facts.title else [],
        "model": [facts.model + (f", preset {facts.preset}" if facts.preset else "")],
        "design": [", ".join([str(facts.design.get("kind")), *_pairs(design)])],
        "members": [
            f"{facts.completed:,} of {facts.members:,} run ({share}%), {facts.failed:,} failed"
        ],
        "state": [_state(facts)],
        "varied": [
            name if given is None else _pairs({name: given})[0]
            for name, given in facts.parameters.items()
        ],
        "outputs": [
            f"{name} = {output.expression}"
            + "".join(f"  [{dim}: {size}]" for dim, size in output.dimensions.items())
            for name, output in facts.outputs.items()
        ],
        "made with": [", ".join(f"{name} {number}" for name, number in facts.versions.items())],
        "notes": facts.notes,
        "damage": facts.damaged[:_DAMAGE_SHOWN],
    }


def command(
    store: StoreArgument,
    verify: Annotated[bool, typer.Option(help="Read every chunk and check it.")] = True,
    as_json: JsonOption = False,
) -> None:
    """Show what a store holds, how far its run got, and whether it is sound."""
    from ...ensemble.overview import overview
    from ...ensemble.run.planning import size_text
    from ...store.reader import StoreReader

    facts = overview(StoreReader.open(store), verify)
    if as_json:
        print_json(asdict(facts))
    else:
        for label, lines in _lines(facts, size_text(facts.bytes)).items():
            for number, line in enumerate(lines):
                print(f"{'' if number else label:<11}{line}")
    if facts.damaged:
        raise InputError("the store is damaged; run the study again to repair it", file=store)

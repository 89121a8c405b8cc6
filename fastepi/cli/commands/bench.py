"""`fastepi bench`: time this machine."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...errors import InputError, unknown
from ..options import JsonOption
from ..printing import print_json, print_table, tell


def command(
    workload: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A workload, or all. Repeatable. [default: waves]"),
    ] = None,
    peer: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this peer, or none. Repeatable."),
    ] = None,
    diagram: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save work-precision diagrams here.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Time this machine: fastepi beside the installed peers, at equal error on one core."""
    import dataclasses

    import pandas as pd

    from ...analysis.findings import jsonable
    from ...benchmarks.peers.catalogue import PEERS, installed
    from ...benchmarks.race import race
    from ...benchmarks.roofline import roofline
    from ...benchmarks.summary import machine, race_rows
    from ...benchmarks.workloads import workloads

    known = workloads()
    _require("--workload", workload, [*known, "all"])
    _require("--peer", peer, [*PEERS, "none"])
    if diagram and (diagram.suffix not in (".png", ".svg", ".pdf") or not diagram.parent.is_dir()):
        raise InputError("expected a .png, .svg or .pdf file in a folder that exists", "--diagram")
    races, record = {}, dict[str, Any](machine=machine(), workloads={})
    if not as_json:
        print(record["machine"])
    asked = workload or ["waves"]
    names = list(known) if "all" in asked else asked
    for name in names:
        chosen = known[name]
        wanted = [p for p in chosen.peers if not peer or p in peer]
        if missing := [p for p in wanted if not installed(p)]:
            tell(f"not installed, so not timed: {', '.join(missing)}")
        present = [p for p in wanted if p not in missing]
        races[name] = race(chosen, present, lambda solver: tell(f"timing {solver}"), bool(diagram))
        rows = [dataclasses.asdict(row) for row in race_rows(chosen, races[name])]
        # Scripts know the note by the key `target`.
        record["workloads"][name] = [row | {"target": row["note"]} for row in rows]
        if not as_json:
            print(f"\n{name}: {chosen.about}; error at most {chosen.error:g}")
            table = pd.DataFrame(rows)
            print_table(table if any(table["note"]) else table.drop(columns="note"))
    shares = [roofline(known["final"], method) for method in ("tsit5", "dop853", "rosenbrock")]
    if as_json:
        print_json(jsonable(record | {"roofline": [dataclasses.asdict(s) for s in shares]}))
    else:
        print()
        for s in shares:
            print(
                f"{s.method}: {s.flops_a_step:,} operations a step on sardar2022, at "
                f"{s.reached:.1f} of this core's {s.peak:.1f} GFLOP/s ({s.reached / s.peak:.0%})"
            )
    if diagram:
        from ...benchmarks.diagram import save_diagram

        save_diagram(races, diagram)


def _require(option: str, given: list[str] | None, known: list[str]) -> None:
    for name in given or ():
        if name not in known:
            raise InputError(unknown(option.lstrip("-"), name, known), option)

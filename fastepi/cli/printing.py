"""Results to standard output; notes and progress to standard error."""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..common.text_tables import table_lines, titled_lines

if TYPE_CHECKING:
    import pandas as pd

    from ..analysis.findings import Findings

_SECONDS_BETWEEN_LINES = 2.0


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(frame: pd.DataFrame) -> None:
    for line in table_lines(frame):
        print(line)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False, ensure_ascii=False))


def print_result(result: Findings, as_json: bool) -> None:
    if as_json:
        print_json(result.to_json())
    else:
        for line in titled_lines(result.printed_tables()):
            print(line)
    sys.stdout.flush()
    for note in result.notes:
        tell(f"note: {note}")


@contextmanager
def progress_display() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal; elsewhere, a line every few seconds."""
    if not sys.stderr.isatty():
        yield _ProgressLines()
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f} of {task.total:,.0f}"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    bars = progress.Progress(*columns, console=console.Console(stderr=True), redirect_stdout=False)
    tasks: dict[str, progress.TaskID] = {}

    def update(what: str, done: int, total: int) -> None:
        if what not in tasks:
            tasks[what] = bars.add_task(what, total=total)
        bars.update(tasks[what], completed=done, total=total)

    with bars:
        yield update


class _ProgressLines:
    def __init__(self) -> None:
        self._printed_at = -math.inf

    def __call__(self, what: str, done: int, total: int) -> None:
        if done == total or time.monotonic() - self._printed_at > _SECONDS_BETWEEN_LINES:
            self._printed_at = time.monotonic()
            tell(f"{what}: {done:,} of {total:,} ({done / max(total, 1):.0%})")

"""Results to standard output; notes and progress to standard error."""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from ..analysis.findings import Findings

_SECONDS_BETWEEN_LINES = 2.0


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "undefined" if math.isnan(value) else f"{value:.6g}"
    return "" if value is None else str(value)


def print_table(frame: pd.DataFrame) -> None:
    """Aligned columns, never cut to the terminal's width."""
    columns = []
    for name in frame.columns:
        cells = [str(name), *map(_cell, frame[name].tolist())]
        align = str.rjust if frame[name].dtype.kind in "fiu" else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False, ensure_ascii=False))


def print_result(result: Findings, as_json: bool) -> None:
    if as_json:
        print_json(result.to_json())
    else:
        for number, (title, frame) in enumerate(result.printed_tables()):
            print("\n" * (number > 0) + title, end="\n" if title else "")
            print_table(frame)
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

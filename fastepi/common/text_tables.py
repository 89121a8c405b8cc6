"""Tables as aligned text, for a terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def cell_text(value: object, spec: str = ".6g", undefined: str = "undefined") -> str:
    """A float in the format `spec`, NaN as `undefined`, and None as nothing."""
    if isinstance(value, float):
        return undefined if math.isnan(value) else format(value, spec)
    return "" if value is None else str(value)


def table_lines(frame: pd.DataFrame) -> Iterator[str]:
    """Numbers to the right and text to the left, never cut to the terminal's width."""
    columns = []
    for name, column in frame.items():
        cells = [str(name), *map(cell_text, column.tolist())]
        align = str.rjust if column.dtype.kind in "fiu" else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    for row in zip(*columns, strict=True):
        yield "  ".join(row).rstrip()


def titled_lines(tables: Iterable[tuple[str, pd.DataFrame]]) -> Iterator[str]:
    """Each table under its title, if it has one, with an empty line between them."""
    for number, (title, frame) in enumerate(tables):
        if number > 0:
            yield ""
        if title:
            yield title
        yield from table_lines(frame)

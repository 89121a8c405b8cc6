"""Reading an observed series."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.reading import as_table, read_source


def read_data(
    source: str | PathLike[str] | pd.Series | Mapping[str, Any],
    column: str | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    cumulative: bool | None = None,
    **options: Any,
) -> pd.Series:
    """Read one series from a CSV or xlsx file, or a named one such as "who/india/cases".

    The result runs oldest first, on dates or day numbers. Gaps are left out, never zeros.
    `where` selects rows: `{"Country": "India"}`. `cumulative=True` says that the column holds
    running totals, which are turned into counts per period; without it values are read as they
    stand. `options` are the other keys of a study's `data` table, with `from_` for `from`.

    `attrs` holds `label`, `credit`, `notes`, `period` (the days that each count covers), `counts`
    (whether the values are known to be counts per period), `average` and `centered`.
    """
    keys = {"column": column, "where": where, "cumulative": cumulative}
    keys |= {"from" if key == "from_" else key: value for key, value in options.items()}
    given = {key: value for key, value in keys.items() if value is not None}
    return read_source(as_table(source, Path()) | given, Path()).to_pandas()

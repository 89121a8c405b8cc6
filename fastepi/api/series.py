"""Observed series on their own, with no compartmental model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ..analysis.series.curves import CurveKeys, fit_curves
from ..common.schema import Document, as_dict, validate
from .front import wrap
from .results import CurveResult


def fit_curve(
    data: Any,
    form: Literal["exponential", "power"] = "exponential",
    *,
    ranges: Mapping[str, Sequence[Any]] | None = None,
    offset: bool | None = None,
    lag: int | None = None,
    confidence: float = 0.95,
    robust: bool = False,
) -> CurveResult:
    """Fit A exp(b t) + d, or the power law X(t + lag) = a X(t)^b, by least squares.

    `data` is a pandas Series, a series' name or a study's `data` table; for several, a DataFrame
    or a dictionary of those by name. `ranges` maps names to (first, last) dates, each fitted on
    its own with t = 0 at its first date. `offset=False` fixes d at zero. `robust` gives
    intervals that allow the scatter to vary from point to point.
    """
    one_table = isinstance(data, Mapping) and {"file", "name", "values", "formula"} & set(data)
    several = isinstance(data, pd.DataFrame | Mapping) and not one_table
    table: Document = {"data": data}
    if several:
        table = {"series": {str(name): each for name, each in data.items()}}
    table |= {"form": form, "ranges": as_dict(ranges, "ranges"), "offset": offset, "lag": lag}
    keys = validate(CurveKeys, table | {"confidence": confidence, "robust": robust}, "curve")
    return wrap(CurveResult, fit_curves(keys, Path()))

"""Exact statistics of the finite values of a query's members."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, Integers
from ...errors import InputError, unknown
from .selection import Selection
from .terms import ChunkColumns, Term

if TYPE_CHECKING:
    import pandas as pd

Bins = int | Sequence[float] | None

_MOST_GROUPS = 100_000
_BAND_BYTES = 2**28


def _levels(quantiles: Sequence[float]) -> Array:
    try:
        levels = np.atleast_1d(np.asarray(quantiles, float))
        if levels.ndim == 1 and ((levels >= 0) & (levels <= 1)).all():
            return levels
    except (TypeError, ValueError):
        pass
    raise InputError(f"expected numbers from 0 to 1, got {quantiles!r}", "quantiles")


def _titles(levels: Array) -> list[str]:
    return ["count", "mean", "sd", "min", *(f"{100 * level:.10g}%" for level in levels), "max"]


def _statistics(values: NDArray[Any], levels: Array) -> list[float]:
    finite = np.asarray(values[np.isfinite(values)], float)
    if not len(finite):
        return [0, *[math.nan] * (len(levels) + 4)]
    mean, sd = finite.mean(), finite.std(ddof=1) if len(finite) > 1 else math.nan
    return [len(finite), mean, sd, *np.quantile(finite, [0, *levels, 1], overwrite_input=True)]


def _edges(keys: Array, bins: int | Sequence[float]) -> Array:
    if isinstance(bins, int | np.integer):
        if not 1 <= bins <= _MOST_GROUPS:
            raise InputError(f"expected from 1 to {_MOST_GROUPS:,} bins, got {bins}", "bins")
        return np.histogram_bin_edges(keys[np.isfinite(keys)], int(bins))
    edges = np.asarray(bins, float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError(f"expected a number of bins, or rising edges, got {bins!r}", "bins")
    return edges


def _classes(name: str, keys: Array, bins: Bins) -> tuple[NDArray[np.intp], dict[str, Array]]:
    """Each member's class, and the columns that describe each class."""
    if bins is None:
        distinct = np.unique(keys)
        return np.searchsorted(distinct, keys), {name: distinct}
    edges = _edges(keys, bins)
    outside = len(edges) - 1  # a last class, so that no member vanishes
    codes = np.searchsorted(edges, keys, side="right") - 1
    codes[keys == edges[-1]] = outside - 1
    codes[codes < 0] = outside
    ends = {"from": edges[:-1], "to": edges[1:]}
    return codes, {f"{name} {end}": np.append(at, np.nan) for end, at in ends.items()}


def _groups(
    selection: Selection, by: Sequence[tuple[Term, Bins]]
) -> tuple[list[str], list[tuple[list[Any], Any]]]:
    """The titles that describe a group; then each group's description and members."""
    if not by:
        return [], [([], slice(None))]
    codes, described, shape = np.zeros(selection.count(), np.intp), [], []
    for term, bins in by:
        own, columns = _classes(term.name, selection.values([term])[0], bins)
        described.append(columns)
        shape.append(len(next(iter(columns.values()))))
        if math.prod(shape) > _MOST_GROUPS + 1:
            raise InputError(f"{term.name} makes {math.prod(shape):,} groups; give bins", "by")
        codes *= shape[-1]
        codes += own
    order = np.argsort(codes.astype(np.min_scalar_type(math.prod(shape))), kind="stable")
    sizes = np.bincount(codes)
    ends, groups = np.cumsum(sizes), []
    for code in np.flatnonzero(sizes):
        places = zip(described, np.unravel_index(code, shape), strict=True)
        description = [column[place] for columns, place in places for column in columns.values()]
        groups.append((description, order[ends[code] - sizes[code] : ends[code]]))
    return [title for columns in described for title in columns], groups


def summarise(
    selection: Selection,
    terms: Sequence[Term],
    by: Sequence[tuple[Term, Bins]],
    quantiles: Sequence[float],
) -> pd.DataFrame:
    import pandas as pd

    levels = _levels(quantiles)
    titles, groups = _groups(selection, by)
    rows = []
    for term in terms:  # one column in memory at a time
        (values,) = selection.values([term])
        rows += [[term.name, *which, *_statistics(values[at], levels)] for which, at in groups]
    return pd.DataFrame(rows, columns=["column", *titles, *_titles(levels)])


def bands(selection: Selection, name: str, quantiles: Sequence[float]) -> pd.DataFrame:
    import pandas as pd

    levels, outputs = _levels(quantiles), selection.store.layout.outputs
    series = [output for output, spec in outputs.items() if spec.is_series]
    if name not in series:
        none = "the store has no series; re-simulate its members, or add a series() to [outputs]"
        raise InputError(unknown("series", name, series) if series else none, "bands")
    labels = list(itertools.product(*outputs[name].coords.values()))
    count, statistics = selection.count(), []
    # As many days at a time as fit in memory, each pass reading the series anew.
    width = min(max(_BAND_BYTES // (8 * max(count, 1)), 1), len(labels))
    slab = np.empty((width, count))
    for first in range(0, len(labels), width):
        cells, filled = slice(first, first + width), 0
        used = slab[: len(labels[cells])]
        for part in selection.scan(partial(_columns_of, name, cells)):
            used[:, filled : filled + len(part)] = part.T
            filled += len(part)
        statistics += [_statistics(values, levels) for values in used]
    rows = [[*which, *numbers] for which, numbers in zip(labels, statistics, strict=True)]
    return pd.DataFrame(rows, columns=[*outputs[name].dims, *_titles(levels)])


def _columns_of(name: str, cells: slice, chunk: ChunkColumns, places: Integers) -> Array:
    return chunk[name].reshape(chunk.length, -1)[places, cells]

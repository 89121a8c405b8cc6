"""Values as users give them: one number or expression, nested lists, or tables by label."""

import json
import math
from collections.abc import Callable, Collection, Iterable
from typing import Any

from ...common.schema import formula, plain
from ...errors import InputError, misspelt, shorten, unknown
from ...expressions.graph import ZERO, Expr, const
from .dated import check_undated
from .dimensions import Dimension, Dims, Strata, scaled_array, split_name
from .indexing import ExprArray
from .subscripts import select

Read = Callable[[str | float], ExprArray]


def labelled(value: Any) -> Any:
    """A series or a data frame as tables by label, and a list typed as text as that list."""
    if isinstance(value, str) and value.lstrip().startswith("["):
        try:
            return json.loads(value)
        except (ValueError, RecursionError):
            raise InputError(f"expected a list such as [0.5, 1], got {shorten(value)!r}") from None
    if hasattr(value, "to_pandas") and value.ndim == 1:
        value = value.to_pandas()
    if hasattr(value, "to_dict") and hasattr(value, "iloc"):
        return plain(value.to_dict("index") if value.ndim == 2 else value.to_dict())
    return value


def by_label(name: str, value: Any, strata: Strata) -> Any:
    """As `labelled`, for the value of `name`, which may not run over time."""
    table = labelled(value)
    fits = isinstance(table, dict) and any(
        table.keys() <= dimension.positions.keys() for dimension in strata.dimensions.values()
    )
    check_undated(name, value, "strata" if fits else None, strata.dimensions)
    return table


def spread(value: Any, dims: Dims, strata: Strata, read: Read) -> list[Expr | None]:
    """One expression for each element of `dims`; None where a table leaves a label out."""
    if not isinstance(value, list | dict):
        try:
            source = formula(value)
        except ValueError as error:
            raise InputError(str(error)) from None
        if isinstance(source, float):
            return [const(source)] * math.prod(strata.shape(dims))
        return list(read(source).over(dims))
    if not dims:
        raise InputError(
            f"expected a number or an expression in quotes, got {shorten(repr(value))}; "
            "lists and tables need a dimension in 'over' for each level"
        )
    dimension, rest = strata.dimensions[dims[0]], dims[1:]
    if isinstance(value, list):
        if len(value) != len(dimension):
            raise InputError(f"{shorten(repr(value))} has {len(value)} entries, but {dimension}")
        if rest and not any(isinstance(item, list | dict) for item in value):
            raise InputError(f"expected a list for each label of {dims[0]}, running over {rest[0]}")
        return [cell for item in value for cell in spread(item, rest, strata, read)]
    strays = [label for label in value if label not in dimension.positions]
    if strays:
        raise InputError(label_mismatch(strays[0], value, dimension))
    gap: list[Expr | None] = [None] * math.prod(strata.shape(rest))
    parts = (spread(value[k], rest, strata, read) if k in value else gap for k in dimension.labels)
    return [cell for part in parts for cell in part]


def label_mismatch(label: str, given: Iterable[str], dimension: Dimension) -> str:
    nearest = misspelt("label", label, dimension.labels)
    return f"{nearest} (the labels given are {shorten(', '.join(given), 200)}, but {dimension})"


def assigned(
    name: str, value: Any, strata: Strata, known: Collection[str], read: Read
) -> dict[str, Expr]:
    """What `name = value` gives to the scalar parameters and states, whose names are `known`."""
    array = scaled_array(name)
    if array is not None:
        require_scalable(array, strata, known)
    dims, elements = ((), [name]) if array or name in known else select_values(name, strata, known)
    changes: dict[str, Expr] = {}
    cells = spread(by_label(name, value, strata), dims, strata, read)
    for element, cell in zip(elements, cells, strict=True):
        if cell is not None:
            first, *later = strata.stages.get(element, (element,))
            changes |= {first: cell, **dict.fromkeys(later, ZERO)}
    return changes


def select_values(name: str, strata: Strata, known: Collection[str]) -> tuple[Dims, list[str]]:
    """The parameters or states that `name` picks out."""
    declared = declared_names(known)
    if split_name(name)[0] not in declared:
        raise InputError(unknown("parameter or state", split_name(name)[0], declared))
    dims, elements = select(name, strata)
    for element in elements:
        if element not in known and element not in strata.stages:
            raise InputError(unknown("parameter or state", element or name, known))
    return dims, [str(element) for element in elements]


def require_scalable(array: str, strata: Strata, known: Collection[str]) -> None:
    if not select_values(array, strata, known)[0] or array not in strata.arrays:
        raise InputError(f"scale() takes the name of a whole array, and {array!r} is none")


def declared_names(names: Iterable[str]) -> dict[str, None]:
    return dict.fromkeys(split_name(name)[0] for name in names)

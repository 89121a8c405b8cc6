"""What the subscripts of a name such as `S[age + 1, north]` pick out of its array."""

import itertools
import re
from typing import NamedTuple

from ...errors import InputError, lists_choices, unknown
from ...expressions.symbols import is_generated
from .dimensions import Dimension, Dims, Strata, element_name, split_name

STAGE = re.compile(r"stage\d+( to stage\d+)?")
_INDEX = re.compile(r"(\w+)(?:\s*([-+])\s*(\d{1,9}))?")


class _Pick(NamedTuple):
    along: str | None  # the dimension that runs along this axis; None for one label
    offset: int  # from the dimension's own position, or the label's position


def select(name: str, strata: Strata) -> tuple[Dims, list[str | None]]:
    """The dimensions that `name` ranges over, and its elements; None past either end of one."""
    if is_generated(name):
        return (), [name]
    base, subscripts = split_name(name)
    axes = [strata.dimensions[dim] for dim in strata.arrays.get(base, ())]
    stage = []
    if subscripts and STAGE.fullmatch(subscripts[-1]):
        last = subscripts[-1]
        is_label = len(subscripts) <= len(axes) and any(last in axis.positions for axis in axes)
        stage = [] if is_label else [subscripts.pop()]
    picks = _picks(name, subscripts, axes, strata)
    dims = tuple(dict.fromkeys(pick.along for pick in picks if pick.along))
    places = [dims.index(pick.along) if pick.along else None for pick in picks]
    labels = [dict(enumerate(axis.labels)) for axis in axes]
    elements: list[str | None] = []
    for at in itertools.product(*map(range, strata.shape(dims))):
        try:
            chosen = [
                known[pick.offset + (0 if place is None else at[place])]
                for known, pick, place in zip(labels, picks, places, strict=True)
            ]
            elements.append(element_name(base, chosen + stage))
        except KeyError:
            elements.append(None)
    return dims, elements


def _picks(name: str, subscripts: list[str], axes: list[Dimension], strata: Strata) -> list[_Pick]:
    base = split_name(name)[0]
    declared = element_name(base, [axis.name for axis in axes])
    if len(subscripts) > len(axes):
        has = f"is declared as {declared}" if axes else "has no dimensions"
        raise InputError(f"{name} has {len(subscripts)} subscript(s), but {base!r} {has}")
    picks = [_Pick(axis.name, 0) for axis in axes]
    taken: set[int] = set()
    for place, subscript in enumerate(subscripts):
        # With some subscripts left out, each goes to the one axis that it fits.
        tried = [place] if len(subscripts) == len(axes) else range(len(axes))
        picked = {i: _pick(subscript, axes[i], strata) for i in tried}
        fits = {i: pick for i, pick in picked.items() if pick}
        if not fits:
            raise InputError(f"{name}: {_misfit(subscript, [axes[i] for i in tried], strata)}")
        if len(fits) > 1 or not taken.isdisjoint(fits):
            raise InputError(f"{name} is ambiguous; give every subscript of {declared}")
        ((axis, pick),) = fits.items()
        picks[axis] = pick
        taken.add(axis)
    return picks


def _pick(subscript: str, axis: Dimension, strata: Strata) -> _Pick | None:
    if subscript in axis.positions:
        return _Pick(None, axis.positions[subscript])
    match = _INDEX.fullmatch(subscript)
    if match and match[1] in strata.dimensions and strata.dimensions[match[1]].root == axis.root:
        return _Pick(match[1], int(match[2] + match[3]) if match[2] else 0)
    return None


def _misfit(subscript: str, axes: list[Dimension], strata: Strata) -> str:
    expected = " or ".join(axis.name for axis in axes)
    if subscript in strata.dimensions:
        return f"the dimension {subscript!r} stands where {expected} belongs"
    roots = {axis.root for axis in axes}
    known = [label for axis in axes for label in axis.labels]
    known += [name for name, other in strata.dimensions.items() if other.root in roots]
    cause = unknown("label", subscript, known)
    return cause if lists_choices(subscript, known) else f"{cause} ({'; '.join(map(str, axes))})"

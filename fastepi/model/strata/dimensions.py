"""A model's dimensions, and how its arrays group the scalar names that it is expanded to."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ... import limits
from ...common.schema import place_of
from ...errors import InputError, located, shorten, unknown
from ...expressions.parser import check_name
from ...expressions.text import number_text

Dims = tuple[str, ...]

RESULT_NAMES = ("member", "time", "status", "scenario")
_LABEL = re.compile(r"""[^\s\[\],=/\\"'](?:[^\[\],=/\\"\n\r\t]{0,78}[^\s\[\],=/\\"'])?""")


@dataclass(frozen=True)
class Dimension:
    name: str
    coords: tuple[Any, ...]  # all numbers or all text
    root: str  # the dimension that this is another name for, or its own name

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(c if isinstance(c, str) else number_text(float(c)) for c in self.coords)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {label: i for i, label in enumerate(self.labels)}

    @property
    def numbers(self) -> Sequence[float]:
        """What the dimension's name stands for in arithmetic."""
        return range(1, len(self) + 1) if isinstance(self.coords[0], str) else self.coords

    def __len__(self) -> int:
        return len(self.coords)

    def __str__(self) -> str:
        return f"{self.name} has {len(self)} labels ({shorten(', '.join(self.labels), 200)})"


@dataclass(frozen=True)
class Strata:
    dimensions: Mapping[str, Dimension] = field(default_factory=dict)
    arrays: Mapping[str, Dims] = field(default_factory=dict)  # only names that have dimensions
    states: tuple[str, ...] = ()  # as declared
    changing: frozenset[str] = frozenset()  # the declared names that depend on states
    absent: frozenset[str] = frozenset()  # elements of flows that lead nowhere, and so are 0
    stages: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by the name of their sum

    def ordered(self, dims: Iterable[str]) -> Dims:
        wanted = set(dims)
        return tuple(name for name in self.dimensions if name in wanted)

    def shape(self, dims: Dims) -> tuple[int, ...]:
        shape = tuple(len(self.dimensions[name]) for name in dims)
        if math.prod(shape) > limits.ELEMENTS:
            raise InputError(
                f"{' x '.join(dims)} makes {math.prod(shape):,} elements, "
                f"over the limit of {limits.ELEMENTS:,}"
            )
        return shape

    def elements(self, name: str, dims: Dims | None = None) -> list[str]:
        """An array's scalar names, with the last dimension changing fastest."""
        dims = self.arrays.get(name, ()) if dims is None else dims
        self.shape(dims)
        combinations = itertools.product(*(self.dimensions[dim].labels for dim in dims))
        return [element_name(name, labels) for labels in combinations]

    def coords(self, dims: Dims) -> dict[str, Sequence[Any]]:
        return {name: list(self.dimensions[name].coords) for name in dims}

    def checked(self, over: Sequence[str]) -> Dims:
        """The dimensions that an `over` key names."""
        for name in over:
            if name not in self.dimensions:
                none = f"unknown dimension {name!r}; the model has no [dimensions]"
                raise InputError(
                    unknown("dimension", name, self.dimensions) if self.dimensions else none
                )
            if over.count(name) > 1:
                raise InputError(
                    f"{name!r} appears twice; give it a second name in [dimensions], as in "
                    f'other = "{name}", and write over = ["{name}", "other"]'
                )
        return tuple(over)


def element_name(name: str, labels: Sequence[str]) -> str:
    return f"{name}[{','.join(labels)}]" if labels else name


def split_name(name: str) -> tuple[str, list[str]]:
    """`S[young,north]` as its array's name and its subscripts."""
    base, bracket, rest = name.partition("[")
    return (base, rest[:-1].split(",")) if bracket and rest.endswith("]") else (name, [])


def with_subscript(name: str, subscript: str) -> str:
    base, labels = split_name(name)
    return element_name(base, [*labels, subscript])


def scaled_array(name: str) -> str | None:
    """`contact`, given `scale(contact)`."""
    if name.startswith("scale(") and name.endswith(")"):
        return name.removeprefix("scale(").removesuffix(")")
    return None


def read_dimensions(table: Mapping[str, Any]) -> dict[str, Dimension]:
    if len(table) > limits.DIMENSIONS:
        raise InputError(f"a model may have {limits.DIMENSIONS} dimensions", "[dimensions]")
    roots = [name for name, entry in table.items() if not isinstance(entry, str)]
    dimensions = {}
    for name, entry in table.items():
        with located(place_of("dimensions", name)):
            check_name(name)
            if name in RESULT_NAMES:
                raise InputError(f"results keep the name {name!r} for themselves; choose another")
            if isinstance(entry, str) and entry not in roots:
                raise InputError(
                    "expected a list of labels, their number, or the name of another dimension; "
                    + unknown("dimension", entry, roots)
                )
        root = entry if isinstance(entry, str) else name
        with located(place_of("dimensions", root)):
            dimensions[name] = Dimension(name, _coords(table[root]), root)
            _check_labels(dimensions[name].labels, table)
    return dimensions


def _coords(entry: Any) -> tuple[Any, ...]:
    count = len(entry) if isinstance(entry, list) else entry
    if type(count) is not int or not 1 <= count <= limits.STATES:
        raise InputError(
            f"expected a list of labels or their number, from 1 to {limits.STATES:,}; "
            f"got {shorten(repr(entry))}"
        )
    if not isinstance(entry, list):
        return tuple(range(1, count + 1))
    if all(isinstance(label, str) for label in entry):
        return tuple(unicodedata.normalize("NFC", label) for label in entry)
    if all(type(label) in (int, float) and abs(label) < 1e15 for label in entry):
        return tuple(entry if all(type(label) is int for label in entry) else map(float, entry))
    raise InputError(f"labels must be all text or all numbers, got {shorten(repr(entry))}")


def _check_labels(labels: Sequence[str], dimensions: Mapping[str, Any]) -> None:
    seen = set()
    for label in labels:
        if not _LABEL.fullmatch(label):
            raise InputError(
                f"{shorten(label)!r} cannot be a label: use 1 to 80 characters, none of "
                '[ ] , = / \\ " and no space at either end'
            )
        if label in dimensions:
            raise InputError(f"{label!r} is the name of a dimension, so it cannot be a label")
        if label in seen:
            raise InputError(f"the label {label!r} appears twice")
        seen.add(label)

"""Saltelli's design on scrambled Sobol points: SALib's rows, in SALib's order."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictBool

from ...common.schema import Number, Schema, Whole, place_of, validate
from ...errors import InputError, unknown
from .base import Array, Design, DesignContext, to_values
from .sobol_points import BITS, generator

_DEFAULT_DOUBLINGS = 6


class _Table(Schema):
    kind: str
    n: Whole = Field(ge=2, le=2**BITS)
    second_order: StrictBool = False
    groups: dict[str, list[str]] = {}
    until: Number | None = Field(None, gt=0, lt=1)
    max_n: Whole | None = Field(None, ge=2, le=2**BITS)


class SobolDesign(Design):
    """A block of members is A, then A with each factor from B, the reverse if second order, B."""

    kind = "sobol"

    def __init__(self, table: _Table, context: DesignContext) -> None:
        self.n, self.second_order, self.until = table.n, table.second_order, table.until
        self.max_n = table.max_n or min(table.n << _DEFAULT_DOUBLINGS, 2**BITS)
        self.names, self._vary, self._seed = list(context.vary), context.vary, context.seed
        self.factors = read_factors(table.groups, self.names)
        swapped = np.array(
            [[name in group for name in self.names] for group in self.factors.values()]
        )
        reverse = [~swapped] if self.second_order else []
        none = np.zeros((1, len(self.names)), bool)
        self._from_b = np.concatenate([none, swapped, *reverse, ~none])
        self.block = len(self._from_b)
        self.members = self.n * self.block

    @cached_property
    def _generator(self) -> NDArray[np.uint32]:
        return generator(2 * len(self.names), self.n.bit_length() - 1, self._seed)

    def rows(self, start: int, stop: int) -> Array:
        first, last = start // self.block, -(-stop // self.block)
        index = np.arange(first, last, dtype=np.uint32)
        gray = index ^ (index >> 1)
        origin, *flips = self._generator
        integers = np.tile(origin, (len(index), 1))
        for bit, flip in enumerate(flips):
            integers ^= ((gray >> bit) & 1)[:, None] * flip
        both = to_values(integers.reshape(len(index), 2, len(self.names)) * 2.0**-BITS, self._vary)
        rows = np.where(self._from_b, both[:, 1:], both[:, :1]).reshape(-1, len(self.names))
        return rows[start - first * self.block : stop - first * self.block]


def read_factors(groups: Mapping[str, list[str]], names: list[str]) -> dict[str, list[str]]:
    """Each group, and each parameter in none, in order of first appearance."""
    owner: dict[str, str] = {}
    for group, members in groups.items():
        place = place_of("design", "groups", group)
        if not members or (group in names and group not in members):
            raise InputError("a group needs members, and a name that no other parameter has", place)
        for name in members:
            if name not in names:
                raise InputError(unknown("varied name", name, names), place)
            if owner.setdefault(name, group) != group:
                raise InputError(f"{name!r} is already in the group {owner[name]!r}", place)
    factors: dict[str, list[str]] = {}
    for name in names:
        factors.setdefault(owner.get(name, name), []).append(name)
    return factors


def read_design(table: Mapping[str, Any], context: DesignContext) -> SobolDesign:
    checked = validate(_Table, table, "design")
    for key, n in (("n", checked.n), ("max_n", checked.max_n or 2)):
        if n & (n - 1):
            raise InputError(
                f"Sobol points are balanced only at powers of 2, and {n} is none; "
                f"use {1 << n.bit_length()}",
                f"[design] {key}",
            )
    if checked.max_n and (checked.until is None or checked.max_n < checked.n):
        raise InputError("this caps 'until', so it needs that key and at least n", "[design] max_n")
    return SobolDesign(checked, context)

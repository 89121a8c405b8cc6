"""Saltelli's design on scrambled Sobol points: SALib's rows, in SALib's order."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictBool

from ...common.arrays import Array, ceil_div
from ...common.schema import Document, Number, Schema, Whole, capped, place_of, validate, without
from ...errors import InputError, unknown
from .base import ANY_SAMPLE, Design, DesignContext, StoppingRule, to_values
from .sobol_points import BITS, generator

_DEFAULT_DOUBLINGS = 6
_QUICK_N = 64


class _SobolKeys(Schema):
    kind: str
    n: Whole = Field(ge=2, le=2**BITS)
    second_order: StrictBool = False
    groups: dict[str, list[str]] = {}
    until: Number | None = Field(None, gt=0, lt=1)
    max_n: Whole | None = Field(None, ge=2, le=2**BITS)


class SobolDesign(Design):
    """A block of members is A, then A with each factor from B, the reverse if second order, B."""

    kind, described = "sobol", "a sobol design"
    methods, default_methods = ("sobol", *ANY_SAMPLE), ("sobol", "uncertainty")
    extendable = continuous = takes_groups = True

    def __init__(self, table: _SobolKeys, context: DesignContext) -> None:
        self.n, self.second_order = table.n, table.second_order
        max_n = table.max_n or min(table.n << _DEFAULT_DOUBLINGS, 2**BITS)
        self.until = StoppingRule(table.until, max_n) if table.until else None
        self.names, self._vary, self._seed = list(context.vary), context.vary, context.seed
        self.factors = read_factors(table.groups, self.names)
        self.groups = self.factors if table.groups else {}
        swapped = np.array(
            [[name in group for name in self.names] for group in self.factors.values()]
        )
        reverse = [~swapped] if self.second_order else []
        none = np.zeros((1, len(self.names)), bool)
        self._from_b = np.concatenate([none, swapped, *reverse, ~none])
        self.block = len(self._from_b)
        self.members = self.n * self.block

    @classmethod
    def read(cls, table: Document, context: DesignContext) -> Self:
        checked = validate(_SobolKeys, table, "design")
        for key, n in (("n", checked.n), ("max_n", checked.max_n or 2)):
            if n & (n - 1):
                raise InputError(
                    f"Sobol points are balanced only at powers of 2, and {n} is none; "
                    f"use {1 << n.bit_length()}",
                    f"[design] {key}",
                )
        if checked.max_n and (checked.until is None or checked.max_n < checked.n):
            raise InputError(
                "this caps 'until', so it needs that key and at least n", "[design] max_n"
            )
        return cls(checked, context)

    @cached_property
    def _generator(self) -> NDArray[np.uint32]:
        return generator(2 * len(self.names), self.n.bit_length() - 1, self._seed)

    def rows(self, start: int, stop: int) -> Array:
        first, last = start // self.block, ceil_div(stop, self.block)
        index = np.arange(first, last, dtype=np.uint32)
        gray = index ^ (index >> 1)
        origin, *flips = self._generator
        integers = np.tile(origin, (len(index), 1))
        for bit, flip in enumerate(flips):
            integers ^= ((gray >> bit) & 1)[:, None] * flip
        both = to_values(integers.reshape(len(index), 2, len(self.names)) * 2.0**-BITS, self._vary)
        rows = np.where(self._from_b, both[:, 1:], both[:, :1]).reshape(-1, len(self.names))
        return rows[start - first * self.block : stop - first * self.block]

    @property
    def independent_rows(self) -> tuple[int, tuple[int, ...]]:
        return self.block, (0, self.block - 1)  # A and B

    def quick(self, table: Document) -> Document:
        return without(table, "until", "max_n") | {"n": capped(table["n"], _QUICK_N)}

    def grown(self, table: Document, members: int) -> Document:
        n = 1 << (ceil_div(members, self.block) - 1).bit_length()
        cap = {"max_n": max(table["max_n"], n)} if table.get("max_n") else {}
        return table | {"n": n} | cap

    @classmethod
    def identity(cls, recorded: Document) -> Document:
        """Its length plays no part, nor does a key that is given its default."""
        return {k: value for k, value in without(recorded, "n", "until", "max_n").items() if value}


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

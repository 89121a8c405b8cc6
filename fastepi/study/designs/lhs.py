"""A Latin hypercube whose rows are computed from their numbers, with no table of permutations."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...common.arrays import Array
from ...common.schema import Document, Schema, Whole, capped, validate
from .base import ANY_SAMPLE, Design, DesignContext, to_values

Words = NDArray[np.uint64]
_ROUNDS = 8
_QUICK_N = 64


class _LhsKeys(Schema):
    kind: str
    n: Whole = Field(ge=1)


def _mix(x: NDArray[Any], key: np.uint64, bits: int, scratch: Words) -> NDArray[Any]:
    """The top bits, at most 31, of SplitMix64's finaliser of x + key, left in `scratch`.

    On a dask worker every large temporary array is fresh memory, which costs more than this does.
    """
    mixed, shifted = scratch[:2, : len(x)]
    np.add(x, key, out=mixed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= np.right_shift(mixed, shift, out=shifted)
        mixed *= np.uint64(factor)
    return np.asarray(np.right_shift(mixed, 64 - bits, out=mixed))


def _scramble(x: NDArray[Any], bits: int, keys: Words, scratch: Words) -> None:
    """A Feistel network: a keyed permutation of numbers of that many bits, in place."""
    low, high = bits // 2, bits - bits // 2
    right = np.bitwise_and(x, (1 << low) - 1, out=scratch[2, : len(x)])
    x >>= low
    for first, second in keys.reshape(-1, 2):
        x ^= _mix(right, first, high, scratch)
        right ^= _mix(x, second, low, scratch)
    x <<= low
    x |= right


def _permute(index: Words, n: int, keys: Words, scratch: Words) -> Words:
    """A keyed permutation of range(n): `_scramble`, reapplied until it lands in range."""
    bits, result = max((n - 1).bit_length(), 4), scratch[3]
    result[:] = index
    _scramble(result, bits, keys, scratch)
    pending = np.flatnonzero(result >= n)
    while len(pending):
        again = result[pending]
        _scramble(again, bits, keys, scratch)
        result[pending] = again
        pending = pending[again >= n]
    return np.asarray(result)


class LatinHypercube(Design):
    kind, described = "lhs", "a Latin hypercube (lhs)"
    methods, default_methods = ANY_SAMPLE, ("prcc", "uncertainty")
    continuous = True

    def __init__(self, n: int, context: DesignContext) -> None:
        self.n = self.members = n
        self.names, self._vary = list(context.vary), context.vary
        words = np.random.SeedSequence(context.seed).generate_state(
            len(self.names) * (_ROUNDS + 1), np.uint64
        )
        self._keys = words.astype(np.uint64).reshape(len(self.names), _ROUNDS + 1)

    @classmethod
    def read(cls, table: Document, context: DesignContext) -> Self:
        return cls(validate(_LhsKeys, table, "design").n, context)

    def rows(self, start: int, stop: int) -> Array:
        index = np.arange(start, stop, dtype=np.uint64)
        spread, scratch = (
            index * np.uint64(0x9E3779B97F4A7C15),
            np.empty((4, len(index)), np.uint64),
        )
        unit = np.empty((len(self.names), len(index)))
        for column, keys in zip(unit, self._keys, strict=True):
            np.add(_mix(spread, keys[0], 16, scratch), 0.5, out=column)
            column *= 2.0**-16
            column += _permute(index, self.n, keys[1:], scratch)
        unit /= self.n
        return to_values(unit.T, self._vary)

    def quick(self, table: Document) -> Document:
        # PRCC needs more members than parameters.
        return table | {"n": capped(table["n"], max(_QUICK_N, 2 * len(self.names)))}

"""A Latin hypercube whose rows are computed from their numbers, with no table of permutations."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ...model.document import Schema, Whole, validate
from .base import Array, Design, DesignContext, to_values

Words = NDArray[np.uint64]
_ROUNDS = 8


class _Table(Schema):
    kind: str
    n: Whole = Field(ge=1)


def _mix(x: NDArray[Any]) -> NDArray[Any]:
    """The finaliser of SplitMix64."""
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> 31)


def _permute(index: Words, n: int, keys: Words) -> Words:
    """A keyed permutation of range(n): a Feistel network, reapplied until it lands in range."""
    bits = max((n - 1).bit_length(), 4)
    low, high = bits // 2, bits - bits // 2
    result, pending = index.copy(), np.arange(len(index))
    while len(pending):
        left, right = result[pending] >> low, result[pending] & ((1 << low) - 1)
        for first, second in keys.reshape(-1, 2):
            left ^= _mix(right + first) >> (64 - high)
            right ^= _mix(left + second) >> (64 - low)
        result[pending] = (left << low) | right
        pending = pending[result[pending] >= n]
    return result


class LatinHypercube(Design):
    kind = "lhs"

    def __init__(self, n: int, context: DesignContext) -> None:
        self.n = self.members = n
        self.names, self._vary = list(context.vary), context.vary
        words = np.random.SeedSequence(context.seed).generate_state(
            len(self.names) * (_ROUNDS + 1), np.uint64
        )
        self._keys = words.astype(np.uint64).reshape(len(self.names), _ROUNDS + 1)

    def rows(self, start: int, stop: int) -> Array:
        index = np.arange(start, stop, dtype=np.uint64)
        columns = []
        for keys in self._keys:
            jitter = (
                (_mix(index * np.uint64(0x9E3779B97F4A7C15) + keys[0]) >> 48) + 0.5
            ) * 2.0**-16
            columns.append((_permute(index, self.n, keys[1:]) + jitter) / self.n)
        return to_values(np.array(columns).T, self._vary)


def read_design(table: Mapping[str, Any], context: DesignContext) -> LatinHypercube:
    return LatinHypercube(validate(_Table, table, "design").n, context)

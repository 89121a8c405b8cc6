"""Which members a query means, and in what order."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Integers
from ...store.chunks import Record
from ..stored import StoredEnsemble
from .terms import MEMBER, ChunkColumns, Term

Value = TypeVar("Value")


class Selection:
    """Members that pass `where`, by rising `key` with NaN last and ties by number, to `limit`."""

    def __init__(
        self, store: StoredEnsemble, where: Term | None, key: Term | None, limit: int | None
    ) -> None:
        self.store, self._where, self._key, self._limit = store, where, key, limit
        self._matches: dict[int, NDArray[np.uint8]] = {}  # a bit for each member, once known

    def scan(self, function: Callable[[ChunkColumns, Integers], Value]) -> Iterator[Value]:
        """`function` of each chunk that has chosen members, and of their places in it."""
        if self._limit is None:
            return self._scan(function, self._matching)
        chosen = np.sort(self._ranked)

        def among_chosen(chunk: ChunkColumns) -> Integers:
            first, last = np.searchsorted(chosen, [chunk.start, chunk.start + chunk.length])
            return chosen[first:last] - chunk.start

        return self._scan(function, among_chosen)

    def count(self) -> int:
        if self._where is None and self._limit is None:
            return self.store.completed
        return sum(self.scan(lambda _, places: len(places)))

    def values(self, terms: Sequence[Term]) -> list[NDArray[Any]]:
        """Whole columns, in the order of the members' numbers."""
        columns = [np.empty(self.count(), term.dtype) for term in terms]
        filled = 0
        for parts in self._parts(terms):
            for column, part in zip(columns, parts, strict=True):
                column[filled : filled + len(part)] = part
            filled += len(parts[0])
        return columns

    def ordered(self, terms: Sequence[Term]) -> list[NDArray[Any]]:
        """Whole columns, in the query's order."""
        columns = self.values(terms)
        if self._key:
            order = np.searchsorted(np.sort(self._ranked), self._ranked)
            for column in columns:
                column[:] = column[order]
        return columns

    def batches(self, terms: Sequence[Term]) -> Iterator[list[NDArray[Any]]]:
        """The columns in the query's order: a chunk at a time, unless they must be sorted."""
        return iter([self.ordered(terms)]) if self._key else self._parts(terms)

    def _parts(self, terms: Sequence[Term]) -> Iterator[list[NDArray[Any]]]:
        return self.scan(lambda chunk, places: [term.of(chunk)[places] for term in terms])

    def _matching(self, chunk: ChunkColumns) -> Integers:
        if self._where is None:
            return np.arange(chunk.length)
        if chunk.start not in self._matches:
            self._matches[chunk.start] = np.packbits(np.abs(self._where.of(chunk)) > 0)
        return np.flatnonzero(np.unpackbits(self._matches[chunk.start]).view(bool))

    def _scan(
        self,
        function: Callable[[ChunkColumns, Integers], Value],
        choose: Callable[[ChunkColumns], Integers],
    ) -> Iterator[Value]:
        def visit(record: Record) -> list[Value]:
            chunk = ChunkColumns(self.store, record)
            places = choose(chunk)
            return [function(chunk, places)] if len(places) else []

        for found in self.store.folder.map(visit, self.store.records.values()):
            yield from found

    @cached_property
    def _ranked(self) -> NDArray[np.intp]:
        """The chosen members' numbers in order. With a limit, few more than that are ever held."""
        key, limit = self._key or MEMBER, self._limit

        def best(pairs: Sequence[tuple[NDArray[Any], Integers]]) -> tuple[NDArray[Any], Integers]:
            keys, members = (np.concatenate(parts) for parts in zip(*pairs, strict=True))
            if limit and len(keys) > 2 * limit:
                near = ~(keys > np.partition(keys, limit - 1)[limit - 1])
                keys, members = keys[near], members[near]
            order = np.argsort(keys, kind="stable")[:limit]
            return keys[order], members[order]

        held, count = [(np.empty(0), np.empty(0, np.intp))], 0
        for pair in self._scan(lambda b, at: (key.of(b)[at], b.start + at), self._matching):
            held.append(pair)
            count += len(pair[1])
            if limit is not None and count >= limit and not self._key:
                break
            if limit is not None and count > 2 * limit:
                held, count = [best(held)], limit
        return best(held)[1]

"""Computing and writing one chunk: all that a task does, wherever it runs."""

from __future__ import annotations

import threading
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...store.chunks import Chunks, Record
from ...store.layout import STATUS
from ...study.spec import StudySpec

# A kernel cannot be interrupted, so members go to it in pieces of about this long.
_PIECE_SECONDS = 0.04
_FIRST_PIECE = 32
_LARGEST_PIECE = 4096
_PIECE_BYTES = 2**21


class Job:
    """What the chunks of one run share. A `listed` design's rows are read from the store."""

    def __init__(self, study: StudySpec, chunks: Chunks) -> None:
        self.design, self.evaluator = study.design, study.evaluator
        self.chunks, self.layout = chunks, chunks.layout
        self._largest = min(_LARGEST_PIECE, max(_PIECE_BYTES // self.layout.member_bytes, 16))
        self.piece = min(_FIRST_PIECE, self._largest)
        # Fresh memory costs a series as much as writing it, so chunks pass their buffers on.
        self.spare: list[dict[str, NDArray[Any]]] = []

    def buffers(self) -> dict[str, NDArray[Any]]:
        try:
            return self.spare.pop()
        except IndexError:
            size = self.layout.chunk_members
            return {name: self.layout.empty(name, size) for name in self.layout.variables}

    def pace(self, members: int, seconds: float) -> None:
        fitting = int(members * _PIECE_SECONDS / max(seconds, 1e-6))
        self.piece = min(max(fitting, _FIRST_PIECE), 4 * self.piece, self._largest)


class ChunkWork:
    """A chunk being computed. Several threads may each take pieces of it.

    `kept` is the record of the members that the chunk held before the store was extended.
    """

    def __init__(self, job: Job, chunk: int, kept: Record | None) -> None:
        self._job, self._chunk = job, chunk
        layout, span = job.layout, job.layout.span(chunk)
        self._given = layout.parameters if job.design.listed else ()
        self._columns = job.buffers()
        stored = layout.variables if kept else self._given
        for name in stored:
            job.chunks.read(name, chunk, kept, into=self._columns[name])
        self._next, self._end = kept.members if kept else 0, len(span)
        self._first_member = span.start
        self._unfinished = self._end - self._next
        self._lock = threading.Lock()
        if not job.design.listed:
            rows = job.design.rows(span.start + self._next, span.stop)
            for name, column in zip(layout.parameters, rows.T, strict=True):
                self._columns[name][self._next : self._end] = column

    @property
    def unclaimed(self) -> int:
        return self._end - self._next

    def advance(self) -> bool:
        """Compute a piece, if one is left. True for the one call that completes the chunk."""
        job, columns = self._job, self._columns
        with self._lock:
            start, stop = self._next, min(self._next + job.piece, self._end)
            self._next = stop
        if start == stop:
            return False
        rows = np.empty((stop - start, len(job.layout.parameters)))
        for place, name in enumerate(job.layout.parameters):
            rows[:, place] = columns[name][start:stop]
        began = time.perf_counter()
        batch = job.evaluator(rows, self._first_member + np.arange(start, stop))
        job.pace(len(rows), time.perf_counter() - began)
        for name, values in (batch.values | {STATUS: batch.status}).items():
            piece = columns[name][start:stop]
            piece[...] = values
            if name != STATUS and np.isnan(piece.min()):
                piece[np.isnan(piece)] = np.nan  # a NaN's sign can depend on its place in a batch
        with self._lock:
            self._unfinished -= stop - start
            return self._unfinished == 0

    def write(self) -> Record:
        record = self._job.chunks.write(self._chunk, self._columns, already_there=self._given)
        self._job.spare.append(self._columns)
        return record

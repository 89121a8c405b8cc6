"""Chunks as dask tasks on this machine's cores. Kernels release the GIL, so threads do."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from ...store.chunks import Record
from .job import ChunkWork, Job


class _ChunkScheduler:
    """A task computes the next chunk. With none left to begin, it helps to finish the others."""

    def __init__(
        self, job: Job, pending: Mapping[int, Record | None], done: Callable[[Record], None]
    ) -> None:
        self._job, self._done = job, done
        self._waiting = list(pending.items())[::-1]
        self._open: set[ChunkWork] = set()
        self._opening = 0
        self._changed = threading.Condition()
        self._writing = 0
        self._stopped = False

    def task(self) -> None:
        if work := self._begin():
            self._work_on(work)
        while work := self._neediest():
            self._work_on(work)

    def stop(self) -> None:
        """Let no more be written. Pieces that are under way end by themselves."""
        with self._changed:
            self._stopped = True
            self._changed.wait_for(lambda: not self._writing)

    def _begin(self) -> ChunkWork | None:
        with self._changed:
            if self._stopped or not self._waiting:
                return None
            chunk, kept = self._waiting.pop()
            self._opening += 1
        work = None
        try:
            work = ChunkWork(self._job, chunk, kept)
        finally:
            with self._changed:
                self._open |= {work} if work else set()
                self._opening -= 1
                self._changed.notify_all()
        return work

    def _neediest(self) -> ChunkWork | None:
        with self._changed:
            if self._stopped or self._waiting:
                return None
            self._changed.wait_for(lambda: not self._opening)
            unfinished = (work for work in self._open if work.unclaimed)
            return max(unfinished, key=lambda work: work.unclaimed, default=None)

    def _work_on(self, work: ChunkWork) -> None:
        while work.unclaimed and not self._stopped:
            if work.advance():
                self._write(work)

    def _write(self, work: ChunkWork) -> None:
        with self._changed:
            self._open.discard(work)
            if self._stopped:
                return
            self._writing += 1
        try:
            record = work.write()
            with self._changed:
                self._done(record)
        finally:
            with self._changed:
                self._writing -= 1
                self._changed.notify_all()


def run_locally(
    job: Job,
    pending: Mapping[int, Record | None],
    done: Callable[[Record], None],
    workers: int | None,
) -> None:
    from dask import system, threaded

    threads = workers or system.CPU_COUNT
    crew, pool = _ChunkScheduler(job, pending, done), ThreadPoolExecutor(threads, "fastepi")
    graph = {("chunk", number): (crew.task,) for number in range(max(len(pending), threads))}
    try:
        threaded.get(graph, list(graph), pool=pool)
    finally:
        crew.stop()
        pool.shutdown(wait=False, cancel_futures=True)

"""Chunks as tasks on a dask.distributed cluster.

A task carries the store's address and a chunk's number. Workers read the study from the store.
"""

from __future__ import annotations

import queue
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import islice
from typing import TYPE_CHECKING, Any

import distributed

from ... import _version
from ...errors import FastepiError, InputError, warn
from ...store.chunks import Record
from ...store.folder import Folder
from ...store.header import Header
from ...store.layout import LOCK

if TYPE_CHECKING:
    from .worker import Answer, Request

_CONNECT_SECONDS = 10
_TASKS_PER_THREAD = 6
_LEAST_IN_FLIGHT = 16
_RECOUNT_SECONDS = 2.0
_GATHER_SECONDS = 1.0


def _remote_call() -> Callable[..., Answer]:
    """A nested function travels by value, so it runs where fastepi is absent or different."""

    def call(version: str, function: Request, *arguments: Any) -> Answer:
        try:
            from ..._version import __version__ as found
        except ImportError as error:
            return "refused", f"cannot import fastepi ({error})"
        if found != version:
            return "refused", f"has fastepi version {found}, but this is version {version}"
        try:
            from .worker import answer
        except ImportError as error:
            return "refused", f"has another build of fastepi {found} ({error})"
        return answer(function, *arguments)

    return call


def _accepted(answer: Answer, who: str) -> Any:
    kind, content = answer
    if kind == "refused":
        raise InputError(f"{who} {content}")
    if kind == "unwritten":
        raise OSError(content[0], f"{content[1]}, on {who}")
    return content


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._call = client, _remote_call()

    def check_workers(self, folder: Folder) -> None:
        """Each worker present must have this version, and read and write this very folder."""
        key = f"{LOCK}.{uuid.uuid4().hex}"
        folder.write(key, b"fastepi")
        try:
            answers = self._client.run(
                self._call, _version.__version__, "probe", folder.address, key, on_error="ignore"
            )
        finally:
            folder.remove(key)
        for address, answer in answers.items():
            _accepted(answer, f"the worker at {address}")
        if not answers:
            warn("the cluster has no workers yet; waiting for them")

    def run(
        self,
        folder: Folder,
        header: Header,
        pending: Mapping[int, Record | None],
        done: Callable[[Record], None],
    ) -> None:
        common = _version.__version__, "run_chunk", folder.address, header.id, header.layout.members
        run, waiting = uuid.uuid4().hex, iter(pending.items())
        in_flight: dict[str, Any] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        limit, counted_at = 0, -_RECOUNT_SECONDS
        try:
            while True:
                if time.monotonic() - counted_at > _RECOUNT_SECONDS:
                    limit, counted_at = self._limit(), time.monotonic()
                # In batches: each call to the scheduler costs milliseconds.
                if 2 * len(in_flight) <= limit:
                    batch = list(islice(waiting, limit - len(in_flight)))
                    tasks = [(*common, chunk, kept and asdict(kept)) for chunk, kept in batch]
                    keys = [f"fastepi-{run}-{chunk}" for chunk, _ in batch]
                    for future in self._submit(tasks, keys):
                        in_flight[future.key] = future
                        future.add_done_callback(finished.put)
                if not in_flight:
                    return
                ready = _take(finished, enough=max(len(in_flight) // 4, 1))
                for answer in self._client.gather([in_flight.pop(f.key) for f in ready]):
                    done(Record(**_accepted(answer, "a worker")))
        except distributed.KilledWorker as error:
            raise FastepiError(
                f"chunk {str(error.task).rpartition('-')[2]} was running on several workers when "
                "they died; check their memory and time limits, and run the study again"
            ) from None
        except CancelledError:
            raise _lost() from None
        finally:
            if in_flight and self._client.status == "running":
                with suppress(OSError):
                    self._client.cancel(list(in_flight.values()))

    def _submit(self, tasks: list[tuple[Any, ...]], keys: list[str]) -> Any:
        if not tasks:
            return []
        return self._client.map(self._call, *zip(*tasks, strict=True), key=keys)

    def _limit(self) -> int:
        """Workers come and go, so their threads are counted again and again."""
        if self._client.status != "running":
            raise _lost()
        try:
            threads: int = sum(self._client.nthreads().values())
        except OSError:
            raise _lost() from None
        return max(_TASKS_PER_THREAD * threads, _LEAST_IN_FLIGHT)


def _take(finished: queue.SimpleQueue[Any], enough: int) -> list[Any]:
    """The tasks that have finished, after a short wait for there to be enough."""
    ready: list[Any] = []
    deadline = time.monotonic() + _GATHER_SECONDS
    with suppress(queue.Empty):
        while True:
            wait = max(deadline - time.monotonic(), 0) if len(ready) < enough else 0
            ready.append(finished.get(timeout=wait))
    return ready


def _lost() -> FastepiError:
    return FastepiError(
        "the scheduler was lost, or cancelled the run. Finished members are kept; "
        "run the study again"
    )


@contextmanager
def connect(client: Any) -> Iterator[Cluster]:
    """`client` is a client, which stays open, or a scheduler's address, or a cluster object."""
    if isinstance(client, distributed.Client):
        yield Cluster(client)
        return
    # Given nothing, distributed would start a cluster of its own.
    if not (hasattr(client, "scheduler_address") or (isinstance(client, str) and client.strip())):
        raise InputError(f"expected a dask client or a scheduler's address, got {client!r}")
    try:
        own = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f"{client!r} is not a scheduler's address: {error}") from None
    except OSError:
        raise FastepiError(f"no dask scheduler answers at {client}") from None
    try:
        yield Cluster(own)
    finally:
        with suppress(OSError):
            own.close(timeout=_CONNECT_SECONDS)

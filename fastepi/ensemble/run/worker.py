"""What runs on a cluster's workers. Arguments and answers are plain data."""

import os
import threading
import uuid
from dataclasses import asdict
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from ...errors import FastepiError
from ...store.chunks import Chunks, Record
from ...store.folder import open_folder
from ...store.header import NotAStoreError, read_header
from ...study.identity import same_rows
from ...study.spec import StudySpec
from .job import ChunkWork, Job

Request = Literal["probe", "run_chunk"]
# Done, with a chunk's record; refused, with the cause; or unwritten, with an errno and its text.
Answer = tuple[Literal["done", "refused", "unwritten"], Any]

_lock = threading.Lock()


class _UnfitError(Exception):
    """Why this worker cannot take part, to follow "the worker"."""


def answer(function: Request, *arguments: Any) -> Answer:
    try:
        return "done", (_probe if function == "probe" else _run_chunk)(*arguments)
    except _UnfitError as error:
        return "refused", str(error)
    except FastepiError as error:
        return "refused", f"reports: {error}"
    except OSError as error:
        return "unwritten", (error.errno, os.strerror(error.errno) if error.errno else str(error))


def _unseen(address: str) -> _UnfitError:
    return _UnfitError(
        f"cannot see the store at {address}; use a shared file system, mounted at the same path "
        "everywhere, or a URL"
    )


def _probe(address: str, key: str) -> None:
    folder = open_folder(address)
    if folder.read(key) is None:
        raise _unseen(address)
    own = f"{key}.{uuid.uuid4().hex}"
    folder.write(own, b"fastepi")
    folder.remove(own)


@lru_cache(maxsize=2)
def _job(address: str, store_id: str, members: int) -> Job:
    folder = open_folder(address)
    try:
        header = read_header(folder)
    except NotAStoreError:
        raise _unseen(address) from None
    if (header.id, header.layout.members) != (store_id, members):
        raise _unseen(address)
    # A listed design's later rows come from the store, chunk by chunk.
    first = header.provenance.first_members
    columns = dict(zip(header.layout.parameters, np.array(first).T, strict=True))
    study = StudySpec.from_store(header.provenance, columns.__getitem__)
    if not same_rows(first, study.design.rows(0, len(first))):
        raise _UnfitError("generates other members from this design; check its NumPy and SciPy")
    return Job(study, Chunks(folder, header))


def _run_chunk(
    address: str, store_id: str, members: int, chunk: int, kept: dict[str, Any] | None
) -> dict[str, Any]:
    with _lock:
        job = _job(address, store_id, members)
    work = ChunkWork(job, chunk, Record(**kept) if kept else None)
    while not work.advance():
        pass
    return asdict(work.write())

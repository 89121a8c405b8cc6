"""One run at a time in a store. A dead run's lock never blocks for long."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from ..errors import FastepiError, InputError
from .folder import Folder, LocalFolder, RemoteFolder
from .layout import LOCK, STATUS

_RENEW_SECONDS = 10.0
_LEASE_SECONDS = 60.0


def locked(folder: Folder) -> AbstractContextManager[None]:
    folder.make_directory(STATUS)
    if isinstance(folder, RemoteFolder):
        return _leased(folder)
    assert isinstance(folder, LocalFolder)
    return _locked_by_system(folder)


def _in_use(folder: Folder, detail: str = "") -> InputError:
    cause = f"the store is in use by another run{detail}; wait for it, or choose another store"
    return InputError(cause, file=folder.name)


@contextmanager
def _locked_by_system(folder: LocalFolder) -> Iterator[None]:
    """The operating system frees this lock when its holder dies."""
    import filelock

    lock = filelock.FileLock(folder.path / LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise _in_use(folder) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _leased(folder: RemoteFolder) -> Iterator[None]:
    """Object stores have no locks, so the holder keeps renewing a file that names it."""
    holder = {"host": _host(), "pid": os.getpid(), "run": uuid.uuid4().hex}

    def lease() -> bytes:
        return json.dumps(holder | {"renewed": time.time()}).encode()

    def is_mine() -> bool:
        return _holder(folder).get("run") == holder["run"]

    other = _holder(folder)
    if _is_alive(other):
        lapse = f"a dead run's lock lapses in {_LEASE_SECONDS:.0f} s"
        raise _in_use(folder, f" (process {other['pid']} on {other['host'][0]}; {lapse})")
    if folder.read(LOCK) is not None:
        folder.remove(LOCK)
    if not (folder.create(LOCK, lease()) and is_mine()):
        raise _in_use(folder)
    released = threading.Event()

    def renew() -> None:
        while not released.wait(_RENEW_SECONDS):
            with suppress(OSError, FastepiError):
                if is_mine():
                    folder.write(LOCK, lease())

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        with suppress(OSError, FastepiError):
            if is_mine():
                folder.remove(LOCK)


def _host() -> list[Any]:
    """Containers can share a host's name without sharing its process numbers."""
    try:
        return [socket.gethostname(), os.stat("/proc/self/ns/pid").st_ino]
    except OSError:
        return [socket.gethostname(), 0]


def _holder(folder: Folder) -> dict[str, Any]:
    try:
        return dict(json.loads(folder.read(LOCK) or b"{}"))
    except (ValueError, TypeError):
        return {}


def _is_alive(holder: dict[str, Any]) -> bool:
    import psutil

    try:
        if time.time() - holder["renewed"] > _LEASE_SECONDS:
            return False
        if holder["host"] != _host():
            return True
        return bool(psutil.Process(holder["pid"]).status() != psutil.STATUS_ZOMBIE)
    except (KeyError, TypeError, psutil.NoSuchProcess):
        return False

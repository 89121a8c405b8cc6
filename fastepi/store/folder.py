"""The files under a store's path or URL. Keys are relative, with `/` between their parts."""

import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from ..common.files import replacing
from ..errors import FastepiError, InputError

Item = TypeVar("Item")
Value = TypeVar("Value")


class Folder(ABC):
    """A file is replaced whole or not at all."""

    name: str  # as the user wrote it
    address: str  # the same place from any working directory
    readers: int  # how many reads are worth overlapping

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, key: str, *parts: Any) -> None:
        """Write buffers end to end. The first directory of `key` must exist."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file, or a directory and all in it, if it is there."""

    @abstractmethod
    def names(self, key: str = "") -> list[str]:
        """What a directory holds."""

    @abstractmethod
    def make_directory(self, key: str) -> None: ...

    @abstractmethod
    def size(self) -> int:
        """The bytes of all files."""

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        """`map` for a function that reads files: in order, and only a little ahead."""
        remaining = iter(items)
        with ThreadPoolExecutor(self.readers) as pool:
            ahead = [pool.submit(function, item) for item in islice(remaining, self.readers + 1)]
            while ahead:
                yield ahead.pop(0).result()
                ahead += [pool.submit(function, item) for item in islice(remaining, 1)]


class LocalFolder(Folder):
    def __init__(self, name: str, path: str) -> None:
        self.name, self.address = name, os.path.realpath(os.path.expanduser(path))
        self.path = Path(self.address)
        self.readers = min(os.cpu_count() or 1, 4)

    def read(self, key: str) -> bytes | None:
        try:
            with open(f"{self.address}/{key}", "rb", buffering=0) as stream:
                return stream.read()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, *parts: Any) -> None:
        # Staged in the variable's own directory, where the next run looks for what a crash left.
        staging = f"{self.address}/{key.partition('/')[0]}" if "/" in key else self.address
        with replacing(f"{self.address}/{key}", staging) as partial, open(partial, "wb") as stream:
            stream.writelines(parts)

    def remove(self, key: str) -> None:
        path = self.path / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def names(self, key: str = "") -> list[str]:
        try:
            return os.listdir(self.path / key)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def make_directory(self, key: str) -> None:
        (self.path / key).mkdir(parents=True, exist_ok=True)

    def size(self) -> int:
        total = 0
        for directory, _, names in os.walk(self.path):
            for name in names:
                with suppress(FileNotFoundError):
                    total += os.lstat(os.path.join(directory, name)).st_size
        return total

    def free_bytes(self) -> int:
        return shutil.disk_usage(next(p for p in (self.path, *self.path.parents) if p.exists()))[2]


class RemoteFolder(Folder):
    """Any fsspec URL. Only calls that take no glob pattern are used: names may hold brackets."""

    readers = 8

    def __init__(self, url: str) -> None:
        import fsspec

        self.name = self.address = url.rstrip("/")
        try:
            self._files, self._root = fsspec.url_to_fs(self.address, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            hint = "; install fastepi[s3]" if url.startswith("s3") else ""
            raise InputError(f"cannot be opened: {error}{hint}", file=url) from None

    @contextmanager
    def _at(self, key: str) -> Iterator[str]:
        try:
            yield f"{self._root}/{key}".rstrip("/")
        except OSError:
            raise
        except Exception as error:  # each service's client has exceptions of its own
            raise FastepiError(f"{self.name}: {error}") from error

    def read(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError), self._at(key) as path:
            return bytes(self._files.cat_file(path))
        return None

    def write(self, key: str, *parts: Any) -> None:
        self.make_directory(key.rpartition("/")[0])
        with self._at(key) as path:
            self._files.pipe_file(path, b"".join(parts))

    def create(self, key: str, content: bytes) -> bool:
        """Write a file unless it exists, in one step where the service can."""
        with suppress(FileExistsError), self._at(key) as path:
            self._files.pipe_file(path, content, mode="create")
            return True
        return False

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError), self._at(key) as path:
            list(self.map(self._files.rm_file, self._files.find(path)))

    def names(self, key: str = "") -> list[str]:
        with suppress(FileNotFoundError), self._at(key) as path:
            listed: Sequence[str] = self._files.ls(path, detail=False)
            return [entry.rstrip("/").rpartition("/")[2] for entry in listed]
        return []

    def make_directory(self, key: str) -> None:
        # An object store has no directories, and there this call would make a bucket.
        if not self._files.async_impl:
            with self._at(key) as path:
                self._files.makedirs(path, exist_ok=True)

    def size(self) -> int:
        with self._at("") as path:
            return sum(entry["size"] for entry in self._files.find(path, detail=True).values())


def open_folder(path: str) -> Folder:
    if "://" in path.removeprefix("file://"):
        return RemoteFolder(path)
    return LocalFolder(path, path.removeprefix("file://"))

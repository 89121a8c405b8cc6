"""Writing files safely, and where the cache is."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PARTIAL = ".partial"


def cache_folder() -> Path:
    if chosen := os.environ.get("FASTEPI_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fastepi"


@contextmanager
def replacing(path: str | Path, staging: str | Path | None = None) -> Iterator[str]:
    """A temporary name that becomes `path` if the block succeeds, so that no reader sees a part.

    The temporary file lies beside `path`, or in the folder `staging` on the same disk.
    """
    folder = os.path.dirname(path) or "."
    partial = os.path.join(staging or folder, f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        yield partial
        try:
            os.replace(partial, path)
        except FileNotFoundError:
            os.makedirs(folder, exist_ok=True)
            os.replace(partial, path)
    except BaseException:
        with suppress(OSError):
            os.unlink(partial)
        raise


def write_atomically(path: Path, content: bytes) -> None:
    with replacing(path) as partial, open(partial, "wb") as stream:
        stream.write(content)

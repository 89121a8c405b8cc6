"""Finding a named series' file: in FASTEPI_DATA, in the cache, or by download."""

import hashlib
import logging
import os
import shutil
import struct
import sys
from pathlib import Path

from ..common.files import cache_folder
from ..errors import InputError
from .sources import FILES, HOST, Source

_TIMEOUT_SECONDS = 20
_THREADS = 8


class MissingData(InputError):
    """A named series' file is not on this machine, and cannot be downloaded."""


def download_folder() -> Path:
    return cache_folder() / "data"


def local_copy(file: str) -> Path | None:
    folders = []
    if given := os.environ.get("FASTEPI_DATA"):
        root = Path(given).expanduser()
        folders += [root, root / "covid", root / "layouts"]
        if root.name in ("covid", "layouts"):
            folders += [root.parent / "covid", root.parent / "layouts"]
    paths = (folder / file for folder in (*folders, download_folder()))
    return next((path.absolute() for path in paths if path.is_file()), None)


def obtain(file: str) -> tuple[Path, str | None]:
    """The file's path, and a note if it is not the pinned release."""
    path = local_copy(file) or _download(file, FILES[file])
    if hashlib.sha256(path.read_bytes()).hexdigest() in FILES[file].checksums:
        return path, None
    return path, f"{path} differs from the pinned release, so results may differ too"


def _missing(file: str, source: Source, reason: str) -> MissingData:
    first, *rest = source.upstream
    origin = f"It is {HOST}/{first}"
    if source.build:
        more = f" and {len(rest)} more" if rest else ""
        origin = (
            f"It is built from {HOST}/{first}{more}: on a machine that is online, "
            "`fastepi data NAME` leaves it in the cache"
        )
    folder = (
        os.environ.get("FASTEPI_DATA") or f"{download_folder()}, or a folder named by FASTEPI_DATA"
    )
    return MissingData(f"the data are not here, and {reason}. Put {file} in {folder}. {origin}")


def _download(file: str, source: Source) -> Path:
    if os.environ.get("FASTEPI_OFFLINE", "").lower() not in ("", "0", "false", "no"):
        raise _missing(file, source, "FASTEPI_OFFLINE forbids downloading")
    from filelock import FileLock

    target = download_folder().absolute() / file
    pieces = target.with_name(f"{file}.parts")  # kept after a failure, so a second try resumes
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{target}.lock"):
            if not target.is_file():
                print(f"downloading {file} ({source.credit})", file=sys.stderr, flush=True)
                (pieces / "built").write_bytes(_fetch(source, pieces))
                os.replace(pieces / "built", target)
                shutil.rmtree(pieces, ignore_errors=True)
    except (OSError, ValueError) as error:
        raise _missing(file, source, f"the download failed ({_reason(error)})") from None
    return target


def _reason(error: Exception) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"HTTP {response.status_code} from {response.url}"
    if getattr(error, "request", None) is not None:
        return "no answer from the server"
    return str(error)


def _fetch(source: Source, folder: Path) -> bytes:
    from concurrent.futures import ThreadPoolExecutor

    import pooch

    host = (os.environ.get("FASTEPI_MIRROR") or HOST).rstrip("/")
    folder.mkdir(exist_ok=True)

    def fetch(path: str) -> bytes:
        checksum, downloader = source.upstream[path], pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)

        def download(url: str, file: str, owner: pooch.Pooch | None) -> None:
            downloader(url, file, owner)
            # pooch checks this too, but its error has no type of its own to know it by.
            if checksum and pooch.file_hash(file) != checksum:
                raise ValueError("the checksum is wrong")

        saved = pooch.retrieve(f"{host}/{path}", checksum, Path(path).name, folder, None, download)
        return Path(saved).read_bytes()

    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.ERROR)
    pool = ThreadPoolExecutor(_THREADS)
    try:
        first, *rest = source.upstream
        files = [fetch(first), *pool.map(fetch, rest)]  # one alone, to fail fast when offline
    finally:
        pool.shutdown(cancel_futures=True)
        logger.setLevel(level)
    try:
        return source.build(files) if source.build else files[0]
    except (ValueError, LookupError, TypeError, AttributeError, struct.error) as error:
        shutil.rmtree(folder, ignore_errors=True)
        raise ValueError(f"its content is not as expected: {error!r}") from None

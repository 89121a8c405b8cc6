"""Where a report goes, and writing it without harming files that are not a report's."""

import itertools
import os
import re
from pathlib import Path

from ..common.files import write_atomically

PAGE_MARK = '<meta name="generator" content="fastepi'
_LIST = ".fastepi-files"  # names the files of a folder that a report wrote, and so may replace
_NAME_LENGTH = 50
_HEAD_BYTES = 512  # of a page, within which its mark stands


class ReportFiles:
    """X.html and the folder X.report, for the store X.zarr; X-2.html if those names are taken."""

    def __init__(self, store_path: str | os.PathLike[str]) -> None:
        base = _base(os.fspath(store_path))
        for number in itertools.count(1):
            stem = base.name + (f"-{number}" if number > 1 else "")
            self.page, self.folder = (base.parent / f"{stem}.{end}" for end in ("html", "report"))
            if _page_is_free(self.page) and _folder_is_free(self.folder):
                break
        listing = self.folder / _LIST
        self._earlier = set(listing.read_text("utf-8").split("\n") if listing.exists() else ())
        self._written: list[str] = []

    def add(self, name: str, suffix: str, content: bytes) -> str:
        """Write a figure or a table, and return its path from the page."""
        safe = re.sub(r"[^\w-]+", "_", name).strip("_")[:_NAME_LENGTH] or "untitled"
        taken = {written.lower() for written in self._written}  # some file systems ignore case
        for number in itertools.count(1):
            file = f"{safe}-{number}.{suffix}" if number > 1 else f"{safe}.{suffix}"
            ours = file in self._earlier or not os.path.lexists(self.folder / file)
            if ours and file.lower() not in taken:
                break
        self.folder.mkdir(parents=True, exist_ok=True)
        self._written.append(file)
        self._list(self._earlier | set(self._written))
        write_atomically(self.folder / file, content)
        return f"{self.folder.name}/{file}"

    def finish(self, page: str) -> Path:
        """Write the page, and remove what only an earlier report had."""
        self.page.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(self.page, page.encode("utf-8", "replace"))
        if self.folder.is_dir():
            for file in self.folder.iterdir():
                if file.name in self._earlier and file.name not in self._written:
                    file.unlink()
            self._list(set(self._written))
        return self.page

    def _list(self, names: set[str]) -> None:
        write_atomically(self.folder / _LIST, "\n".join(sorted(names)).encode())


def _base(store: str) -> Path:
    if store.startswith("file://"):
        store = store.removeprefix("file://")
    elif "://" in store:
        store = store.partition("?")[0].rstrip("/").rpartition("/")[2] or "report"
    path = Path(store).expanduser()
    if path.name in ("", ".."):
        path = path.resolve()
    return path.with_suffix("") if path.suffix == ".zarr" else path


def _page_is_free(page: Path) -> bool:
    if not page.is_file():
        return not os.path.lexists(page)
    with page.open("rb") as stream:
        return PAGE_MARK.encode() in stream.read(_HEAD_BYTES)


def _folder_is_free(folder: Path) -> bool:
    if not folder.is_dir():
        return not os.path.lexists(folder)
    return (folder / _LIST).is_file() or not any(folder.iterdir())

"""From a file's bytes to its text."""

import codecs
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError

MAX_BYTES = 512 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp1255", "cp1256", "cp437", "cp932", "gb18030", "cp949", "big5", "koi8_r"),
)
_STRAY = re.compile("[\udc80-\udcff]")  # bytes that are not UTF-8
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u202a-\u202e\u2060\u00ad\x1a]")


def read_bytes(path: Path) -> bytes:
    """A file's content, unpacked if it is gzipped or is the one table of a zip archive."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_BYTES + 1)
        elif raw.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(raw)):
            raw = _unzipped(raw)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"is over the limit of {MAX_BYTES >> 20} MiB")
    return raw


def _unzipped(raw: bytes) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    tables = [name for name in names if name.lower().endswith((".csv", ".tsv", ".xlsx"))]
    if not tables or "[Content_Types].xml" in names:  # a workbook is a zip archive too
        return raw
    if len(tables) > 1:
        raise InputError(f"is an archive of {len(tables)} tables; unpack it and name one")
    with archive.open(tables[0]) as stream:
        return stream.read(MAX_BYTES + 1)


def tidy(text: str) -> str:
    """One Unicode form, and nothing invisible."""
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text))


def folded(name: str) -> str:
    """A name without the differences that people do not mean: case, accents, spacing."""
    letters = unicodedata.normalize("NFKD", name.replace("\u2019", "'").casefold())
    bare = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(bare.replace("_", " ").split())


def decode(raw: bytes, encoding: str | None, names: Sequence[str]) -> tuple[str, list[str]]:
    """The text, and a note if its encoding was assumed.

    Numbers and dates are the same in every code page. `names`, which the user expects in the
    file, tell the pages apart.
    """
    chosen = encoding or _marked(raw)
    notes = []
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if chosen:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"this is not {chosen} text", f"line {line}") from None
        text, page = _guessed(raw, [tidy(name) for name in names if not name.isascii()])
        notes.append(f"the file is not UTF-8 and was read as {page}; `encoding` names another")
    text = re.sub(r"(?<=[^\W\d])\0+", "", text.rstrip("\0")) if "\0" in text else text  # padding
    if "\0" in text:
        raise InputError("is not a text table or an xlsx workbook")
    return re.sub(r"\r+\n?", "\n", tidy(text)), notes


def _marked(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    start = raw[:2000]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guessed(raw: bytes, names: Sequence[str]) -> tuple[str, str]:
    """The text and its encoding. A row pasted into a UTF-8 file must keep its neighbours' label."""
    mixed = raw.decode("utf-8", "surrogateescape")
    if 2 * len(_STRAY.findall(mixed)) < len(re.findall(r"[^\0-\x7f]", mixed)):
        mended = _STRAY.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), mixed)
        if all(name.casefold() in mended.casefold() for name in names):
            return mended, "UTF-8 with some cp1252"
    page = _code_page(raw, names)
    return raw.decode(page, "replace"), page


def _code_page(raw: bytes, names: Sequence[str]) -> str:
    for page in _CODE_PAGES:
        text = raw.decode(page, "replace").casefold()
        if all(name.casefold() in text for name in names):
            return page
    return _CODE_PAGES[0]

"""From a file's bytes to its text."""

import codecs
import gzip
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from .. import limits
from ..errors import InputError

MAX_BYTES = 512 * 2**20
XLSX_SIGNATURE, XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_GZIP_SIGNATURE = b"\x1f\x8b"
_SAMPLE_BYTES = 2000
_BYTE_ORDER_MARKS = {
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


def read_text(path: Path, names: Sequence[str] = ()) -> tuple[str, str | None]:
    """What `decode` gives for a text file that is part of a model or a study."""
    raw = read_bytes(path, limits.FILE_BYTES)
    if raw.startswith((XLSX_SIGNATURE, XLS_SIGNATURE)):
        raise InputError("is a workbook or an archive; save the table as CSV")
    return decode(raw, None, names)


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked if it is gzipped or is the one table of a zip archive."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(limit + 1)
        if raw.startswith(_GZIP_SIGNATURE):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit + 1)
        elif raw.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(raw)):
            raw = _unzipped(raw, limit)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > limit:
        raise InputError(f"is over the limit of {limit >> 20} MiB")
    return raw


def _unzipped(raw: bytes, limit: int) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    tables = [name for name in names if name.lower().endswith((".csv", ".tsv", ".xlsx"))]
    if not tables or "[Content_Types].xml" in names:  # a workbook is a zip archive too
        return raw
    if len(tables) > 1:
        raise InputError(f"is an archive of {len(tables)} tables; unpack it and name one")
    with archive.open(tables[0]) as stream:
        return stream.read(limit + 1)


def tidy(text: str, keep: str = "") -> str:
    """The text in Unicode's NFC form, without invisible characters other than those in `keep`."""
    if text.isascii() and "\x1a" not in text:
        return text
    visible = _INVISIBLE.sub(lambda match: match[0] if match[0] in keep else "", text)
    return unicodedata.normalize("NFC", visible)


def folded(name: str) -> str:
    """A name without the differences that people do not mean: case, accents, spacing."""
    letters = unicodedata.normalize("NFKD", name.replace("\u2019", "'").casefold())
    bare = "".join(c for c in letters if not unicodedata.combining(c))
    return " ".join(bare.replace("_", " ").split())


def decode(raw: bytes, encoding: str | None, names: Sequence[str]) -> tuple[str, str | None]:
    """The text, and its encoding if that had to be guessed.

    Numbers and dates are the same in every code page. `names`, which the user expects in the
    file, tell the pages apart.
    """
    chosen = encoding or marked_encoding(raw) or _unmarked_utf16(raw)
    guess = None
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        if chosen:
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"this is not {chosen} text", f"line {line}") from None
        text, guess = _guessed(raw, [tidy(name) for name in names if not name.isascii()])
    if "\0" in text:  # databases pad words and files with NUL
        text = re.sub(r"(?<=[^\W\d])\0+", "", text.rstrip("\0"))
    if "\0" in text:
        raise InputError("is not a text table or an xlsx workbook")
    return unix_newlines(text.removeprefix("\ufeff")), guess


def unix_newlines(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text)


def marked_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark says so."""
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16, every other byte of ASCII text is zero."""
    start = raw[:_SAMPLE_BYTES]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _guessed(raw: bytes, names: Sequence[str]) -> tuple[str, str]:
    """The first of the possible texts that holds the most `names`, and its encoding."""
    best, most = ("", ""), -1
    for text, encoding in _possible_texts(raw):
        lowered = text.casefold()
        found = sum(name.casefold() in lowered for name in names)
        if found > most:
            best, most = (text, encoding), found
        if found == len(names):
            break
    return best


def _possible_texts(raw: bytes) -> Iterator[tuple[str, str]]:
    # A cp1252 row that was pasted into a UTF-8 file must get the same label as its neighbours.
    mixed = raw.decode("utf-8", "surrogateescape")
    if 2 * len(_STRAY.findall(mixed)) < len(re.findall(r"[^\0-\x7f]", mixed)):
        yield _STRAY.sub(_as_cp1252, mixed), "UTF-8 with some cp1252"
    for page in _CODE_PAGES:
        yield raw.decode(page, "replace"), page


def _as_cp1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")

"""Just enough of R's serialisation format for the data frames in `sources`.

It is only given files whose checksums are pinned, never a user's.
"""

import bz2
import gzip
import io
import lzma
import struct
from dataclasses import dataclass, field
from typing import Any

_SYMBOL, _PAIRS, _CHARS, _LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST = 1, 2, 9, 10, 13, 14, 16, 19
_ALTREP, _NULL, _REFERENCE = 238, 254, 255
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_TYPE_BITS, _REFERENCE_SHIFT = 0xFF, 8


@dataclass
class _Vector:
    items: list[Any]
    attributes: dict[Any, Any] = field(default_factory=dict)


class _Stream:
    def __init__(self, raw: bytes) -> None:
        self.read = io.BytesIO(raw).read
        self.symbols: list[str] = []

    def unpack(self, count: int, code: str) -> list[Any]:
        return list(struct.unpack(f">{count}{code}", self.read(count * struct.calcsize(code))))

    def integer(self) -> int:
        return int(self.unpack(1, "i")[0])

    def item(self) -> Any:
        flags = self.integer()
        kind = flags & _TYPE_BITS
        if kind == _NULL:
            return {}
        if kind == _REFERENCE:
            return self.symbols[(flags >> _REFERENCE_SHIFT) - 1]
        if kind == _SYMBOL:
            self.symbols.append(self.item())
            return self.symbols[-1]
        if kind == _CHARS:
            return self.read(max(self.integer(), 0)).decode(errors="replace")
        if kind == _PAIRS:
            tag = self.item() if flags & _HAS_TAG else object()
            return {tag: self.item(), **self.item()}
        if kind == _ALTREP:
            return self.compact()
        if kind in (_LOGICAL, _INTEGER, _REAL):
            items = self.unpack(self.integer(), "d" if kind == _REAL else "i")
        elif kind in (_STRINGS, _LIST):
            items = [self.item() for _ in range(self.integer())]
        else:
            raise ValueError(f"R object of type {kind}")
        return _Vector(items, self.item() if flags & _HAS_ATTRIBUTES else {})

    def compact(self) -> _Vector:
        name, state, attributes = next(iter(self.item().values())), self.item(), self.item()
        if name.startswith("compact_"):
            count, start, step = state.items
            return _Vector([start + step * i for i in range(int(count))], attributes)
        inner = state.items[0] if isinstance(state, _Vector) else next(iter(state.values()))
        return _Vector(inner.items, attributes)


def read_frame(raw: bytes) -> dict[str, list[Any]]:
    """The columns of the data frame that `saveRDS` or `save` wrote."""
    for magic, module in ((b"\x1f\x8b", gzip), (b"BZh", bz2), (b"\xfd7zXZ", lzma)):
        if raw.startswith(magic):
            raw = module.decompress(raw)
    if raw.startswith(b"RDX"):  # the line that `save` puts first
        raw = raw.partition(b"\n")[2]
    stream = _Stream(raw)
    if stream.read(2) != b"X\n":
        raise ValueError("not an R data file")
    if stream.unpack(3, "i")[0] == 3:
        stream.read(stream.integer())  # the name of the writer's encoding
    frame = stream.item()
    if isinstance(frame, dict):
        frame = next(iter(frame.values()))
    columns = {}
    for name, column in zip(frame.attributes["names"].items, frame.items, strict=True):
        levels = column.attributes.get("levels")
        factor = levels and [levels.items[code - 1] if code > 0 else "" for code in column.items]
        columns[name] = factor or column.items
    return columns

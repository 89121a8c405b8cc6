"""A chunk's bytes, by zarr's codecs `bytes`, `blosc` and `crc32c`.

The codecs are called directly: zarr's own calls hold the GIL for over a millisecond a chunk.
"""

import struct
from functools import reduce
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc
from numpy.typing import NDArray

# Blosc's own threads order a chunk's blocks by chance. zarr turns them off too.
blosc.use_threads = False

_LEVEL = 1
_TRIAL_BYTES = 2**16
_WORTH_COMPRESSING = 0.6
# Two versions, flags, item size; then the bytes of the data, of a block and of the frame.
_FRAME = struct.Struct("<4B3I")
_PLAIN_LZ4 = 0x22
_CHECKSUM = {"name": "crc32c"}


def describe(dtype: np.dtype[Any]) -> list[dict[str, Any]]:
    """The `codecs` of an array's metadata."""
    if dtype.kind == "O":
        return [{"name": "vlen-utf8", "configuration": {}}, _CHECKSUM]
    settings = {"cname": "lz4", "clevel": _LEVEL, "shuffle": "shuffle", "blocksize": 0}
    return [
        {"name": "bytes", "configuration": {"endian": "little"}},
        {"name": "blosc", "configuration": {"typesize": dtype.itemsize, **settings}},
        _CHECKSUM,
    ]


def checksum(values: NDArray[Any] | bytes) -> int:
    return int(google_crc32c.value(values if isinstance(values, bytes) else _bytes_of(values)))


def _bytes_of(values: NDArray[Any]) -> Any:
    return values.reshape(-1).view(np.uint8)


def encode(values: NDArray[Any]) -> list[Any]:
    """A chunk's file, as buffers to write end to end."""
    parts: list[Any]
    if values.dtype.kind == "O":
        parts = [bytes(VLenUTF8().encode(values))]
    elif values.ndim == 1 or _is_worth_compressing(values):
        parts = [blosc.compress(values, b"lz4", _LEVEL, blosc.SHUFFLE)]
    else:
        # Blosc's frame for plain data. Asking Blosc for it would copy the whole chunk.
        sizes = values.nbytes, min(values.nbytes, _TRIAL_BYTES), values.nbytes + _FRAME.size
        parts = [_FRAME.pack(2, 1, _PLAIN_LZ4, values.itemsize, *sizes), _bytes_of(values)]
    total: int = reduce(google_crc32c.extend, parts, 0)
    return [*parts, total.to_bytes(4, "little")]


def _is_worth_compressing(values: NDArray[Any]) -> bool:
    """Smooth series shrink by only a quarter, and that takes as long as computing them."""
    trial = values.reshape(-1)[-_TRIAL_BYTES // values.itemsize :]
    packed = blosc.compress(trial, b"lz4", _LEVEL, blosc.SHUFFLE)
    return len(packed) < _WORTH_COMPRESSING * trial.nbytes


def is_intact(content: bytes) -> bool:
    body = np.frombuffer(content, np.uint8)[:-4]
    return len(body) > 0 and checksum(body) == int.from_bytes(content[-4:], "little")


def decode(content: bytes, into: NDArray[Any]) -> bool:
    """Fill `into` from a chunk's file. False if the file is not a sound chunk of that size."""
    body = np.frombuffer(content, np.uint8)[:-4]
    if len(body) < _FRAME.size or not is_intact(content):
        return False
    *_, plain_size, _, packed_size = _FRAME.unpack_from(content)
    if (plain_size, packed_size) != (into.nbytes, len(body)):
        return False
    try:
        blosc.decompress(body, into)
    except RuntimeError:
        return False
    return True

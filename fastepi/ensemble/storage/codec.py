"""A chunk's bytes, by zarr's codecs `bytes`, `blosc` and `crc32c`.

The codecs are called directly: zarr's own calls hold the GIL for over a millisecond a chunk.
"""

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


def encode(values: NDArray[Any]) -> tuple[bytes, bytes]:
    """A chunk's file, in two parts."""
    if values.dtype.kind == "O":
        body = bytes(VLenUTF8().encode(values))
    else:
        body = blosc.compress(values, b"lz4", _level(values), blosc.SHUFFLE)
    return body, checksum(body).to_bytes(4, "little")


def _level(values: NDArray[Any]) -> int:
    """Smooth series shrink by a quarter at the cost of the run itself, so they are left plain."""
    if values.ndim == 1:
        return _LEVEL
    trial = values.reshape(-1)[-_TRIAL_BYTES // values.itemsize :]
    shrunk = len(blosc.compress(trial, b"lz4", _LEVEL, blosc.SHUFFLE)) / trial.nbytes
    return _LEVEL if shrunk < _WORTH_COMPRESSING else 0


def decode(content: bytes, into: NDArray[Any]) -> bool:
    """Fill `into` from a chunk's file. False if the file is not a sound chunk of that size."""
    body = np.frombuffer(content, np.uint8)[:-4]
    if len(body) < 16 or checksum(body) != int.from_bytes(content[-4:], "little"):
        return False
    plain_size, _, packed_size = body[4:16].view("<u4").tolist()
    if (plain_size, packed_size) != (into.nbytes, len(body)):
        return False
    try:
        blosc.decompress(body, into)
    except RuntimeError:
        return False
    return True

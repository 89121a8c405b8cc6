"""Compiled kernels, kept in memory and on disk under a hash of everything that they contain."""

import ctypes
import hashlib
import os
import sys
import threading
import types
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fastepi_kernels
from fastepi_kernels.abi import Frame

from ..common.files import cache_folder, write_atomically

# Numba caches only functions that have a source file. `body` is the staged kernel.
_SOURCE = "def kernel(frame):\n    body(frame)\n"
_ALIGNMENT = 64  # bytes

_kernels: dict[str, "Kernel"] = {}
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child must not inherit a compiler that is halfway through its work.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


class Kernel:
    """A compiled function of one `Frame`. Calls release the GIL and may overlap."""

    def __init__(self, compiled: Any) -> None:
        self.compiled = compiled
        self.address: int = compiled.address
        self._call = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.address)
        # Called without a workspace, a kernel only writes there how many doubles it needs.
        frame = np.zeros(len(Frame), np.int64)
        self._call(frame.ctypes.data)
        self._doubles = int(frame[Frame.WORKSPACE])
        self._local = threading.local()

    def workspace(self) -> NDArray[np.float64]:
        """New scratch memory for one call at a time."""
        buffer = np.zeros(self._doubles + _ALIGNMENT)
        skipped_bytes = -buffer.ctypes.data % _ALIGNMENT
        return buffer[skipped_bytes // buffer.itemsize :]

    def __call__(self, arguments: dict[Frame, NDArray[Any] | int]) -> None:
        local = self._local
        if not hasattr(local, "frame"):
            local.workspace, local.frame = self.workspace(), np.zeros(len(Frame), np.int64)
            local.frame[Frame.WORKSPACE] = local.workspace.ctypes.data
            local.address = local.frame.ctypes.data
        for place, value in arguments.items():
            local.frame[place] = value if isinstance(value, int) else value.ctypes.data
        self._call(local.address)


class BoundKernel:
    """A kernel tied to one point and its results, so that Numba code can call it by address.

    The `addresses`, of the function and of its frame, are good while this object lives.
    """

    def __init__(
        self, kernel: Kernel, point: NDArray[np.float64], results: NDArray[np.float64]
    ) -> None:
        self._buffers = {
            Frame.WORKSPACE: kernel.workspace(),
            Frame.ROWS: point,
            Frame.RESULTS: results,
        }
        self._frame = np.zeros(len(Frame), np.int64)
        self._frame[Frame.MEMBERS] = 1
        for place, buffer in self._buffers.items():
            self._frame[place] = buffer.ctypes.data
        self.addresses = kernel.address, self._frame.ctypes.data


def load_kernel(emit: Callable[..., None], *contents: Any, live_values: int = 0) -> Kernel:
    """The kernel that `emit(emitter, frame, *contents)` writes; `contents` is plain data."""
    from fastepi_kernels.staging.target import lane_count

    width = lane_count(live_values)
    identity = repr((_toolchain(), width, emit.__name__, contents))
    key = hashlib.sha256(identity.encode()).hexdigest()[:40]
    if key not in _kernels:
        with _lock:
            if key not in _kernels:
                _kernels[key] = Kernel(
                    _compile(key, lambda e, frame: emit(e, frame, *contents), width)
                )
    return _kernels[key]


@cache
def _toolchain() -> str:
    import llvmlite
    import numba

    from fastepi_kernels.staging.target import cpu

    digest = hashlib.sha256(repr((numba.__version__, llvmlite.__version__, cpu())).encode())
    digest.update(source_digest(Path(fastepi_kernels.__file__).parent))
    return digest.hexdigest()


def source_digest(package: Path) -> bytes:
    """Changes with any edit to a package's modules, in whichever subfolder."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


def _compile(key: str, emit: Callable[..., None], width: int) -> Any:
    from fastepi_kernels.staging.entry import kernel_body
    from fastepi_kernels.staging.jit import cached_kernel

    # One folder to a key leaves one entry in Numba's index, so processes need no lock.
    path = cache_folder() / "kernels" / key / f"fastepi_kernel_{key}.py"
    module = sys.modules[path.stem] = types.ModuleType(path.stem)
    vars(module)["body"] = kernel_body(emit, width)
    exec(compile(_SOURCE, str(path), "exec"), vars(module))
    with suppress(OSError):  # without the file there is no cache, which costs only time
        _write_once(path)
    return cached_kernel(module.kernel)


def _write_once(path: Path) -> None:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _SOURCE.encode())

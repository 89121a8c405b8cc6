"""Numba's disk cache, optional where it cannot be written and quick to read."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.runtime import rtsys

from .entry import SIGNATURE


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Numba imports its whole compiler and scipy.linalg before a look-up: half a second.

    Cached code needs only the runtime, and after a miss the compiler loads the rest itself.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        # A damaged entry counts as a miss.
        with suppress(Exception):
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The disk is full, or the index is damaged and an empty one serves the next process.
            with suppress(OSError):
                self.flush()


def _use_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    with suppress(RuntimeError, OSError):  # nowhere to write
        compiled._cache = _QuickCache(function)
    return compiled


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit` with the GIL released. Numba notices edits only to the function's own file."""
    return _use_cache(numba.njit(nogil=True, **options)(function), function)


def cached_kernel(function: Callable[..., None]) -> Any:
    """A C function of one `Frame`, compiled now."""
    compiled = CFunc(function, (SIGNATURE.args, SIGNATURE.return_type), locals={}, options={})
    _use_cache(compiled, function).compile()
    return compiled

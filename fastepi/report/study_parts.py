"""The parts of a page that say what was run, and with what."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

from .._version import __version__
from ..analysis.findings import Result
from ..ensemble.stored import Store
from ..errors import shorten
from ..study.spec import Study
from .html import grid, paragraph

_LIBRARIES = ("numpy", "scipy", "numba", "SALib")
_SHOWN_ELSEWHERE = ("title", "about", "vary", "outputs", "published")
_ITEMS_SHOWN = 24


def settings(study: Study) -> str:
    keys = {k: v for k, v in study._document.items() if k not in _SHOWN_ELSEWHERE}
    parts = [grid(["setting", "value"], _flattened(keys))]
    if study._vary:
        varied = [(name, str(distribution)) for name, distribution in study._vary.items()]
        parts.append(grid(["varied", "distribution"], varied))
    if study.outputs:
        parts.append(
            grid(["output", "definition"], [(n, str(o)) for n, o in study.outputs.items()])
        )
    return "\n".join(parts)


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and len(value) > _ITEMS_SHOWN:
            yield prefix + key, f"{len(value):,} values"
        else:
            yield prefix + key, shorten(_as_written(value), 1000)


def _as_written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_written, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def methods(study: Study, result: Result) -> str:
    """A result adds sentences of its own in `_methods`."""
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    sentences = [
        *_how_it_ran(getattr(result, "store", None)),
        *getattr(result, "_methods", ()),
        f"The seed was {study.seed}.",
        f"The analysis used fastepi {__version__} on Python {platform.python_version()}, "
        f"with {versions}.",
    ]
    return paragraph(" ".join(sentences))


def _how_it_ran(store: Any) -> list[str]:
    """From the store's own record: it may have been made elsewhere, or long ago."""
    if not isinstance(store, Store):
        return []
    details = store._header.details
    versions = details["versions"]
    made = ", ".join(f"{n} {versions[n]}" for n in ("fastepi", "numba", "zarr") if n in versions)
    rtol = f", at a relative tolerance of {details['rtol']:g}" if details.get("rtol") else ""
    often = "once" if store.members == 1 else f"{store.members:,} times"
    return [f"The model was run {often} with {made}{rtol}."]

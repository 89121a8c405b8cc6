"""The parts of a page that say what was run, and with what."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Mapping
from importlib import metadata

from .._version import __version__
from ..analysis.findings import Findings
from ..ensemble.stored import StoredEnsemble
from ..errors import shorten
from ..study.spec import StudySpec
from .html import grid, paragraph

_LIBRARIES = ("numpy", "scipy", "numba", "SALib")
_SHOWN_ELSEWHERE = ("title", "about", "vary", "outputs", "published")
_ITEMS_SHOWN = 24


def settings(study: StudySpec) -> str:
    keys = {k: v for k, v in study.document.items() if k not in _SHOWN_ELSEWHERE}
    parts = [grid(["setting", "value"], _flattened(keys))]
    if study.vary:
        varied = [(name, str(distribution)) for name, distribution in study.vary.items()]
        parts.append(grid(["varied", "distribution"], varied))
    if study.outputs:
        parts.append(
            grid(["output", "definition"], [(n, str(o)) for n, o in study.outputs.items()])
        )
    return "\n".join(parts)


def _flattened(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and len(value) > _ITEMS_SHOWN:
            yield prefix + key, f"{len(value):,} values"
        else:
            yield prefix + key, shorten(_as_written(value), 1000)


def _as_written(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_written, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def methods(study: StudySpec, result: Findings) -> str:
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    sentences = [
        *_how_it_ran(result.store),
        *result.methods,
        f"The seed was {study.seed}.",
        f"The analysis used fastepi {__version__} on Python {platform.python_version()}, "
        f"with {versions}.",
    ]
    return paragraph(" ".join(sentences))


def _how_it_ran(store: StoredEnsemble | None) -> list[str]:
    """From the store's own record: it may have been made elsewhere, or long ago."""
    if store is None:
        return []
    provenance = store.header.provenance
    versions = provenance.versions
    made = ", ".join(f"{n} {versions[n]}" for n in ("fastepi", "numba", "zarr") if n in versions)
    rtol = f", at a relative tolerance of {provenance.rtol:g}" if provenance.rtol else ""
    often = "once" if store.members == 1 else f"{store.members:,} times"
    return [f"The model was run {often} with {made}{rtol}."]

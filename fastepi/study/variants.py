"""The `[variants]` table: one file for several studies that differ in a few keys."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..common.schema import Document, place_of, without
from ..errors import InputError, located, shorten

VARIANTS = "variants"
# Each entry of these tables is one distribution, which cannot be merged with another.
_DISTRIBUTIONS = (("vary",), ("fit", "estimate"))
_FILE_NAME = re.compile(r"\w[\w.-]{0,99}")


@dataclass(frozen=True)
class StudySource:
    """One study of a file, not yet checked."""

    name: str  # what its results are called
    variant: str | None
    document: Document
    path: Path


def studies_in(document: Document, path: Path) -> list[StudySource]:
    """One for each variant, or the file's only study."""
    if VARIANTS not in document:
        return [StudySource(path.stem, None, document, path)]
    variants, base = document[VARIANTS], without(document, VARIANTS)
    with located(VARIANTS, str(path)):
        if not isinstance(variants, dict) or not variants:
            raise InputError("expected at least one table, as in [variants.north]")
        found: dict[str, StudySource] = {}
        for variant, changes in variants.items():
            with located(place_of(VARIANTS, variant)):
                name = _result_name(path, variant, changes)
                if twin := found.get(name.casefold()):  # some file systems ignore case
                    raise InputError(f"its results would replace those of {twin.variant!r}")
            keys = _merged(base, without(changes, "name")).items()
            merged = dict(sorted(keys, key=lambda item: isinstance(item[1], dict)))  # tables last
            found[name.casefold()] = StudySource(name, variant, merged, path)
    return list(found.values())


def _result_name(path: Path, variant: str, changes: object) -> str:
    if not isinstance(changes, dict):
        raise InputError(f"expected a table of the keys that differ, got {shorten(repr(changes))}")
    if VARIANTS in changes:
        raise InputError("a variant cannot have variants of its own")
    own = changes.get("name", variant)
    if not isinstance(own, str) or not _FILE_NAME.fullmatch(own):
        raise InputError(
            f"{shorten(repr(own))} will name files, so use only letters, digits, '_', '-' and '.'"
        )
    return own if "name" in changes else f"{path.stem}_{variant}"


def _merged(base: Document, changes: Document, path: tuple[str, ...] = ()) -> Document:
    """Tables are merged key by key; any other value is replaced."""
    merged = dict(base)
    for key, new in changes.items():
        old = base.get(key)
        if isinstance(old, dict) and isinstance(new, dict) and path not in _DISTRIBUTIONS:
            new = _merged(old, new, (*path, key))
        merged[key] = new
    return merged

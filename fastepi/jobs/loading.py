"""From a study's file or keys to a checked study of the right kind."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common.schema import Document, as_dict, place_of
from ..common.toml import read_toml
from ..errors import InputError, located, shorten, unknown, warn
from ..model.loading import ModelSource
from ..model.strata.dated import check_undated
from ..study.spec import ENSEMBLE, NO_MODEL, StudyKeys, StudySpec, given_keys
from ..study.variants import VARIANTS, StudySource, studies_in
from .kinds.base import OPTIONAL_KEYS
from .kinds.catalogue import KINDS, AnyKind

_SETTINGS = ("days", "start")  # the optional keys that are not tables


def read_study(
    document: Mapping[str, Any],
    model: ModelSource | None = None,
    path: Path | None = None,
    name: str | None = None,
) -> StudySpec:
    """`model` takes the place of the document's own."""
    document = given_keys(document)
    with located(file=str(path) if path else None):
        document |= {k: as_dict(v, k) for k, v in document.items() if hasattr(v, "ndim")}
        kind = KINDS[_kind_name(document)]()
        _check_optional_keys(kind, document, path)
        check_undated("scenarios", document.get("scenarios"), None)
        study = StudySpec(document, kind.name, model, path, name)
        if kind.needs_model and not study.has_model:
            raise InputError(NO_MODEL, "model")
        if study.has_model and not kind.needs_model:
            _warn_ignored("model", kind, path)
        kind.check(study)
        for table in ("vary", "design"):  # only now is it known that they are taken at all
            check_undated(table, document.get(table), "members")
    return study


def load_source(source: StudySource) -> StudySpec:
    try:
        return read_study(source.document, None, source.path, source.name)
    except InputError as error:
        if source.variant is None or error.file != str(source.path):
            raise
        cause = f"{error.cause} (in the variant {source.variant!r})"
        raise InputError(cause, error.place, error.file) from None


def load_study(path: Path, variant: str | None = None) -> StudySpec:
    return load_source(one_source(path, variant))


def one_source(path: Path, variant: str | None = None) -> StudySource:
    sources = sources_at(path, variant)
    if variant is None and is_family(path):
        listed = ", ".join(str(source.variant) for source in sources)
        cause = f"this file holds several studies; choose a variant from {listed}"
        raise InputError(cause, f"[{VARIANTS}]", str(path))
    return sources[0]


def sources_at(path: Path, variant: str | None = None) -> list[StudySource]:
    """The studies of a file. A variant also answers to its results' name, as if it were a file."""
    if variant is None and not path.exists() and (named := _variant_named(path)):
        return [named]
    sources = studies_in(read_toml(path), path)
    if variant is None:
        return sources
    known = {source.variant: source for source in sources if source.variant}
    if variant not in known:
        cause = unknown("variant", variant, known) if known else "this file has no [variants]"
        raise InputError(cause, "variant", str(path))
    return [known[variant]]


def is_family(path: Path) -> bool:
    """Whether this is a folder of studies, or a file of variants."""
    return path.is_dir() or (path.is_file() and VARIANTS in read_toml(path))


def study_files(folder: Path) -> list[Path]:
    files = (path for path in folder.glob("*.toml") if path.is_file() and path.name[0] != ".")
    return sorted(filter(_is_study, files))


def natural_order(name: str) -> list[Any]:
    """A key that sorts numbers by size: fig2 comes before fig10."""
    parts = re.split("([0-9]+)", f"{name}.toml")
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _is_study(path: Path) -> bool:
    try:
        keys = set(read_toml(path))
    except InputError:
        return True  # so that it is reported
    if keys & {*KINDS, VARIANTS, "model", "scenarios", "vary", "outputs", "published"}:
        return True
    is_model = keys & {"states", "flows", "equations", "parameters"}
    return not is_model and path.name != "pyproject.toml"


def _variant_named(path: Path) -> StudySource | None:
    for file in study_files(path.parent):
        try:
            sources = studies_in(read_toml(file), file)
        except InputError:
            continue
        for source in sources:
            if f"{source.name}.toml" == path.name:
                return source
    return None


def _kind_name(document: Document) -> str:
    known = [*StudyKeys.model_fields, *KINDS]
    for key, value in document.items():
        if key == VARIANTS:
            raise InputError("these belong in a study file; here, make a study for each", key)
        if key not in known:
            raise InputError(unknown("key", key, [*known, VARIANTS]), place_of(key))
        if key in KINDS and not isinstance(value, dict):
            raise InputError(f"expected a table, got {shorten(repr(value))}", key)
    names = [name for name in KINDS if name in document]
    if len(names) > 1:
        raise InputError(f"a study does one thing, but this has both [{names[0]}] and [{names[1]}]")
    if names:
        return names[0]
    if document.get("vary"):
        raise InputError("[vary] needs a [design] to say which values to run")
    if "scenarios" not in document:
        raise InputError(f"nothing to do: add one of {', '.join(f'[{name}]' for name in KINDS)}")
    return ENSEMBLE


def _check_optional_keys(kind: AnyKind, document: Document, path: Path | None) -> None:
    """A key that has no effect must not look as if it had one."""
    if "scenarios" in document and "scenarios" not in kind.accepts:
        cause = f"these run alone, over a [design] or after a [fit], but not with [{kind.name}]"
        raise InputError(cause, "[scenarios]")
    unused = [key for key in OPTIONAL_KEYS if document.get(key) and key not in kind.accepts]
    for key in unused:
        place = key if key in _SETTINGS else f"[{key}]"
        if key in kind.refuses:
            raise InputError(kind.refuses[key], place)
        _warn_ignored(place, kind, path)


def _warn_ignored(place: str, kind: AnyKind, path: Path | None) -> None:
    where = f"{path}: {place}" if path else place
    warn(f"{where}: a study with [{kind.name}] does not use this, so it is ignored")

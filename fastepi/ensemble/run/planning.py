"""What a run will do to the place it is given, decided before anything there is changed."""

import platform
import unicodedata
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ... import _version
from ...common.arrays import Array
from ...errors import InputError, warn
from ...store.folder import Folder, LocalFolder
from ...store.header import (
    Caveats,
    Header,
    NotAStoreError,
    Provenance,
    StudyRecord,
    is_fit_name,
    is_vacant,
    read_header,
)
from ...store.layout import MEMBER_BYTES, STATUS, Layout, choose_chunk_members
from ...study.identity import difference, identity, same_rows, store_id
from ...study.spec import ENSEMBLE, StudySpec

_FIRST_MEMBERS = 2
_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "numcodecs", "dask", "zarr", "SALib")
_OR_REPLACE = "choose another store, or replace it with --overwrite"


@dataclass(frozen=True)
class Plan:
    study: StudySpec  # the one asked for, or the same at the store's greater length
    layout: Layout
    record: StudyRecord
    existing: Header | None  # the store to carry on with

    def continued_header(self) -> Header:
        assert self.existing
        stored = self.existing.provenance
        # A study that was lengthened in memory no longer says where its values came from.
        origin = {k: v for k, v in stored.record.study.items() if k in ("model", "preset", "set")}
        record = replace(self.record, study=origin | self.record.study)
        return Header(self.layout, self.existing.id, replace(stored, record=record))

    def new_header(self, solver_error: dict[str, Array], caveats: Caveats) -> Header:
        provenance = Provenance(
            self.record,
            current_versions(),
            self.study.evaluator.rtol,
            solver_error,
            _first_members(self.study).tolist(),
            self.study.draws_of_fit,
            caveats,
        )
        return Header(self.layout, store_id(self.record, self.layout.chunk_members), provenance)


def current_versions() -> dict[str, str]:
    own = {"fastepi": _version.__version__, "python": platform.python_version()}
    return own | {name: version(name) for name in _LIBRARIES}


def _first_members(study: StudySpec) -> Array:
    return study.design.rows(0, min(_FIRST_MEMBERS, study.design.members))


def make_plan(study: StudySpec, folder: Folder, overwrite: bool) -> Plan:
    record, layout = study.record(), _layout(study)
    if is_vacant(folder):
        return Plan(study, layout, record, None)
    if overwrite:
        _require_expendable(study, folder)
        return Plan(study, layout, record, None)
    try:
        existing = read_header(folder)
    except NotAStoreError as error:
        raise InputError(f"{error.cause}; {_OR_REPLACE}", error.place, error.file) from None
    table, begun = study.table(ENSEMBLE), existing.provenance.record.study.get(ENSEMBLE) or {}
    if (continuing := study.design.continuing(table, begun)) != table:
        study = study.changed(design=continuing)
        record = study.record()
    place = difference(identity(existing.provenance.record), identity(record))
    if place or _shapes(existing.layout) != _shapes(layout):
        cause = f"the store holds a different study (it differs in {place or 'its variables'})"
        raise InputError(f"{cause}; {_OR_REPLACE}", file=folder.name)
    if existing.layout.members > layout.members:
        study = _lengthened(study, existing.layout.members, folder)
        record = study.record()
    return Plan(study, replace(existing.layout, members=study.design.members), record, existing)


def _shapes(layout: Layout) -> dict[str, list[tuple[str, list[Any]]]]:
    return {
        name: [(dim, list(labels)) for dim, labels in spec.coords.items()]
        for name, spec in layout.variables.items()
    }


def _lengthened(study: StudySpec, members: int, folder: Folder) -> StudySpec:
    design = study.design
    if design.until is None:
        n, asked = members // design.block, design.members // design.block
        raise InputError(
            f"the store already holds this study with n = {n}, more than the {asked} asked "
            f"for, and is left as it is; set n = {n} to use it, {_OR_REPLACE}",
            file=folder.name,
        )
    return study.grown(members)


def _layout(study: StudySpec) -> Layout:
    design = study.design
    layout = Layout(design.members, 1, design.names, study.evaluator.specs)
    for name in [*layout.variables, *layout.dimensions]:
        if not is_fit_name(name):
            raise InputError(f"{name!r} cannot name a variable of a store; choose another name")
    for name in layout.dimensions:
        if name == "member" or name in layout.variables:
            cause = f"{name!r} names both a dimension and a variable; rename one"
            raise InputError(cause, "[outputs]")
    if layout.member_bytes > MEMBER_BYTES:
        cause = f"one member would store {size_text(layout.member_bytes)}"
        raise InputError(f"{cause}, over the limit of {size_text(MEMBER_BYTES)}", "[outputs]")
    state_days = len(study.model.states) * (study.days or 0)
    state_days *= len(layout.dimensions.get("scenario", [None]))
    chunk = choose_chunk_members(layout, state_days, may_grow=design.extendable)
    return replace(layout, chunk_members=chunk)


def _require_expendable(study: StudySpec, folder: Folder) -> None:
    """A slip such as `-o . --overwrite` must not cost the user their work."""
    if not isinstance(folder, LocalFolder):
        return
    precious = {
        "the working directory": Path.cwd(),
        "the home directory": Path("~").expanduser(),
        "the study file": study.path,
        "the model file": study.model.file,
        "the design's table": study.design.file,
    }
    for what, path in precious.items():
        if path and Path(path).exists() and Path(path).resolve().is_relative_to(folder.path):
            cause = f"replacing this would delete {what}; choose another store"
            raise InputError(cause, file=folder.name)


def require_room(folder: Folder, layout: Layout, members: int, replacing: bool) -> None:
    if not isinstance(folder, LocalFolder):
        return
    needed, free = members * layout.member_bytes, folder.free_bytes()
    if needed > free and not (replacing and needed <= free + folder.size()):
        raise InputError(
            f"{members:,} members need up to {size_text(needed)}, but the disk has "
            f"{size_text(free)} free; make room, store elsewhere, or keep fewer members or series",
            file=folder.name,
        )


def require_distinct_files(folder: Folder, layout: Layout) -> None:
    """macOS and Windows would put `N` and `n` in one directory. `status` must exist."""
    if isinstance(folder, LocalFolder) and _ignores_case(folder):
        seen: dict[str, str] = {}
        for name in [*layout.variables, *layout.dimensions]:
            other = seen.setdefault(unicodedata.normalize("NFD", name).casefold(), name)
            if other != name:
                cause = f"this disk cannot tell the variables {other!r} and {name!r} apart"
                raise InputError(f"{cause}; rename one of them", file=folder.name)


def _ignores_case(folder: LocalFolder) -> bool:
    other = folder.path / STATUS.upper()
    return other.exists() and other.samefile(folder.path / STATUS)


def require_same_software(plan: Plan, folder: Folder) -> None:
    """Before members are added to a store that other versions may have begun."""
    assert plan.existing
    then, now = plan.existing.provenance.versions, current_versions()
    changed = [
        name for name in ("fastepi", "numpy", "scipy", "numba") if then.get(name) != now[name]
    ]
    listed = ", ".join(f"{name} {then.get(name)} (now {now[name]})" for name in changed)
    if not same_rows(plan.existing.provenance.first_members, _first_members(plan.study)):
        cause = "the design no longer gives the stored members"
        if changed:
            cause += f"; the store was begun with {listed}"
        raise InputError(f"{cause}; {_OR_REPLACE}", file=folder.name)
    if changed:
        warn(f"{folder.name} was begun with {listed}, so new members may round differently")


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"

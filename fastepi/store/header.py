"""A store's metadata: the group's attributes, and each array's description."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import limits
from ..common.arrays import Array
from ..common.files import PARTIAL
from ..common.schema import Document
from ..errors import InputError
from ..outputs.spec import OutputSpec
from . import codec
from .folder import Folder, LocalFolder
from .layout import LOCK, MEMBER_BYTES, STATUS, Layout

FORMAT = "fastepi"
FORMAT_VERSION = 1
ROOT = "zarr.json"
_UNFIT_NAME = re.compile(r"[/\\\x00]|^\.*$|^__|^zarr\.json$")


class NotAStoreError(InputError):
    """What is at the path is not a store that this version can use."""


@dataclass(frozen=True)
class StudyRecord:
    """JSON from which a study can be rebuilt with no other file."""

    study: Document
    model: Document
    values: Document  # what the preset and [set] change in the model


@dataclass(frozen=True)
class Caveats:
    """What the checks on a sample of members found, in words."""

    moved: dict[str, str]  # each output that a tighter tolerance changes, and by how much
    runs: list[str]  # on members that fail at only one of the two tolerances
    direct: list[str]  # on functions such as r0()


@dataclass(frozen=True)
class Provenance:
    """How a store's numbers were made."""

    record: StudyRecord
    versions: dict[str, str]
    rtol: float | None
    solver_error: dict[str, Array]  # for each output, in its shape
    first_members: list[list[float]]
    draws_of_fit: str | None = None  # the fit's digest, if the members are its draws
    caveats: Caveats | None = None  # the earliest stores have no record of them
    others: Document = field(default_factory=dict)  # attributes that this version does not know

    @property
    def attributes(self) -> Document:
        return {
            **vars(self.record),
            "versions": self.versions,
            "rtol": self.rtol,
            "solver_error": {name: error.tolist() for name, error in self.solver_error.items()},
            "first_members": self.first_members,
            **({"draws_of_fit": self.draws_of_fit} if self.draws_of_fit else {}),
            **({"caveats": vars(self.caveats)} if self.caveats else {}),
            **self.others,
        }


@dataclass(frozen=True)
class Header:
    layout: Layout
    id: str  # in every completion record, so that no other study's chunks pass for this one's
    provenance: Provenance

    @property
    def attributes(self) -> Document:
        layout = self.layout
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "id": self.id,
            "members": layout.members,
            "chunk_members": layout.chunk_members,
            "parameters": list(layout.parameters),
            "outputs": {name: list(spec.dims) for name, spec in layout.outputs.items()},
            "dimensions": {dim: _brief(labels) for dim, labels in layout.dimensions.items()},
            **self.provenance.attributes,
        }


_PROVENANCE = {
    "study": dict, "model": dict, "values": dict, "versions": dict, "solver_error": dict,
    "first_members": list, "rtol": float | None,
}  # fmt: skip
_LAYOUT = ("id", "members", "chunk_members", "parameters", "outputs", "dimensions")


def _brief(labels: Sequence[Any]) -> int | list[Any]:
    listed: list[Any] = np.asarray(labels).tolist()
    return len(listed) if listed == list(range(len(listed))) else listed


def is_fit_name(name: str) -> bool:
    return not _UNFIT_NAME.search(name)


def is_vacant(folder: Folder) -> bool:
    """Nothing is there, or only what a run leaves that dies before its first file."""
    if isinstance(folder, LocalFolder) and folder.path.is_file():
        return False
    found = [name for name in folder.names() if name != STATUS]
    found += [f"{STATUS}/{name}" for name in folder.names(STATUS)]
    return all(key.startswith(LOCK) or re.search(rf"\w{{32}}\{PARTIAL}$", key) for key in found)


def read_header(folder: Folder) -> Header:
    content = folder.read(ROOT)
    if content is None:
        cause = "there is no store here" if is_vacant(folder) else "this is not a fastepi store"
        raise NotAStoreError(cause, file=folder.name)
    try:
        attributes = json.loads(content).get("attributes", {})
        if attributes.get("format") != FORMAT:
            raise NotAStoreError("this is zarr, but not a fastepi store", file=folder.name)
        if (version := attributes["format_version"]) != FORMAT_VERSION:
            raise NotAStoreError(
                f"the store has format version {int(version)}, and this fastepi knows only version "
                f"{FORMAT_VERSION}; a newer fastepi is needed",
                file=folder.name,
            )
        return _header(attributes)
    except NotAStoreError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise NotAStoreError("the store's description is damaged", ROOT, folder.name) from None


def _header(attributes: Document) -> Header:
    labels = {
        dim: range(given) if isinstance(given, int) else list(given)
        for dim, given in attributes["dimensions"].items()
    }
    outputs = {
        name: OutputSpec(name, {dim: labels[dim] for dim in dims})
        for name, dims in attributes["outputs"].items()
    }
    sizes = attributes["members"], attributes["chunk_members"]
    layout = Layout(*sizes, list(attributes["parameters"]), outputs)
    if not (
        all(isinstance(size, int) and 0 < size <= limits.MEMBERS for size in sizes)
        and layout.chunk_members * layout.member_bytes <= MEMBER_BYTES
        and all(map(is_fit_name, [*layout.variables, *layout.dimensions]))
        and all(isinstance(attributes[key], kind) for key, kind in _PROVENANCE.items())  # type: ignore[arg-type]
    ):
        raise ValueError
    return Header(layout, str(attributes["id"]), _provenance(attributes))


def _provenance(attributes: Document) -> Provenance:
    known = ("format", "format_version", "draws_of_fit", "caveats", *_LAYOUT, *_PROVENANCE)
    return Provenance(
        StudyRecord(attributes["study"], attributes["model"], attributes["values"]),
        attributes["versions"],
        attributes["rtol"],
        {name: np.asarray(error, float) for name, error in attributes["solver_error"].items()},
        attributes["first_members"],
        attributes.get("draws_of_fit") or _digest_in_first_release(attributes["study"]),
        _caveats(attributes["caveats"]) if "caveats" in attributes else None,
        {key: value for key, value in attributes.items() if key not in known},
    )


def _caveats(given: Document) -> Caveats:
    return Caveats(dict(given["moved"]), list(given["runs"]), list(given["direct"]))


def _digest_in_first_release(study: Document) -> str | None:
    """It had no `draws_of_fit`, and gave a table of draws this exact description instead."""
    described = re.fullmatch(r"The draws of a fit \(([0-9a-f]{16})\)\.", str(study.get("about")))
    return described[1] if described and "sha256" in study.get("design", ()) else None


def _array(
    dtype: np.dtype[Any], shape: Sequence[int], first: int, dims: Sequence[str], fill: Any
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": "string" if dtype.kind == "O" else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [first, *shape[1:]]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": fill,
        "codecs": codec.describe(dtype),
        "attributes": {},
        "dimension_names": list(dims),
    }


def _json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=1, default=str).encode()


def metadata_files(header: Header) -> dict[str, bytes]:
    """Every file that is neither a chunk of members nor a record, the root first."""
    layout, arrays, files = header.layout, {}, {}
    for name, spec in layout.variables.items():
        arrays[name] = _array(
            layout.empty(name, 0).dtype,
            (layout.members, *spec.shape),
            layout.chunk_members,
            ("member", *spec.dims),
            layout.fill_value(name) if name == STATUS else "NaN",
        )
    for dim, given in layout.dimensions.items():
        labels = np.asarray(given)
        labels = labels.astype({"i": "<i8", "f": "<f8"}.get(labels.dtype.kind, "O"))
        fill = "" if labels.dtype.kind == "O" else 0
        arrays[dim] = _array(labels.dtype, labels.shape, len(labels), [dim], fill)
        files[f"{dim}/c/0"] = b"".join(codec.encode(labels))
    group = {
        "zarr_format": 3,
        "node_type": "group",
        "attributes": header.attributes,
        # Without this, xarray warns.
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
    }
    return {ROOT: _json(group)} | {f"{n}/{ROOT}": _json(a) for n, a in arrays.items()} | files


def write_header(folder: Folder, header: Header) -> None:
    """Write what differs. From the root on, the folder is a store that a run can finish."""
    for key, content in metadata_files(header).items():
        if folder.read(key) != content:
            folder.make_directory(key.rpartition("/")[0])
            folder.write(key, content)

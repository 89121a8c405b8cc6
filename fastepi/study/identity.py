"""Whether two studies give the same numbers: for a store, for a fit's draws, and for a folder.

Stores hold the first two digests, so their bytes must never change.
"""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._version import __version__
from ..common.arrays import Array
from ..common.schema import Document, without
from ..compiler.solver import Solver
from ..store.header import StudyRecord
from .designs.catalogue import design_type
from .spec import ENSEMBLE, StudySpec

# The model, with its preset and [set] applied, is recorded apart from the study's own keys.
_IDLE_IN_STUDY = ("title", "about", "analysis", "published", "model", "preset", "set")
_IDLE_IN_MODEL = ("name", "about", "presets")
_IDLE_IN_ENTRY = ("about", "mark", "range")
_ENTRY_TABLES = ("parameters", "states", "flows", "events")


def store_id(record: StudyRecord, chunk_members: int) -> str:
    return _digest([identity(record), chunk_members])[:32]


def fit_digest(study: StudySpec, *inputs: object) -> str:
    """`inputs` are the fit's settings and data, in the place of its table."""
    record = study.record()
    keys = without(record.study, "title", "about", study.kind, "model")
    return _digest([keys, record.model, record.values, *inputs])[:16]


def result_digest(study: StudySpec, *inputs: object) -> str:
    """Changes with anything that a result or its report may show, even the order of keys."""
    parts: list[object] = [__version__, study.title, without(study.document, "published"), inputs]
    if study.has_model:
        parts += [study.model.document, study.model.overrides]
    return _digest(parts, sort_keys=False)


def _digest(parts: object, sort_keys: bool = True) -> str:
    def as_json(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            return [getattr(value, field.name) for field in dataclasses.fields(value)]
        return value.tolist() if hasattr(value, "tolist") else str(value)

    text = json.dumps(parts, default=as_json, sort_keys=sort_keys)
    return hashlib.sha256(text.encode()).hexdigest()


def identity(record: StudyRecord) -> Document:
    """All that decides a member's numbers, and nothing else."""
    study = without(record.study, *_IDLE_IN_STUDY)
    table, vary = study.get(ENSEMBLE) or {}, study.get("vary", {})
    design = design_type(table)
    return study | {
        "model": _model_identity(record.model, keep_ranges="range" in vary.values()),
        "set": record.values,
        "seed": study.get("seed", 1) if design.seeded else None,
        "vary": vary,
        "the order of [vary]": list(vary),
        ENSEMBLE: design.identity(table),
        "outputs": {name: "".join(str(text).split()) for name, text in study["outputs"].items()},
        "solver": Solver().model_dump() | study.get("solver", {}),
    }


def _model_identity(document: Mapping[str, Any], keep_ranges: bool) -> Document:
    idle = [key for key in _IDLE_IN_ENTRY if not (keep_ranges and key == "range")]

    def entry(given: Any) -> Any:
        kept = without(given, *idle) if isinstance(given, dict) else given
        return kept["value"] if isinstance(kept, dict) and set(kept) == {"value"} else kept

    return {
        key: {name: entry(given) for name, given in table.items()}
        if key in _ENTRY_TABLES
        else table
        for key, table in without(document, *_IDLE_IN_MODEL).items()
    }


def difference(stored: Any, wanted: Any, path: tuple[str, ...] = ()) -> str | None:
    """Where two identities first differ, as a dotted path."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        places = (difference(stored.get(k), wanted.get(k), (*path, k)) for k in stored | wanted)
        return next(filter(None, places), None)
    return None if stored == wanted else ".".join(path).replace("design.sha256", "its rows")


def same_rows(stored: Sequence[Sequence[float]], rows: Array) -> bool:
    """Whether a design still starts as it did. Processors may round `exp` differently."""
    count = min(len(stored), len(rows))
    return bool(np.allclose(np.array(stored)[:count], rows[:count], rtol=1e-9, atol=0))

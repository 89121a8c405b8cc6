"""A study as a store records it, and whether two such records give the same numbers."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler.solver import Solver
from .spec import Study

Table = dict[str, Any]

# The model, with its preset and [set] applied, is recorded apart from the study's own keys.
_IDLE_IN_STUDY = ("title", "about", "analysis", "published", "model", "preset", "set")
_IDLE_IN_MODEL = ("name", "about", "presets")
_IDLE_IN_ENTRY = ("about", "mark", "range")
_ENTRY_TABLES = ("parameters", "states", "flows", "events")
_HASHED_ROWS = 2**16


def record_study(study: Study) -> Table:
    """JSON that rebuilds the study. A table design's rows are the store's own variables."""
    record, design = study._record(), study._design
    if study._table("design").get("kind") == "table":
        digest = hashlib.sha256()
        for start in range(0, design.members, _HASHED_ROWS):
            rows = design.rows(start, min(start + _HASHED_ROWS, design.members))
            digest.update(rows.astype("<f8").tobytes())
        table = {"kind": "table", "columns": design.names, "sha256": digest.hexdigest()}
        record = record | {"study": record["study"] | {"design": table}}
    plain: Table = json.loads(json.dumps(record, default=str))
    return plain


def design_of(record: Mapping[str, Any]) -> Table:
    return dict(record["study"].get("design") or {})


def has_table(record: Mapping[str, Any]) -> bool:
    return design_of(record).get("kind") == "table"


def rebuild_study(
    record: Mapping[str, Any], names: Sequence[str], columns: Sequence[NDArray[Any]]
) -> Study:
    """`columns` are needed only for a table design."""
    if not has_table(record):
        return Study._from_record(record)
    values = dict(zip(names, columns, strict=True))
    return Study._from_record(record, design={"kind": "table", "values": values})


def essence(record: Mapping[str, Any]) -> Table:
    """What decides a member's numbers. A Sobol design's length does not."""
    study, design = _without(record["study"], _IDLE_IN_STUDY), design_of(record)
    if design.get("kind") == "sobol":
        design = {k: v for k, v in _without(design, ("n", "until", "max_n")).items() if v}
    vary = study.get("vary", {})
    return study | {
        "model": _model_essence(record["model"], keep_ranges="range" in vary.values()),
        "set": record["values"],
        "seed": None if design.get("kind") in ("grid", "table") else study.get("seed", 1),
        "vary": vary,
        "the order of [vary]": list(vary),
        "design": design,
        "outputs": {name: "".join(str(text).split()) for name, text in study["outputs"].items()},
        "solver": Solver().model_dump() | study.get("solver", {}),
    }


def _without(table: Mapping[str, Any], keys: Sequence[str]) -> Table:
    return {key: value for key, value in table.items() if key not in keys}


def _model_essence(document: Mapping[str, Any], keep_ranges: bool) -> Table:
    idle = [key for key in _IDLE_IN_ENTRY if not (keep_ranges and key == "range")]

    def entry(given: Any) -> Any:
        kept = _without(given, idle) if isinstance(given, dict) else given
        return kept["value"] if isinstance(kept, dict) and set(kept) == {"value"} else kept

    return {
        key: {name: entry(given) for name, given in table.items()}
        if key in _ENTRY_TABLES
        else table
        for key, table in _without(document, _IDLE_IN_MODEL).items()
    }


def difference(stored: Any, wanted: Any, path: tuple[str, ...] = ()) -> str | None:
    """Where two essences first differ, as a dotted path."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        places = (difference(stored.get(k), wanted.get(k), (*path, k)) for k in stored | wanted)
        return next(filter(None, places), None)
    return None if stored == wanted else ".".join(path).replace("design.sha256", "its rows")


def store_id(record: Mapping[str, Any], chunk_members: int) -> str:
    text = json.dumps([essence(record), chunk_members], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def same_rows(stored: Sequence[Sequence[float]], rows: NDArray[np.float64]) -> bool:
    """Whether a design still starts as it did. Processors may round `exp` differently."""
    count = min(len(stored), len(rows))
    return bool(np.allclose(np.array(stored)[:count], rows[:count], rtol=1e-9, atol=0))

"""What a reader must know about an ensemble's numbers. Whatever shows them asks here."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np

from ..common.arrays import Array, ceil_div
from ..errors import FastepiError, warn
from ..store.header import Caveats
from ..study.spec import StudySpec
from .run.calibration import (
    SAMPLE,
    TIGHTER,
    calibrate,
    calls_direct_function,
    direct_caveats,
    movement,
)
from .stored import StoredEnsemble

SOLVER_REMEDY = "lower rtol in [solver], or max_step if a rate has short pulses"
_CHUNKS_READ = 3

_direct: WeakKeyDictionary[StoredEnsemble, list[str]] = WeakKeyDictionary()


def caveats_of(store: StoredEnsemble, names: Iterable[str], may_compile: bool = True) -> list[str]:
    """Sentences on those of `names` that are outputs.

    The earliest stores have no record of them, so theirs are worked out here.
    """
    outputs, provenance = set(names) & set(store.outputs), store.header.provenance
    found = provenance.caveats or Caveats(moved_outputs(store, outputs), [], [])
    sources, direct = provenance.record.study["outputs"], list[str]()
    with suppress(FastepiError):  # the study may be one that this version cannot rebuild
        if calls_direct_function(sources, outputs):
            if may_compile and not provenance.caveats and store not in _direct:
                _direct[store] = direct_caveats(store.study)
            direct = _direct.get(store, found.direct)
    return [*_solver_notes(found, {name: sources.get(name, "") for name in outputs}), *direct]


def caveats_in_memory(study: StudySpec) -> list[str]:
    """Those that a store of the study would have."""
    _, found = calibrate(study)
    return [*_solver_notes(found, study.outputs), *found.direct]


def warn_of_caveats(store: StoredEnsemble, names: Iterable[str]) -> None:
    """For what returns bare numbers, and must be quick."""
    for note in caveats_of(store, names, may_compile=False):
        warn(note)


def moved_outputs(store: StoredEnsemble, outputs: Collection[str]) -> dict[str, str]:
    """Those of these outputs that a tighter tolerance changes noticeably, and by how much."""
    if recorded := store.header.provenance.caveats:
        return {name: text for name, text in recorded.moved.items() if name in outputs}
    moved = {}
    for name in filter(outputs.__contains__, store.outputs):
        if store.completed and (error := store.solver_error(name)).any():
            values = _some_values(store, name)
            if text := movement(store.spec(name), error, values, lambda: store.study):
                moved[name] = text
    return moved


def _some_values(store: StoredEnsemble, name: str) -> Array:
    records, parts = list(store.records.values()), []
    for record in records[:: ceil_div(len(records), _CHUNKS_READ)]:
        values = store.chunks.read(name, record.chunk, record)[: record.members]
        parts.append(np.array(values[:: ceil_div(len(values), SAMPLE)]))
    return np.concatenate(parts)


def _solver_notes(found: Caveats, outputs: Mapping[str, str | float]) -> list[str]:
    """`outputs` are those in use, as they were written."""
    notes = list(found.runs) if outputs else []
    if moved := {name: text for name, text in found.moved.items() if name in outputs}:
        listed = ", ".join(f"{name} {text}" for name, text in moved.items())
        note = f"solver error is noticeable: {TIGHTER} changes {listed}; {SOLVER_REMEDY}"
        if any("peak_time" in str(outputs[name]) for name in moved):
            note += "; neither settles the day of a peak that is flat"
        notes.insert(0, note)
    return notes

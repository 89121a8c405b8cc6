"""Whole trajectories of stored members, from the store alone."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...common.arrays import Array, Integers
from ...common.schema import place_of, validate
from ...errors import InputError
from ...model.strata.dimensions import RESULT_NAMES
from ...outputs.evaluator import Batch
from ...outputs.functions import parse_output
from ...outputs.in_memory import Wanted, as_dataset, wanted_outputs, warn_of_failures
from ...outputs.resolve import Labelled, OutputSources
from ...outputs.spec import RUN_DIMS
from ...study.spec import StudyKeys, given_keys
from ..caveats import warn_of_caveats
from ..stored import StoredEnsemble

if TYPE_CHECKING:
    import xarray as xr


_BATCH_BYTES = 2**24


class Resimulation:
    """The study's own solver settings and scenarios, with other outputs."""

    def __init__(self, store: StoredEnsemble, outputs: Wanted, days: int | None) -> None:
        study, self._store = store.study, store
        if not (days or study.days):
            raise InputError("the study integrates nothing, so say for how long", "days")
        rtol = store.header.provenance.rtol or study.solver.rtol
        try:
            self._evaluator = study.evaluator_of(
                _sources(store, outputs),
                validate(StudyKeys, given_keys({"days": days or study.days})).days,
                study.solver.model_copy(update={"rtol": rtol}),
            )
        except InputError as error:
            raise InputError(error.cause) from None
        warn_of_caveats(store, store.outputs)  # these runs repeat the stored ones
        self._specs = self._evaluator.specs
        self._member_bytes = 8 * sum(spec.width for spec in self._specs.values())

    def dataset(self, members: Integers) -> xr.Dataset:
        import psutil

        needed = len(members) * self._member_bytes
        if needed > psutil.virtual_memory().available:
            raise InputError(
                f"{len(members):,} members need {needed / 1e9:,.1f} GB of memory; "
                "choose fewer members or outputs"
            )
        rows, status = self._rows(members), np.empty(len(members), np.uint8)
        values = {name: np.empty((len(members), *s.shape)) for name, s in self._specs.items()}
        for part, batch in self._batches(members, rows):
            status[part] = batch.status
            for name, array in batch.values.items():
                values[name][part] = array
        varied = dict(zip(self._store.parameters, rows.T, strict=True))
        model = self._store.study.model
        return as_dataset(self._specs, Batch(status, values), model, varied, members)

    def table(self, members: Integers) -> tuple[list[str], Iterator[list[NDArray[Any]]]]:
        """A row for each member, scenario and day, and a column for each series and stratum."""
        cells = [cell for spec in self._specs.values() for cell in spec.cells(whole=RUN_DIMS)]
        across = cells[0].coords
        grid = [axis.ravel() for axis in np.meshgrid(*across.values(), indexing="ij")]
        length = math.prod(map(len, across.values()))

        def batches() -> Iterator[list[NDArray[Any]]]:
            for part, batch in self._batches(members, self._rows(members)):
                yield [
                    np.repeat(members[part], length),
                    *(np.tile(axis, len(batch.status)) for axis in grid),
                    *(cell.of(batch.values[cell.output.name]).ravel() for cell in cells),
                ]

        return ["member", *across, *(cell.name for cell in cells)], batches()

    def _batches(self, members: Integers, rows: Array) -> Iterator[tuple[slice, Batch]]:
        step, status = max(_BATCH_BYTES // self._member_bytes, 1), np.empty(len(rows), np.uint8)
        for start in range(0, max(len(rows), 1), step):
            part = slice(start, start + step)
            batch = self._evaluator(rows[part], members[part])
            status[part] = batch.status
            yield part, batch
        warn_of_failures(self._evaluator, rows, members, status)

    def _rows(self, members: Integers) -> Array:
        """As stored; a member that has not been run comes from the design."""
        store = self._store
        rows = np.empty((len(members), len(store.parameters)))
        chunks = members // store.chunk_members
        for chunk in np.unique(chunks).tolist():
            span, record = store.layout.span(chunk), store.records.get(chunk)
            wanted = np.flatnonzero(chunks == chunk)
            places = members[wanted] - span.start
            if record is None or record.members <= places.max():
                rows[wanted] = store.study.design.rows(span.start, span.stop)[places]
                continue
            for column, name in enumerate(store.parameters):
                rows[wanted, column] = store.chunks.read(name, chunk, record)[places]
        return rows


def _sources(store: StoredEnsemble, outputs: Wanted) -> OutputSources:
    """An output that is named after a varied value does not hide it from the other outputs."""
    sources = dict(wanted_outputs(store.study.model, outputs, reserved=RESULT_NAMES))
    if not sources:
        raise InputError("a study needs at least one output")
    for name in store.parameters:
        source = sources.get(name)
        if source is not None and not isinstance(source, Labelled):
            sources[name] = Labelled(parse_output(source), place_of("outputs", name))
    return sources


def member_numbers(members: ArrayLike, count: int) -> Integers:
    numbers = np.atleast_1d(np.asarray(members))
    if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
        raise InputError("expected a member's number, or a list of them", "members")
    if len(outside := numbers[(numbers < 0) | (numbers >= count)]):
        raise InputError(f"the store has members 0 to {count - 1}, and no member {outside[0]}")
    return numbers.astype(np.intp)

"""A store together with the study that filled it."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..compiler.failures import explain
from ..errors import located
from ..store.chunks import Chunks, Record
from ..store.reader import StoreReader
from ..study.spec import StudySpec

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_NAMED_IN_A_NOTE = 12


class StoredEnsemble(StoreReader):
    """What queries and analyses read; `fastepi.Store` is its public front."""

    @cached_property
    def study(self) -> StudySpec:
        """Rebuilt from the store alone."""
        with located(file=self.path):
            return StudySpec.from_store(self.header.provenance, self.table_column)

    @cached_property
    def dataset(self) -> xr.Dataset:
        import dask.array as da
        import xarray as xr

        layout, variables = self.layout, {}
        lengths = tuple(len(layout.span(chunk)) for chunk in layout.chunks)
        for name, spec in layout.variables.items():
            lazy = da.map_blocks(
                _BlockReader(self.chunks, name, self.records),
                chunks=(lengths, *((size,) for size in spec.shape)),
                meta=layout.empty(name, 0),
            )
            variables[name] = (("member", *spec.dims), lazy)
        coords = {dim: np.asarray(labels) for dim, labels in layout.dimensions.items()}
        return xr.Dataset(variables, coords, self.header.attributes)

    @property
    def failures(self) -> pd.DataFrame:
        import pandas as pd

        rows = [
            [status, self._causes[status], count, member, *self.values_of(member).values()]
            for status, (count, member) in self.failed().items()
        ]
        return pd.DataFrame(rows, columns=["status", "reason", "count", "member", *self.parameters])

    def failure_notes(self) -> list[str]:
        """Sentences on the members that failed, and on outputs that are not finite."""
        notes = []
        for status, (count, member) in self.failed().items():
            values = [f"{name} = {value!r}" for name, value in self.values_of(member).items()]
            if len(values) > _NAMED_IN_A_NOTE:
                values[_NAMED_IN_A_NOTE:] = ["..."]
            listed = ", ".join(values)
            cause = "" if self._causes[status] == explain(status) else f": {self._causes[status]}"
            notes.append(
                f"{count:,} of {self.completed:,} members failed (status {status}): "
                f"{explain(status)}. One is member {member}{', with ' if listed else ''}{listed}"
                f"{cause}."
            )
        records = self.records.values()
        if affected := sum(record.non_finite_members for record in records):
            counts = sum((Counter(record.non_finite) for record in records), Counter[str]())
            listed = ", ".join(f"{name} in {count:,}" for name, count in counts.items())
            notes.append(f"{affected:,} successful members have a non-finite output: {listed}.")
        return notes

    @cached_property
    def _causes(self) -> dict[int, str]:
        """For each status, why its first member failed."""
        causes = {}
        for status, (_, member) in self.failed().items():
            row = np.array(list(self.values_of(member).values()))
            try:
                causes[status] = self.study.evaluator.why_failed(row, member, status)
            except Exception:  # a store of a later version may hold a study that this one refuses
                causes[status] = explain(status)
        return causes


class _BlockReader:
    def __init__(self, chunks: Chunks, name: str, records: dict[int, Record]) -> None:
        self.chunks, self._name, self.records = chunks, name, records

    def __call__(self, block_id: tuple[int, ...]) -> NDArray[Any]:
        chunk, layout = block_id[0], self.chunks.layout
        length = len(layout.span(chunk))
        if record := self.records.get(chunk):
            return self.chunks.read(self._name, chunk, record)[:length]
        return np.full_like(layout.empty(self._name, length), layout.fill_value(self._name))

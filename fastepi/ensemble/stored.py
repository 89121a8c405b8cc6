"""Reading a stored ensemble."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..compiler.failures import EXPLANATIONS
from ..errors import InputError, located, unknown
from ..outputs.evaluator import OutputSpec
from ..store.chunks import Chunks, Record, Survey
from ..store.folder import Folder, open_folder
from ..store.header import Header, read_header
from ..store.layout import RECORDS
from ..study.identity import has_table, rebuild_study
from ..study.spec import Study

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from .query.question import Query

StorePath = str | PathLike[str]
_NAMED_IN_A_NOTE = 12


class Store:
    """A study's members and outputs, read lazily and checked against their checksums.

    It shows the members that were finished when it was first read; open it again to see more.
    """

    path: str
    members: int  # in the design, finished or not
    parameters: list[str]  # the varied parameters and initial states
    outputs: list[str]

    def __init__(self, path: StorePath) -> None:
        folder = open_folder(fspath(path))
        self._attach(folder, read_header(folder))

    def _attach(self, folder: Folder, header: Header) -> None:
        self._folder, self._header, self._layout = folder, header, header.layout
        self._chunks = Chunks(folder, header)
        self._verification: Survey | None = None
        self.path, self.members = folder.name, header.layout.members
        self.parameters, self.outputs = list(header.layout.parameters), list(header.layout.outputs)

    @classmethod
    def _after_run(
        cls, folder: Folder, header: Header, study: Study, verification: Survey | None
    ) -> Store:
        store = cls.__new__(cls)
        store._attach(folder, header)
        store.study, store._verification = study, verification
        return store

    @cached_property
    def study(self) -> Study:
        """The study, rebuilt from the store alone."""
        details = self._header.details
        columns = [self._table_column(name) for name in self.parameters if has_table(details)]
        with located(file=self.path):
            return rebuild_study(details, self.parameters, columns)

    @property
    def completed(self) -> int:
        """How many members have been run, with success or not."""
        return sum(record.members for record in self._records.values())

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Every variable, lazily. Unlike in `xarray.open_zarr`, a missing chunk is an error."""
        import dask.array as da
        import xarray as xr

        layout, variables = self._layout, {}
        lengths = tuple(len(layout.span(chunk)) for chunk in layout.chunks)
        for name, spec in layout.variables.items():
            lazy = da.map_blocks(
                _BlockReader(self._chunks, name, self._records),
                chunks=(lengths, *((size,) for size in spec.shape)),
                meta=layout.empty(name, 0),
            )
            variables[name] = (("member", *spec.dims), lazy)
        coords = {dim: np.asarray(labels) for dim, labels in layout.dimensions.items()}
        return xr.Dataset(variables, coords, self._header.attributes)

    @property
    def failures(self) -> pd.DataFrame:
        """A row for each way in which members failed: how many, and the first one's values."""
        import pandas as pd

        rows = [
            [status, _reason(status), count, member, *self._values_of(member).values()]
            for status, (count, member) in self._failed().items()
        ]
        return pd.DataFrame(rows, columns=["status", "reason", "count", "member", *self.parameters])

    def query(
        self,
        where: str | None = None,
        columns: str | Sequence[str] | None = None,
        *,
        sort: str | None = None,
        descending: bool = False,
        limit: int | None = None,
        top: int | None = None,
    ) -> Query:
        """The finished members for which `where` holds, lazily.

        >>> store.query("waves >= 3 and beta < 2", ["beta", "cases"], sort="cases", top=10)

        `where`, `sort` and each of `columns` are expressions in the store's variables. `limit`
        keeps the first members in order; `top` keeps those with the largest `sort`.
        """
        from .query.question import Query

        return Query(self, where, columns, sort, descending, limit, top)

    def simulate(
        self,
        members: ArrayLike,
        outputs: Mapping[str, str] | Sequence[str] | None = None,
        *,
        days: int | None = None,
    ) -> xr.Dataset:
        """Run a member again, or a list of members, and keep every state on every day.

        `outputs` takes the place of the states: names to follow over time, or a study's outputs.
        """
        from .query.resimulation import Resimulation, member_numbers

        runs = Resimulation(self, outputs, days).dataset(member_numbers(members, self.members))
        return runs if np.ndim(members) else runs.isel(member=0)

    def __repr__(self) -> str:
        return f"<Store {self.path}: {self.members:,} members; {', '.join(self.outputs)}>"

    # The rest serves the layers above and is not public.

    def _spec(self, name: str) -> OutputSpec:
        if name not in self._layout.variables:
            raise InputError(unknown("variable", name, self._layout.variables), file=self.path)
        return OutputSpec({d: list(c) for d, c in self._layout.variables[name].coords.items()})

    @property
    def _chunk_members(self) -> int:
        """Reads that start and stop at multiples of this touch no chunk twice."""
        return self._layout.chunk_members

    def _read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """A variable for a range of members, checked against its checksums."""
        self._spec(name)
        wanted, size = range(self.members)[start:stop], self._chunk_members
        values = self._layout.empty(name, len(wanted))
        for chunk in range(wanted.start // size, -(-wanted.stop // size)) if wanted else ():
            offset = chunk * size - wanted.start
            part = values[max(offset, 0) : offset + size]
            if (record := self._records.get(chunk)) is None:
                part[...] = self._layout.fill_value(name)
            elif len(part) == size:
                self._chunks.read(name, chunk, record, into=part)
            else:
                part[...] = self._chunks.read(name, chunk, record)[max(-offset, 0) :][: len(part)]
        return values

    def _require_complete(self) -> None:
        """Refuse an unfinished or damaged store."""
        survey, layout = self._verified(), self._layout
        if survey.damage:
            raise survey.damage[0]
        for chunk in layout.chunks:
            if chunk not in survey.records or survey.records[chunk].members < len(
                layout.span(chunk)
            ):
                raise InputError(
                    f"the run is unfinished: {survey.completed:,} of {self.members:,} members are "
                    f"done, and the first chunk missing is {chunk} ({RECORDS}/{chunk}); "
                    "run the study again to finish it",
                    file=self.path,
                )

    def _solver_error(self, name: str) -> NDArray[np.float64]:
        """The root-mean-square change of an output, over a sample, at a tighter tolerance."""
        return np.asarray(self._header.details["solver_error"][name], float)

    def _notes(self) -> list[str]:
        """Sentences on the members that failed, and on outputs that are not finite."""
        notes = []
        for status, (count, member) in self._failed().items():
            values = [f"{name} = {value!r}" for name, value in self._values_of(member).items()]
            listed = ", ".join(
                values[:_NAMED_IN_A_NOTE] + ["..."] * (len(values) > _NAMED_IN_A_NOTE)
            )
            notes.append(
                f"{count:,} of {self.completed:,} members failed (status {status}): "
                f"{_reason(status)}. One is member {member}{', with ' if listed else ''}{listed}."
            )
        records = self._records.values()
        if affected := sum(record.non_finite_members for record in records):
            counts = sum((Counter(record.non_finite) for record in records), Counter[str]())
            listed = ", ".join(f"{name} in {count:,}" for name, count in counts.items())
            notes.append(f"{affected:,} successful members have a non-finite output: {listed}.")
        return notes

    def _verified(self) -> Survey:
        """Every file is read, once."""
        if self._verification is None:
            self._verification = self._chunks.survey(verify=True)
        return self._verification

    @cached_property
    def _records(self) -> dict[int, Record]:
        survey = self._verification or self._chunks.survey(verify=False)
        if survey.damage:
            raise survey.damage[0]
        return survey.records

    def _failed(self) -> dict[int, tuple[int, int]]:
        """For each status, the number of members and the first of them."""
        found: dict[int, tuple[int, int]] = {}
        for record in self._records.values():
            for status, count, member in record.failed:
                before, first = found.get(status, (0, member))
                found[status] = before + count, first
        return dict(sorted(found.items()))

    def _values_of(self, member: int) -> dict[str, float]:
        return {name: float(self._read(name, member, member + 1)[0]) for name in self.parameters}

    def _table_column(self, name: str) -> NDArray[np.float64]:
        """A table's rows are written before any member runs."""
        parts = [self._chunks.read(name, c, self._records.get(c)) for c in self._layout.chunks]
        return np.concatenate(parts)[: self.members]


class _BlockReader:
    def __init__(self, chunks: Chunks, name: str, records: dict[int, Record]) -> None:
        self._chunks, self._name, self._records = chunks, name, records

    def __call__(self, block_id: tuple[int, ...]) -> NDArray[Any]:
        chunk, layout = block_id[0], self._chunks.layout
        length = len(layout.span(chunk))
        if record := self._records.get(chunk):
            return self._chunks.read(self._name, chunk, record)[:length]
        return np.full_like(layout.empty(self._name, length), layout.fill_value(self._name))


def _reason(status: int) -> str:
    return EXPLANATIONS.get(status, "a reason that this version does not know")


def open_store(path: StorePath) -> Store:
    """Open a store, by path or URL, for reading. It may be unfinished."""
    return Store(path)

"""Reading a store's variables, each checked against its checksums."""

from __future__ import annotations

from functools import cached_property
from os import PathLike, fspath
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array, ceil_div
from ..errors import InputError, unknown
from ..outputs.spec import OutputSpec
from .chunks import Chunks, Record, Survey
from .folder import Folder, open_folder
from .header import Header, read_header
from .layout import RECORDS

StorePath = str | PathLike[str]


class StoreReader:
    """Shows the members that were finished when it was first read.

    `survey` spares reading every file again where a run has just written or checked them.
    """

    def __init__(self, folder: Folder, header: Header, survey: Survey | None = None) -> None:
        self.folder, self.header, self.layout = folder, header, header.layout
        self.chunks, self._survey = Chunks(folder, header), survey
        self.path, self.members = folder.name, header.layout.members
        self.parameters, self.outputs = list(header.layout.parameters), list(header.layout.outputs)

    @classmethod
    def open(cls, path: StorePath) -> Self:
        folder = open_folder(fspath(path))
        return cls(folder, read_header(folder))

    @property
    def completed(self) -> int:
        return sum(record.members for record in self.records.values())

    def spec(self, name: str) -> OutputSpec:
        if name not in self.layout.variables:
            raise InputError(unknown("variable", name, self.layout.variables), file=self.path)
        return self.layout.variables[name]

    @property
    def chunk_members(self) -> int:
        """Reads that start and stop at multiples of this touch no chunk twice."""
        return self.layout.chunk_members

    def read(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """A variable for a range of members, checked against its checksums."""
        self.spec(name)
        wanted, size = range(self.members)[start:stop], self.chunk_members
        values = self.layout.empty(name, len(wanted))
        if not wanted:
            return values
        for chunk in range(wanted.start // size, ceil_div(wanted.stop, size)):
            offset = chunk * size - wanted.start
            part = values[max(offset, 0) : offset + size]
            if (record := self.records.get(chunk)) is None:
                part[...] = self.layout.fill_value(name)
            elif len(part) == size:
                self.chunks.read(name, chunk, record, into=part)
            else:
                part[...] = self.chunks.read(name, chunk, record)[max(-offset, 0) :][: len(part)]
        return values

    def require_complete(self) -> None:
        """Refuse an unfinished or damaged store."""
        survey, layout = self.verified(), self.layout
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

    def solver_error(self, name: str) -> Array:
        """The root-mean-square change of an output, over a sample, at a tighter tolerance."""
        return self.header.provenance.solver_error[name]

    def verified(self) -> Survey:
        """Every file is read, once."""
        if self._survey is None:
            self._survey = self.chunks.survey(verify=True)
        return self._survey

    @cached_property
    def records(self) -> dict[int, Record]:
        survey = self._survey or self.chunks.survey(verify=False)
        if survey.damage:
            raise survey.damage[0]
        return survey.records

    def failed(self) -> dict[int, tuple[int, int]]:
        """For each status, the number of members and the first of them."""
        found: dict[int, tuple[int, int]] = {}
        for record in self.records.values():
            for status, count, member in record.failed:
                before, first = found.get(status, (0, member))
                found[status] = before + count, first
        return dict(sorted(found.items()))

    def values_of(self, member: int) -> dict[str, float]:
        return {name: float(self.read(name, member, member + 1)[0]) for name in self.parameters}

    def table_column(self, name: str) -> NDArray[np.float64]:
        """A table's rows are written before any member runs."""
        parts = [self.chunks.read(name, c, self.records.get(c)) for c in self.layout.chunks]
        return np.concatenate(parts)[: self.members]

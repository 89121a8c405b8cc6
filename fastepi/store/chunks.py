"""Writing and reading chunks of members. A chunk counts once its completion record exists."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from . import codec
from .folder import Folder
from .header import Header
from .layout import RECORDS, STATUS

Columns = Mapping[str, NDArray[Any]]
_REPAIR = "run the study again to repair it"


class DamageError(InputError):
    """A file of a finished chunk is missing, or is not what was written."""


@dataclass(frozen=True)
class Record:
    store: str
    chunk: int
    members: int  # fewer than the chunk's, if the store has been extended since
    # Of the values of those members, so they still hold while a longer chunk is being written.
    checksums: dict[str, int]
    failed: list[list[int]]  # each status, how many members have it, and the first of them
    non_finite: dict[str, int]  # successful members, for each output that has any
    non_finite_members: int


@dataclass(frozen=True)
class Survey:
    records: dict[int, Record]  # of the sound chunks
    damage: list[DamageError]

    @property
    def completed(self) -> int:
        return sum(record.members for record in self.records.values())


class Chunks:
    def __init__(self, folder: Folder, header: Header) -> None:
        self.folder, self.layout, self._id = folder, header.layout, header.id

    def write(self, chunk: int, columns: Columns, already_there: Collection[str] = ()) -> Record:
        """Write every variable, then the record. Each column has a whole chunk's length."""
        span = self.layout.span(chunk)
        for name in self.layout.variables:
            if name not in already_there:
                self.write_variable(name, chunk, columns[name])
        values = {name: columns[name][: len(span)] for name in self.layout.variables}
        record = Record(
            self._id,
            chunk,
            len(span),
            {name: codec.checksum(column) for name, column in values.items()},
            _failed(values[STATUS], span.start),
            *_non_finite({name: values[name] for name in self.layout.outputs}, values[STATUS]),
        )
        line = json.dumps(asdict(record)).encode()
        self.folder.write(f"{RECORDS}/{chunk}", line, b"\n%08x\n" % codec.checksum(line))
        return record

    def write_variable(self, name: str, chunk: int, column: NDArray[Any]) -> None:
        column[len(self.layout.span(chunk)) :] = self.layout.fill_value(name)
        self.folder.write(self.layout.key(name, chunk), *codec.encode(column))

    def record(self, chunk: int) -> Record | None:
        """None if the chunk has not been run."""
        key = f"{RECORDS}/{chunk}"
        if (content := self.folder.read(key)) is None:
            return None
        line, _, written = content.partition(b"\n")
        try:
            record = Record(**json.loads(line))
        except (ValueError, TypeError):
            record = None
        if record is None or written != b"%08x\n" % codec.checksum(line):
            raise self._damage(key, chunk, "fails its checksum")
        if (record.store, record.chunk) != (self._id, chunk):
            raise self._damage(key, chunk, "belongs elsewhere")
        return record

    def read(
        self, name: str, chunk: int, record: Record | None, into: NDArray[Any] | None = None
    ) -> NDArray[Any]:
        """A whole chunk's length of a variable, checked against `record` if there is one."""
        key = self.layout.key(name, chunk)
        column = self.layout.empty(name, self.layout.chunk_members) if into is None else into
        if (content := self.folder.read(key)) is None:
            raise self._damage(key, chunk, "is missing")
        if not codec.decode(content, column):
            raise self._damage(key, chunk, "is cut short or corrupted: it fails its checksum")
        if record:
            if codec.checksum(column[: record.members]) != record.checksums.get(name):
                raise self._damage(key, chunk, "does not hold the values that were written")
            column[record.members :] = self.layout.fill_value(name)
        return column

    def survey(self, verify: bool) -> Survey:
        """Read every record, and with `verify` every file that the records vouch for."""

        def inspect(chunk: int) -> Record | DamageError | None:
            try:
                record = self.record(chunk)
                if record and verify:
                    for name in self.layout.variables:
                        self.read(name, chunk, record)
            except DamageError as error:
                return error.with_traceback(None)
            return record

        numbers = (int(name) for name in self.folder.names(RECORDS) if name.isdecimal())
        begun = sorted(chunk for chunk in numbers if chunk in self.layout.chunks)
        found = list(self.folder.map(inspect, begun))
        damage = [error for error in found if isinstance(error, DamageError)]
        return Survey(
            {record.chunk: record for record in found if isinstance(record, Record)},
            damage + (self._damaged_labels() if verify and begun else []),
        )

    def _damaged_labels(self) -> list[DamageError]:
        """fastepi takes a dimension's labels from the root, but other readers need these files."""
        keys = (f"{dim}/c/0" for dim in self.layout.dimensions)
        cause = "damaged chunk of labels: this file is missing or fails its checksum"
        return [
            DamageError(f"{cause}; {_REPAIR}", key, self.folder.name)
            for key in keys
            if not codec.is_intact(self.folder.read(key) or b"")
        ]

    def _damage(self, key: str, chunk: int, fault: str) -> DamageError:
        span = self.layout.span(chunk)
        return DamageError(
            f"damaged chunk {chunk} (members {span[0]:,} to {span[-1]:,}): this file {fault}; "
            f"{_REPAIR}",
            key,
            self.folder.name,
        )


def _failed(status: NDArray[np.uint8], start: int) -> list[list[int]]:
    failed = np.flatnonzero(status)
    codes, first, counts = np.unique(status[failed], return_index=True, return_counts=True)
    return [list(map(int, row)) for row in zip(codes, counts, start + failed[first], strict=True)]


def _non_finite(outputs: Columns, status: NDArray[np.uint8]) -> tuple[dict[str, int], int]:
    counts, in_any = {}, np.zeros(len(status), bool)
    for name, values in outputs.items():
        affected = ~np.isfinite(values).reshape(len(status), -1).all(axis=1) & (status == 0)
        if affected.any():
            counts[name] = int(affected.sum())
            in_any |= affected
    return counts, int(in_any.sum())

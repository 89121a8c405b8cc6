"""Whole trajectories of stored members, from the store alone."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...compiler.failures import EXPLANATIONS
from ...errors import InputError, warn

if TYPE_CHECKING:
    import xarray as xr

    from ..stored import Store

Outputs = Mapping[str, str] | Sequence[str] | None

_BATCH_BYTES = 2**24


class Resimulation:
    """The study's own solver settings and scenarios, with other outputs."""

    def __init__(self, store: Store, outputs: Outputs, days: int | None) -> None:
        study, self._store = store.study, store
        if not (days or study.days):
            raise InputError("the study integrates nothing, so say for how long", "days")
        # A study refuses an output named `S[old]`, or after a varied state, so those borrow names.
        if isinstance(outputs, Mapping):
            taken = set(store.parameters)
        else:
            states = study.model._structure.show or study.model._strata.states
            names = [outputs] if isinstance(outputs, str) else outputs or states
            outputs, taken = {name: f"series({name})" for name in names}, set(names)
        self._names = {f"_{i}" if name in taken else name: name for i, name in enumerate(outputs)}
        for name in outputs.keys() & {"member", "time", "status", "scenario"}:
            raise InputError(f"results keep the name {name!r} for themselves; choose another")
        rtol = store._header.details["rtol"] or study._solver.rtol
        try:
            self._study = study._changed(
                outputs={key: outputs[name] for key, name in self._names.items()},
                days=days or study.days,
                solver=study._table("solver") | {"rtol": rtol},
            )
        except InputError as error:
            raise InputError(error.cause) from None
        specs = self._study._evaluator.specs
        self._specs = {name: specs[key] for key, name in self._names.items()}
        self._member_bytes = 8 * sum(math.prod(spec.shape) for spec in specs.values())

    def dataset(self, members: NDArray[np.intp]) -> xr.Dataset:
        import psutil
        import xarray as xr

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
            for key, name in self._names.items():
                values[name][part] = batch.values[key]
        specs, varied = self._specs, zip(self._store.parameters, rows.T, strict=True)
        variables = {name: (("member", *specs[name].dims), array) for name, array in values.items()}
        coords: dict[str, Any] = {"member": members}
        coords |= {
            dim: np.array(own) for spec in specs.values() for dim, own in spec.coords.items()
        }
        coords |= {name: ("member", column) for name, column in varied if name not in specs}
        attributes = {"model": self._study.model.name}
        return xr.Dataset(variables | {"status": ("member", status)}, coords, attributes)

    def table(self, members: NDArray[np.intp]) -> tuple[list[str], Iterator[list[NDArray[Any]]]]:
        """A row for each member, scenario and day, and a column for each series and stratum."""
        shared = next(iter(self._specs.values())).coords
        across = {dim: shared[dim] for dim in ("scenario", "time") if dim in shared}
        grid = [axis.ravel() for axis in np.meshgrid(*across.values(), indexing="ij")]
        length = math.prod(map(len, across.values()))
        columns = []
        for key, name in self._names.items():
            coords = self._specs[name].coords
            strata = [dim for dim in coords if dim not in across]
            for cell in np.ndindex(*(len(coords[dim]) for dim in strata)):
                chosen = dict(zip(strata, cell, strict=True))
                labels = ",".join(str(coords[dim][i]) for dim, i in chosen.items())
                index = (slice(None), *(chosen.get(dim, slice(None)) for dim in coords))
                columns.append((f"{name}[{labels}]" if labels else name, key, index))

        def batches() -> Iterator[list[NDArray[Any]]]:
            for part, batch in self._batches(members, self._rows(members)):
                yield [
                    np.repeat(members[part], length),
                    *(np.tile(axis, len(batch.status)) for axis in grid),
                    *(batch.values[key][index].ravel() for _, key, index in columns),
                ]

        return ["member", *across, *(title for title, _, _ in columns)], batches()

    def _batches(self, members: NDArray[np.intp], rows: Any) -> Iterator[tuple[slice, Any]]:
        step, failed = max(_BATCH_BYTES // self._member_bytes, 1), []
        for start in range(0, max(len(rows), 1), step):
            part = slice(start, start + step)
            batch = self._study._evaluator(rows[part])
            failed += [(members[start + i], batch.status[i]) for i in np.flatnonzero(batch.status)]
            yield part, batch
        if failed:
            warn(
                f"{len(failed):,} of {len(members):,} members failed and are NaN; "
                f"in member {failed[0][0]}, {EXPLANATIONS[failed[0][1]]}"
            )

    def _rows(self, members: NDArray[np.intp]) -> NDArray[np.float64]:
        """As stored; a member that has not been run comes from the design."""
        store = self._store
        rows = np.empty((len(members), len(store.parameters)))
        chunks = members // store._chunk_members
        for chunk in np.unique(chunks).tolist():
            span, record = store._layout.span(chunk), store._records.get(chunk)
            wanted = np.flatnonzero(chunks == chunk)
            places = members[wanted] - span.start
            if record is None or record.members <= places.max():
                rows[wanted] = store.study._design.rows(span.start, span.stop)[places]
                continue
            for column, name in enumerate(store.parameters):
                rows[wanted, column] = store._chunks.read(name, chunk, record)[places]
        return rows


def member_numbers(members: ArrayLike, count: int) -> NDArray[np.intp]:
    numbers = np.atleast_1d(np.asarray(members))
    if numbers.ndim != 1 or (numbers.size and numbers.dtype.kind not in "iu"):
        raise InputError("expected a member's number, or a list of them", "members")
    for number in numbers[(numbers < 0) | (numbers >= count)][:1]:
        raise InputError(f"the store has members 0 to {count - 1}, and no member {number}")
    return numbers.astype(np.intp)

"""A store as one method reads it: in pieces of bounded size, with unusable values set aside."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, Mask
from ...ensemble.caveats import SOLVER_REMEDY, caveats_of, moved_outputs
from ...ensemble.run.calibration import CONSTANT_SPREAD, NOISY_SPREAD
from ...ensemble.stored import StoredEnsemble
from ...errors import FastepiError, InputError, located, unknown
from ...outputs.spec import OutputSpec
from ...study.designs.base import Design
from ...study.designs.catalogue import require_suited
from .settings import AnalysisKeys, percent

_PIECE_VALUES = 2**20
_SLAB_VALUES = 2**23
_ROUNDINGS = 16  # an output that varies by no more than this many is constant
_STREAM = 0x5E75  # an arbitrary second seed, which no design uses


Special = TypeVar("Special", bound=Design)


class Refused(FastepiError):
    """The store is sound, but cannot support this method."""


@dataclass(frozen=True)
class Spread:
    """How each column of an output varies over the blocks that are kept."""

    kept: NDArray[Any]
    deviation: Array  # mean absolute: unlike the variance, a small sample's is seldom far off
    low: Array
    high: Array

    @classmethod
    def of(cls, values: Array, kept: int) -> Spread:
        if not len(values):
            return cls(*np.zeros((4, values.shape[1])))
        shifted = values - values[0]
        deviation = np.abs(shifted - shifted.mean(axis=0)).mean(axis=0)
        return cls(np.full(values.shape[1], kept), deviation, values.min(0), values.max(0))


class Sample:
    def __init__(self, store: StoredEnsemble, method: str, settings: AnalysisKeys) -> None:
        self.store, self.method, self.settings = store, method, settings
        self.design = store.study.design
        with located(file=store.path):
            require_suited(self.design, method)
        store.require_complete()
        for name in settings.outputs or ():
            if name not in store.outputs:
                raise InputError(unknown("output", name, store.outputs), file=store.path)
        self.specs = {name: store.spec(name) for name in settings.outputs or store.outputs}
        self.variables = set(self.specs)  # all that the results rest on
        self._stride, self._independent = self.design.independent_rows
        self.draws = store.members // self._stride * len(self._independent)
        self._remarks: dict[tuple[str, bool], dict[str, tuple[OutputSpec, Mask]]] = {}
        self._notes: dict[str, bool] = {}
        self._refusal, self._anything_left = "", False

    def design_as(self, kind: type[Special]) -> Special:
        """For a method that only one design suits, and that reads its particulars."""
        assert isinstance(self.design, kind)
        return self.design

    def _step(self, width: int) -> int:
        """How many members to read at once."""
        chunk = self.store.chunk_members
        return chunk * max(_PIECE_VALUES // (chunk * width), 1)

    def is_independent(self, members: NDArray[Any]) -> Mask:
        return np.isin(members % self._stride, self._independent)

    def blocks(self, name: str, size: int) -> Iterator[Array]:
        """A variable in pieces of blocks x `size` members x columns."""
        store = self.store
        width = store.spec(name).width
        step = self._step(width)
        piece, left = max(_PIECE_VALUES // (size * width), 1), np.empty((0, width))
        for start in range(0, store.members, step):
            values = store.read(name, start, min(start + step, store.members)).reshape(-1, width)
            values = np.concatenate([left, values]) if len(left) else values
            whole = values[: len(values) // size * size].reshape(-1, size, width)
            left = values[len(whole) * size :].copy()
            for first in range(0, len(whole), piece):
                yield np.asarray(whole[first : first + piece], float)

    def independent(self, name: str) -> Iterator[Array]:
        """A variable's independent draws, in pieces of draws x columns."""
        for piece in self.blocks(name, self._stride):
            yield piece[:, list(self._independent)].reshape(-1, piece.shape[2])

    def slabs(
        self, name: str, block: int | None = None, chosen: Mask | None = None
    ) -> Iterator[tuple[NDArray[np.intp], Mask, Array]]:
        """Some columns, the rows kept in all of them, and their values in those rows.

        Rows are the independent draws (those `chosen`), or all members in blocks of `block`.
        """
        rows = self.store.members if block else self.draws if chosen is None else int(chosen.sum())
        width, step = self.specs[name].width, max(_SLAB_VALUES // rows, 1)
        for first in range(0, width, step):
            slab, seen, filled = np.empty((rows, min(step, width - first))), 0, 0
            pieces = self.blocks(name, 1) if block else self.independent(name)
            for piece in pieces:
                part = piece.reshape(-1, width)[:, first : first + step]
                part = part if chosen is None else part[chosen[seen : seen + len(part)]]
                slab[filled : filled + len(part)] = part
                seen, filled = seen + len(piece), filled + len(part)
            sound: Any = np.isfinite(slab).reshape(-1, block or 1, slab.shape[1]).all(axis=1)
            alike: dict[bytes, list[int]] = {}
            for column, pattern in enumerate(np.packbits(sound, axis=0).T):
                alike.setdefault(pattern.tobytes(), []).append(column)
            for columns in alike.values():
                kept = sound[:, columns[0]].repeat(block or 1)
                values = slab if len(alike) == 1 and kept.all() else slab[np.ix_(kept, columns)]
                yield np.array(columns) + first, kept, values

    def inputs(self) -> tuple[list[str], Array]:
        """The parameters' independent draws, and the dummy's if one was asked for."""
        names = list(self.store.parameters)
        if not names:
            raise InputError(f"{self.method} needs varied parameters", file=self.store.path)
        columns = [np.concatenate(list(self.independent(name)))[:, 0] for name in names]
        if self.settings.dummy:
            names.append(self.dummy_name)
            columns.append(self.random().random(self.draws))
        return names, np.stack(columns, axis=1)

    @property
    def dummy_name(self) -> str:
        return "(dummy)" if "dummy" in self.store.parameters else "dummy"

    def random(self) -> np.random.Generator:
        """Seeded by the study, on a stream apart from any design's."""
        return np.random.default_rng([self.store.study.seed, _STREAM])

    def usable(
        self, name: str, columns: NDArray[np.intp], spread: Spread, total: int, unit: str
    ) -> Mask:
        """The columns that have indices; says why the others have none."""
        dropped = total - spread.kept
        biased = (dropped > max(self.settings.max_failed * total, 1)) | (
            spread.kept < min(total, 2)
        )
        if self.settings.max_failed == 0:
            biased |= dropped > 0
        for mask, refused in ((biased, True), (~biased & (dropped > 0), False)):
            if not mask.any():
                continue
            most = int(dropped[mask].max())
            count = f"{most:,} of {total:,} {unit}"
            if np.ptp(dropped[mask]) > 0:
                count = f"up to {count}"
            text = f"dropped {count} for a failed run or an undefined value"
            if refused:
                self._refusal = text = (
                    f"no indices, as {count} have a failed run or an undefined value, and the rest "
                    f"would give a biased result (max_failed allows "
                    f"{percent(self.settings.max_failed)}); narrow the ranges or mend the model"
                )
            self.remark(name, columns[mask], text)
        self._anything_left |= not biased.all()

        error = np.nan_to_num(self.store.solver_error(name)).reshape(-1)
        error = np.broadcast_to(error, self.specs[name].width)[columns]
        rounding = 2 * _ROUNDINGS * np.finfo(float).eps
        largest = np.maximum(np.abs(spread.low), np.abs(spread.high))
        constant = spread.high - spread.low <= rounding * largest
        constant |= spread.deviation <= CONSTANT_SPREAD * error
        text = "constant up to rounding or solver error, so the indices are undefined"
        self.remark(name, columns[constant & ~biased], text, caution=False)
        usable = ~biased & ~constant
        noisy = columns[usable & (spread.deviation < NOISY_SPREAD * error)]
        # The store's own check saw only the spread of a few members.
        if len(noisy) and not moved_outputs(self.store, [name]):
            text = f"solver error is a noticeable part of the spread; {SOLVER_REMEDY}"
            self.remark(name, noisy, text)
        return np.asarray(usable)

    def remark(
        self, about: str | OutputSpec, columns: Any, text: str, caution: bool = True
    ) -> None:
        """Note something about some columns of an output."""
        if len(columns):
            spec = self.specs[about] if isinstance(about, str) else about
            places = self._remarks.setdefault((text, caution), {})
            _, mask = places.setdefault(spec.name, (spec, np.zeros(spec.width, bool)))
            mask[columns] = True

    def note(self, text: str, caution: bool = True) -> None:
        """Note something about the analysis as a whole."""
        self._notes[text] = caution

    def note_exact_dummy(self) -> None:
        """For a method that changes one factor at a time."""
        if self.settings.dummy:
            text = f"{self.method} adds no dummy: a parameter with no effect gets exactly 0"
            self.note(text, caution=False)

    def notes(self) -> dict[str, bool]:
        """Each note, and whether it deserves a warning. Refuses if nothing could be analysed."""
        if self._refusal and not self._anything_left:
            raise Refused(f"{self.store.path}: {self.method}: {self._refusal}")
        remarks = {
            f"{', '.join(_in_words(spec, mask) for spec, mask in places.values())}: {text}": caution
            for (text, caution), places in self._remarks.items()
        }
        return dict.fromkeys(caveats_of(self.store, self.variables), True) | remarks | self._notes


def _in_words(spec: OutputSpec, columns: Mask) -> str:
    if columns.all():
        return spec.name
    if columns.sum() > 1:
        return f"{spec.name} at {columns.sum():,} of {spec.width:,} points"
    labels = (f"{dim} {labels[columns][0]}" for dim, labels in spec.column_labels().items())
    return f"{spec.name} at {', '.join(labels)}"

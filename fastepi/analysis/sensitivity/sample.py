"""A store as one method reads it: in pieces of bounded size, with unusable values set aside."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.schema import validate
from ...ensemble.stored import Store, StorePath, open_store
from ...errors import FastepiError, InputError, located, unknown
from ...study.spec import Study
from .indices import Layout
from .settings import Settings, percent

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_PIECE_VALUES = 2**20
_SLAB_VALUES = 2**23
# An output is constant if it varies by no more than this many roundings, or solver errors.
_ROUNDINGS = 16
_SOLVER_ERRORS = 2.5
_NOISY = 20

_ANY_SAMPLE = ("lhs", "sobol", "table", "grid")
_DESIGNS = {
    "sobol": ("sobol",),
    "morris": ("morris",),
    "efast": ("efast",),
    "prcc": _ANY_SAMPLE,
    "pawn": _ANY_SAMPLE,
    "delta": _ANY_SAMPLE,
    "uncertainty": (*_ANY_SAMPLE, "efast"),
}
_DESIGN_NAMES = {"lhs": "a Latin hypercube (lhs)", "efast": "an efast design"}


class Refused(FastepiError):
    """The store is sound, but cannot support this method."""


def design_kind(study: Study) -> str:
    return str(study._design.kind)


def check_design(method: str, kind: str) -> None:
    if kind == "single":
        raise InputError(f"{method} needs a study with [vary] and [design]; this one has neither")
    if kind not in _DESIGNS[method]:
        suited = ", ".join(name for name, kinds in _DESIGNS.items() if kind in kinds)
        raise InputError(
            f'{method} needs [design] kind = "{_DESIGNS[method][0]}", but this is '
            f"{_DESIGN_NAMES.get(kind, f'a {kind} design')}, which suits {suited}"
        )


def as_store(store: Store | StorePath) -> Store:
    if isinstance(store, Store):
        return store
    if not isinstance(store, str | PathLike):
        kind = type(store).__name__
        raise InputError(f"expected a store, which fastepi.run returns, or its path; got a {kind}")
    return open_store(store)


def opened(store: Store | StorePath, **given: Any) -> tuple[Store, Settings]:
    """The store, and its study's settings with those that were `given` in their place."""
    store = as_store(store)
    for key in ("methods", "outputs", "probabilities"):
        if isinstance(given.get(key), str):
            given[key] = [given[key]]
    given = {
        k: v.tolist() if hasattr(v, "tolist") else v for k, v in given.items() if v is not None
    }
    return store, validate(Settings, store.study._table("analysis") | given)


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
    def __init__(self, store: Store, method: str, settings: Settings) -> None:
        self.store, self.method, self.settings = store, method, settings
        self.kind = design_kind(store.study)
        with located(file=store.path):
            check_design(method, self.kind)
        store._require_complete()
        for name in settings.outputs or ():
            if name not in store.outputs:
                raise InputError(unknown("output", name, store.outputs), file=store.path)
        self.layouts = {
            n: Layout(n, store._spec(n).coords) for n in settings.outputs or store.outputs
        }
        # Of a Sobol block, only A and B are independent draws.
        self._stride = store.study._design.block if self.kind == "sobol" else 1
        self.draws = store.members // self._stride * min(self._stride, 2)
        self._remarks: dict[tuple[str, bool], dict[str, tuple[Layout, Mask]]] = {}
        self._epsilon: dict[str, float] = {}
        self._refusal, self._anything_left = "", False

    def step(self, width: int) -> int:
        """How many members to read at once."""
        chunk = self.store._chunk_members
        return chunk * max(_PIECE_VALUES // (chunk * width), 1)

    def is_independent(self, members: NDArray[Any]) -> Mask:
        return np.isin(members % self._stride, (0, self._stride - 1))

    def blocks(self, name: str, size: int) -> Iterator[Array]:
        """A variable in pieces of blocks x `size` members x columns."""
        store = self.store
        width = math.prod(store._spec(name).shape)
        step = self.step(width)
        piece, left = max(_PIECE_VALUES // (size * width), 1), np.empty((0, width))
        for start in range(0, store.members, step):
            values = store._read(name, start, min(start + step, store.members)).reshape(-1, width)
            self._epsilon[name] = float(np.finfo(values.dtype).eps)
            values = np.concatenate([left, values]) if len(left) else values
            whole = values[: len(values) // size * size].reshape(-1, size, width)
            left = values[len(whole) * size :].copy()
            for first in range(0, len(whole), piece):
                yield np.asarray(whole[first : first + piece], float)

    def independent(self, name: str) -> Iterator[Array]:
        """A variable's independent draws, in pieces of draws x columns."""
        for piece in self.blocks(name, self._stride):
            yield piece[:, [0, -1] if self._stride > 1 else [0]].reshape(-1, piece.shape[2])

    def slabs(
        self, name: str, block: int | None = None, chosen: Mask | None = None
    ) -> Iterator[tuple[NDArray[np.intp], Mask, Array]]:
        """Some columns, the rows kept in all of them, and their values in those rows.

        Rows are the independent draws (those `chosen`), or all members in blocks of `block`.
        """
        rows = self.store.members if block else self.draws if chosen is None else int(chosen.sum())
        width = self.layouts[name].width
        for first in range(0, width, step := max(_SLAB_VALUES // rows, 1)):
            slab, seen, filled = np.empty((rows, min(step, width - first))), 0, 0
            for piece in self.blocks(name, 1) if block else self.independent(name):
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
            names.append("(dummy)" if "dummy" in names else "dummy")
            columns.append(self.random().random(self.draws))
        return names, np.stack(columns, axis=1)

    def random(self) -> np.random.Generator:
        """Seeded by the study, on a stream apart from any design's."""
        return np.random.default_rng([self.store.study.seed, 0x5E75])

    def usable(
        self, name: str, columns: NDArray[np.intp], spread: Spread, total: int, unit: str
    ) -> Mask:
        """The columns that have indices; says why the others have none."""
        dropped = total - spread.kept
        biased = (dropped > max(self.settings.max_failed * total, 1)) | (spread.kept < 2)
        if self.settings.max_failed == 0:
            biased |= dropped > 0
        for mask, refused in ((biased, True), (~biased & (dropped > 0), False)):
            if not mask.any():
                continue
            most = int(dropped[mask].max())
            count = f"{'up to ' * int(np.ptp(dropped[mask]) > 0)}{most:,} of {total:,} {unit}"
            text = f"dropped {count} for a failed run or an undefined value"
            if refused:
                self._refusal = text = (
                    f"no indices, as {count} have a failed run or an undefined value, and the rest "
                    f"would give a biased result (max_failed allows "
                    f"{percent(self.settings.max_failed)}); narrow the ranges or mend the model"
                )
            self.remark(name, columns[mask], text)
        self._anything_left |= not biased.all()

        error = np.nan_to_num(self.store._solver_error(name)).reshape(-1)
        error = np.broadcast_to(error, self.layouts[name].width)[columns]
        rounding = max(2 * _ROUNDINGS * np.finfo(float).eps, 2 * self._epsilon[name])
        largest = np.maximum(np.abs(spread.low), np.abs(spread.high))
        constant = spread.high - spread.low <= rounding * largest
        constant |= spread.deviation <= _SOLVER_ERRORS * error
        text = "constant up to rounding or solver error, so the indices are undefined"
        self.remark(name, columns[constant & ~biased], text, caution=False)
        usable = ~biased & ~constant
        text = "solver error is a noticeable part of the spread; lower rtol in [solver]"
        self.remark(name, columns[usable & (spread.deviation < _NOISY * error)], text)
        return np.asarray(usable)

    def remark(self, about: str | Layout, columns: Any, text: str, caution: bool = True) -> None:
        """Note something about some columns of an output."""
        if len(columns):
            layout = self.layouts[about] if isinstance(about, str) else about
            places = self._remarks.setdefault((text, caution), {})
            _, mask = places.setdefault(layout.name, (layout, np.zeros(layout.width, bool)))
            mask[columns] = True

    def notes(self) -> dict[str, bool]:
        """Each note, and whether it deserves a warning. Refuses if nothing could be analysed."""
        if self._refusal and not self._anything_left:
            raise Refused(f"{self.store.path}: {self.method}: {self._refusal}")
        return {
            f"{', '.join(layout.place(mask) for layout, mask in places.values())}: {text}": caution
            for (text, caution), places in self._remarks.items()
        }

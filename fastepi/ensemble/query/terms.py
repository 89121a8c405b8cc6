"""Expressions in a store's variables, evaluated a chunk at a time."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, unknown
from ...expressions.graph import build, evaluate, replace, sym, symbols, walk
from ...expressions.parser import parse
from ...store.chunks import Record

if TYPE_CHECKING:
    from ..stored import Store

_LABEL = re.compile(r"""\s*"[^"]*"\s*|\s*'[^']*'\s*|[^,]+""")
_INDEXED = re.compile(r"([^\W\d]\w*)\s*\[([^\[\]]*)\]")


class Block:
    """The finished members of one chunk. A variable is read when it is first asked for."""

    def __init__(self, store: Store, record: Record) -> None:
        self._store, self._record = store, record
        self.start, self.length = record.chunk * store._chunk_members, record.members
        self._read: dict[str, NDArray[Any]] = {}

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name == "member":
            return np.arange(self.start, self.start + self.length)
        if name not in self._read:
            column = self._store._chunks.read(name, self._record.chunk, self._record)
            self._read[name] = column[: self.length]
        return self._read[name]


@dataclass(frozen=True)
class Term:
    """One number for each member."""

    name: str
    of: Callable[[Block], NDArray[Any]]
    dtype: str = "f8"


def listed(given: str | Sequence[str]) -> list[str]:
    """Text is split at the commas that stand outside brackets."""
    if not isinstance(given, str):
        return [str(item) for item in given]
    parts, depth = [""], 0
    for character in given:
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts if part.strip()]


class Vocabulary:
    """The names that a query can use."""

    def __init__(self, store: Store) -> None:
        self._store, self._variables = store, store._layout.variables

    def usual_columns(self) -> list[str]:
        """Everything but series."""
        return ["member", *(n for n, spec in self._variables.items() if "time" not in spec.dims)]

    def columns(self, text: str) -> list[Term]:
        """A variable with further dimensions gives a column for each of its cells."""
        text = unicodedata.normalize("NFC", text.strip())
        indexed = _INDEXED.fullmatch(text)
        name, labels = (indexed[1], _labels(indexed[2])) if indexed else (text, [])
        if name in self._variables and len(labels) < len(self._variables[name].dims):
            rest = list(self._variables[name].coords.values())[len(labels) :]
            return [self._cell(name, [*labels, *map(str, c)]) for c in itertools.product(*rest)]
        return [self.term(text)]

    def term(self, text: str) -> Term:
        if not isinstance(text, str):
            raise InputError(f"expected an expression as text, got {text!r}")
        text = unicodedata.normalize("NFC", text.strip())
        if text == "member" or text in self._variables:
            return self._named(text)
        indexed: dict[str, re.Match[str]] = {}

        def stand_in(match: re.Match[str]) -> str:
            # Of the same length where it can be, so that a message counts columns rightly.
            name = re.sub(r"\W", "_", match[0])
            while name in text or (name in indexed and indexed[name][0] != match[0]):
                name += "_"
            indexed[name] = match
            return name

        try:
            expr = parse(_INDEXED.sub(stand_in, text), calls=["finite"])
        except InputError as error:
            cause = error.cause
            for name in sorted(indexed, key=len, reverse=True):
                cause = cause.replace(name, indexed[name][0])
            raise InputError(cause) from None
        while call := next((part for part in walk([expr]) if part.op == "call"), None):
            if len(call.args) != 1:
                raise InputError(f"finite takes 1 argument, not {len(call.args)}")
            (expr,) = replace([expr], {call: build("abs", call.args[0]) < np.inf}, simplify=False)
        used = {
            name: self._indexed(indexed[name]) if name in indexed else self._named(name)
            for name in symbols(expr)
        }

        def compute(block: Block) -> NDArray[Any]:
            values = {name: np.asarray(term.of(block), float) for name, term in used.items()}
            return np.broadcast_to(evaluate([expr], values)[0], block.length)

        return Term(text, compute)

    def _indexed(self, match: re.Match[str]) -> Term:
        name, labels = match[1], _labels(match[2])
        whole = f"{name}[{','.join(labels)}]"
        if whole not in self._variables and name in self._variables:
            return self._cell(name, labels)
        return self._named(whole)

    def _named(self, name: str) -> Term:
        if name == "member":
            return Term(name, lambda block: block[name], "i8")
        if name in self._variables:
            return self._cell(name, [])
        if name in self._constants:
            return Term(name, lambda block: np.full(block.length, self._constants[name]))
        raise InputError(unknown("column", name, ["member", *self._variables]))

    def _cell(self, name: str, labels: list[str]) -> Term:
        coords = self._variables[name].coords
        if len(labels) != len(coords):
            example = ",".join(str(known[-1]) for known in coords.values())
            raise InputError(
                f"{name!r} has a value for each {' and '.join(coords)}; "
                f"choose one, as in {name}[{example}]"
                if coords
                else f"{name!r} is a single number, and takes no [...]"
            )
        index: Any = (slice(None), *map(self._position, coords, labels))
        title = f"{name}[{','.join(labels)}]" if labels else name
        return Term(title, lambda block: block[name][index], "u1" if name == "status" else "f8")

    def _position(self, dim: str, label: str) -> int:
        known = self._positions[dim]
        if label not in known and dim == "time":
            raise InputError(f"the store has days 0 to {len(known) - 1}, and no day {label}")
        if label not in known:
            raise InputError(unknown(dim, label, known))
        return known[label]

    @cached_property
    def _positions(self) -> dict[str, dict[str, int]]:
        dimensions = self._store._layout.dimensions.items()
        return {dim: {str(label): i for i, label in enumerate(known)} for dim, known in dimensions}

    @cached_property
    def _constants(self) -> dict[str, float]:
        """The parameters that all members share."""
        model, varied = self._store.study.model, self._store.parameters
        model = model._varying(varied)
        return {
            name: value
            for name, value in model.parameters.items()
            if set(symbols(*model._expand(sym(name)))).isdisjoint(varied)
        }


def _labels(text: str) -> list[str]:
    """A label that has a comma in it goes in quotes."""
    return [label.strip().strip("'\"") for label in _LABEL.findall(text)]

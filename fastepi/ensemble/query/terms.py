"""Expressions in a store's variables, for queries and probabilities, a chunk at a time."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, Mask
from ...errors import InputError, unknown
from ...expressions.graph import Expr, build, evaluate, replace, sym, symbols, walk
from ...expressions.parser import parse
from ...model.strata.dimensions import element_name
from ...outputs.spec import Cell, Coords, OutputSpec
from ...store.chunks import Record
from ...store.layout import STATUS, Layout
from ...store.reader import StoreReader
from ...study.spec import StudySpec

_LABEL = re.compile(r"""\s*"[^"]*"\s*|\s*'[^']*'\s*|[^,]+""")
_INDEXED = re.compile(r"([^\W\d]\w*)\s*\[([^\[\]]*)\]")


class ChunkColumns:
    """The finished members of one chunk. A variable is read when it is first asked for."""

    def __init__(self, store: StoreReader, record: Record) -> None:
        self._store, self._record = store, record
        self.start, self.length = record.chunk * store.chunk_members, record.members
        self._read: dict[str, NDArray[Any]] = {}

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name == "member":
            return np.arange(self.start, self.start + self.length)
        if name not in self._read:
            column = self._store.chunks.read(name, self._record.chunk, self._record)
            self._read[name] = column[: self.length]
        return self._read[name]


@dataclass(frozen=True)
class Term:
    """A value for each member: one number, or an array over `coords`."""

    name: str
    of: Callable[[ChunkColumns], NDArray[Any]]
    dtype: str = "f8"
    coords: Coords = field(default_factory=dict)
    variables: frozenset[str] = frozenset()  # of the store, that it reads


@dataclass(frozen=True)
class Expression:
    """What a user wrote, with the term that each of its names stands for."""

    text: str
    expr: Expr
    terms: Mapping[str, Term]
    # Names that stand only in finite(), which is defined where they are not.
    tested: Collection[str]

    @cached_property
    def spec(self) -> OutputSpec:
        """It ranges over every dimension that its terms leave open."""
        coords: dict[str, Sequence[Any]] = {}
        for name in sorted(self.terms, key=lambda name: (-len(self.terms[name].coords), name)):
            coords |= self.terms[name].coords
        return OutputSpec(self.text, coords)

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(name for term in self.terms.values() for name in term.variables)

    def of(self, chunk: ChunkColumns) -> Array:
        values = {name: self._aligned(term, chunk) for name, term in self.terms.items()}
        return np.broadcast_to(evaluate([self.expr], values)[0], (chunk.length, *self.spec.shape))

    def is_known(self, chunk: ChunkColumns) -> Mask:
        """Where the member succeeded, and nothing that the value rests on is NaN."""
        known = (chunk[STATUS] == 0).reshape(-1, *(1 for _ in self.spec.dims))
        for name, term in self.terms.items():
            if name not in self.tested:
                known = known & ~np.isnan(self._aligned(term, chunk))
        return np.broadcast_to(known, (chunk.length, *self.spec.shape))

    def _aligned(self, term: Term, chunk: ChunkColumns) -> Array:
        """A term's values with an axis for each of the expression's dimensions."""
        dims, own = self.spec.dims, list(term.coords)
        order = (1 + own.index(dim) for dim in dims if dim in own)
        lacking = [1 + place for place, dim in enumerate(dims) if dim not in own]
        return np.expand_dims(np.asarray(term.of(chunk), float).transpose(0, *order), lacking)


MEMBER = Term("member", lambda chunk: chunk["member"], "i8")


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
    """The names in a study's store: its variables, `member`, and the parameters that are fixed.

    `study` is asked for only if a name is none of the variables.
    """

    def __init__(self, layout: Layout, study: Callable[[], StudySpec]) -> None:
        self._layout, self._variables, self._study = layout, layout.variables, study

    def usual_columns(self) -> list[str]:
        """Everything but series."""
        return ["member", *(name for name, spec in self._variables.items() if not spec.is_series)]

    def columns(self, text: str) -> list[Term]:
        """A variable with further dimensions gives a column for each of its cells."""
        text = unicodedata.normalize("NFC", text.strip())
        name, labels = _name_and_labels(text)
        if (spec := self._variables.get(name)) and len(labels) < len(spec.dims):
            chosen = spec.cell(dict(zip(spec.dims, labels, strict=False))).places
            return [
                _term_of(Cell(spec, {**chosen, **rest.places})) for rest in spec.cells(whole=chosen)
            ]
        return [self.term(text)]

    def term(self, text: str) -> Term:
        """One number for each member."""
        if not isinstance(text, str):
            raise InputError(f"expected an expression as text, got {text!r}")
        text = unicodedata.normalize("NFC", text.strip())
        if text == "member" or text in self._variables:
            return self._named(text, [], one_number=True)
        expression = self.expression(text, one_number=True)
        return Term(text, expression.of, variables=expression.variables)

    def expression(self, text: str, one_number: bool = False) -> Expression:
        """Unless `one_number`, a name may leave its dimensions open, or give only its strata."""
        expr = written = parse(text, calls=["finite"], free_labels=True)
        while call := next((part for part in walk([expr]) if part.op == "call"), None):
            if len(call.args) != 1:
                raise InputError(f"finite takes 1 argument, not {len(call.args)}")
            (expr,) = replace([expr], {call: build("abs", call.args[0]) < np.inf}, simplify=False)
        terms = {
            symbol: self._named(*_name_and_labels(symbol), one_number) for symbol in symbols(expr)
        }
        bare = {
            part.value for part in walk([written], lambda f: f.op == "call") if part.op == "sym"
        }
        return Expression(text, expr, terms, terms.keys() - bare)

    def _named(self, name: str, labels: list[str], one_number: bool) -> Term:
        whole = element_name(name, labels)
        if whole == "member":
            return MEMBER
        if whole in self._variables:
            return _term_of(_cell(self._variables[whole], [], one_number))
        if name in self._variables:
            return _term_of(_cell(self._variables[name], labels, one_number))
        if whole in self._constants:
            return Term(whole, lambda chunk: np.full(chunk.length, self._constants[whole]))
        raise InputError(
            unknown("column" if one_number else "name", whole, ["member", *self._variables])
        )

    @cached_property
    def _constants(self) -> dict[str, float]:
        """The parameters that all members share."""
        varied = self._layout.parameters
        model = self._study().model.varying(varied)
        return {
            name: value
            for name, value in model.parameters.items()
            if set(symbols(*model.expand(sym(name)))).isdisjoint(varied)
        }


def _cell(spec: OutputSpec, labels: list[str], one_number: bool) -> Cell:
    choices = [spec.dims] if one_number else [spec.dims, spec.strata, ()]
    for dims in choices:
        if len(labels) == len(dims):
            return spec.cell(dict(zip(dims, labels, strict=True)))
    if not spec.dims:
        raise InputError(f"{spec.name!r} is a single number, and takes no [...]")
    example = Cell(spec, dict.fromkeys(spec.dims, -1)).name
    raise InputError(
        f"{spec.name!r} has a value for each {' and '.join(spec.dims)}; choose one, as in {example}"
    )


def _term_of(cell: Cell) -> Term:
    name = cell.output.name
    dtype = "u1" if name == STATUS else "f8"
    return Term(
        cell.name, lambda chunk: cell.of(chunk[name]), dtype, cell.coords, frozenset([name])
    )


def _name_and_labels(text: str) -> tuple[str, list[str]]:
    """The parts of `name[a, b]`. A label that has a comma in it goes in quotes."""
    if not (indexed := _INDEXED.fullmatch(text)):
        return text, []
    return indexed[1], [label.strip().strip("'\"") for label in _LABEL.findall(indexed[2])]

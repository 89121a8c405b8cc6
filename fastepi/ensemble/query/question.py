"""A question to a store."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import USUAL_QUANTILES
from ...common.tables import write_table
from ...errors import InputError, located, unknown, warn
from ..caveats import warn_of_caveats
from ..stored import StoredEnsemble
from . import summaries
from .selection import Selection
from .summaries import Bins
from .terms import MEMBER, Term, Vocabulary, listed

if TYPE_CHECKING:
    import pandas as pd


Names = str | Sequence[str]


class StoreQuery:
    """Some of a store's members and columns, read only when a method needs them."""

    def __init__(
        self,
        store: StoredEnsemble,
        where: str | None,
        columns: Names | None,
        sort: str | None,
        descending: bool,
        limit: int | None,
        top: int | None,
    ) -> None:
        self.store, self._vocabulary = store, Vocabulary(store.layout, lambda: store.study)
        self.asked = {"where": where, "columns": columns, "sort": sort}
        for place, count in (("limit", limit), ("top", top)):
            if count is not None and not (isinstance(count, int | np.integer) and count >= 0):
                raise InputError(f"expected a whole number from 0, got {count!r}", place)
        if sort is None and (descending or top is not None):
            raise InputError("say what to sort by", "descending" if descending else "top")
        if top is not None and limit is not None:
            raise InputError("give this or a limit, not both", "top")
        with located("where", store.path):
            condition = None if where is None else self._vocabulary.term(where)
        with located("sort", store.path):
            key = None if sort is None else self._vocabulary.term(sort)
        self._choosing = [term for term in (condition, key) if term]
        if key and (descending or top is not None):
            key = _negated(key)
        self._selection = Selection(store, condition, key, limit if top is None else top)
        self._terms = self._columns(
            self._vocabulary.usual_columns() if columns is None else columns
        )
        if store.completed < store.members:
            warn(
                f"{store.path} is unfinished: this query covers the {store.completed:,} of "
                f"{store.members:,} members ({store.completed / store.members:.1%}) that have run"
            )

    def count(self) -> int:
        """How many members match."""
        self._warn([])
        return self._selection.count()

    def to_pandas(self) -> pd.DataFrame:
        """The columns, indexed by the members' numbers."""
        import pandas as pd

        terms = [term for term in self._terms if term.name != "member" or self.asked["columns"]]
        self._warn(terms)
        members, *columns = self._selection.ordered([MEMBER, *terms])
        named = {term.name: column for term, column in zip(terms, columns, strict=True)}
        index = pd.Index(members, name=None if "member" in named else "member")
        return pd.DataFrame(named, index, copy=False)

    def summary(
        self,
        by: Names | None = None,
        bins: Bins | Mapping[str, Bins] = None,
        quantiles: Sequence[float] = USUAL_QUANTILES,
    ) -> pd.DataFrame:
        with located("by", self.store.path):
            keys = [self._vocabulary.term(text) for text in listed(by or [])]
        if bins is not None and not keys:
            raise InputError("say what to group by", "bins")
        each = bins if isinstance(bins, Mapping) else {key.name: bins for key in keys}
        names = [key.name for key in keys]
        for name in each:
            if name not in names:
                raise InputError(unknown("group", name, names), "bins")
        terms = self._terms
        if self.asked["columns"] is None:
            terms = [term for term in terms if term.name not in ("member", "status")]
        groups = [(key, each.get(key.name)) for key in keys]
        self._warn([*terms, *keys])
        return summaries.summarise(self._selection, terms, groups, quantiles)

    def bands(self, series: str, quantiles: Sequence[float] = USUAL_QUANTILES) -> pd.DataFrame:
        """The statistics of `summary` for a stored series, day by day."""
        self._warn([], series)
        return summaries.bands(self._selection, series, quantiles)

    def _warn(self, terms: Iterable[Term], *names: str) -> None:
        """Of the caveats on all that an answer rests on."""
        read = (name for term in [*self._choosing, *terms] for name in term.variables)
        warn_of_caveats(self.store, [*read, *names])

    def _columns(self, texts: Names) -> list[Term]:
        with located("columns", self.store.path):
            terms = {t.name: t for text in listed(texts) for t in self._vocabulary.columns(text)}
            if not terms:
                raise InputError("name at least one column")
        return list(terms.values())

    def members(self) -> NDArray[np.intp]:
        return self._selection.ordered([MEMBER])[0]

    def write(self, path: str | PathLike[str] | None) -> None:
        def batches() -> Iterator[list[NDArray[Any]]]:
            yield from self._selection.batches(self._terms)
            yield [np.empty(0, term.dtype) for term in self._terms]

        self._warn(self._terms)
        write_table([term.name for term in self._terms], batches(), path)


def _negated(term: Term) -> Term:
    return Term(term.name, lambda chunk: -np.asarray(term.of(chunk), float))

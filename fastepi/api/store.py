"""Stored ensembles, and queries on them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import USUAL_QUANTILES
from ..ensemble.query.question import Names, StoreQuery
from ..ensemble.query.resimulation import Resimulation, member_numbers
from ..ensemble.query.summaries import Bins
from ..ensemble.stored import StoredEnsemble
from ..errors import InputError
from ..outputs.in_memory import Wanted
from ..store.reader import StorePath
from .front import Front, Shown, attach, inner, wrap
from .study import Study

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Query(Front[StoreQuery]):
    """Some of a store's members and columns; see `Store.query`.

    No member is read until a method is called, and then only the variables that it needs.
    """

    def count(self) -> int:
        """How many members match."""
        return inner(self).count()

    def to_pandas(self) -> pd.DataFrame:
        """The columns, indexed by the members' numbers."""
        return inner(self).to_pandas()

    def summary(
        self,
        by: Names | None = None,
        bins: Bins | Mapping[str, Bins] = None,
        quantiles: Sequence[float] = USUAL_QUANTILES,
    ) -> pd.DataFrame:
        """Count, mean, standard deviation and quantiles of each column's finite values.

        `by` groups members by the values of one or more expressions. `bins` first cuts those into
        that many equal ranges, or at those edges; a mapping gives bins for only some of `by`.
        """
        return inner(self).summary(by, bins, quantiles)

    def bands(self, series: str, quantiles: Sequence[float] = USUAL_QUANTILES) -> pd.DataFrame:
        """The statistics of `summary` for a stored series, day by day."""
        return inner(self).bands(series, quantiles)

    def export(self, path: str | PathLike[str]) -> None:
        """Write the columns to a .csv or .parquet file."""
        inner(self).write(path)

    def simulate(self, outputs: Wanted = None, *, days: int | None = None) -> xr.Dataset:
        """Run these members again, as `Store.simulate` does."""
        query = inner(self)
        return Resimulation(query.store, outputs, days).dataset(query.members())

    def __repr__(self) -> str:
        query = inner(self)
        asked = "".join(f", {key}={value!r}" for key, value in query.asked.items() if value)
        return f"<Query of {query.store.path}{asked}>"


class Store(Front[StoredEnsemble]):
    """A study's members and outputs, read lazily and checked against their checksums.

    It shows the members that were finished when it was first read; open it again to see more.
    """

    path = Shown[str]("As it was given.")
    members = Shown[int]("How many the design has, finished or not.")
    completed = Shown[int]("How many members have been run, with success or not.")
    parameters = Shown[list[str]]("The varied parameters and initial states.")
    outputs = Shown[list[str]]("The names of the outputs.")
    dataset = Shown["xr.Dataset"](
        "Every variable, lazily. Unlike in `xarray.open_zarr`, a missing chunk is an error."
    )
    failures = Shown["pd.DataFrame"](
        "A row for each way in which members failed: how many; the first's cause and values."
    )

    def __init__(self, path: StorePath) -> None:
        attach(self, StoredEnsemble.open(path))

    @cached_property
    def study(self) -> Study:
        """The study, rebuilt from the store alone."""
        return wrap(Study, inner(self).study)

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
        return wrap(Query, StoreQuery(inner(self), where, columns, sort, descending, limit, top))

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
        runs = Resimulation(inner(self), outputs, days).dataset(
            member_numbers(members, self.members)
        )
        return runs if np.ndim(members) else runs.isel(member=0)

    def __repr__(self) -> str:
        return f"<Store {self.path}: {self.members:,} members; {', '.join(self.outputs)}>"


def open_store(path: StorePath) -> Store:
    """Open a store, by path or URL, for reading. It may be unfinished."""
    return Store(path)


def ensemble_of(store: Store | StorePath) -> StoredEnsemble:
    if isinstance(store, Store):
        return inner(store)
    if not isinstance(store, str | PathLike):
        kind = type(store).__name__
        raise InputError(f"expected a store, which fastepi.run returns, or its path; got a {kind}")
    return StoredEnsemble.open(store)

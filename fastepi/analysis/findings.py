"""What every analysis finds. Users get it through a public front, and reports read it directly."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

    from ..ensemble.stored import StoredEnsemble


class Findings(ABC):
    # What a reader must know to use the numbers: members dropped, estimates on a bound ...
    notes: Sequence[str] = ()
    methods: Sequence[str] = ()  # sentences for the report's Methods
    store: StoredEnsemble | None = None  # the ensemble that the numbers rest on, if there is one

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The main numbers."""

    def to_json(self) -> Any:
        """Plain lists and dictionaries; an undefined number is None."""
        return jsonable(self.table.to_dict("records"))

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        """The titled tables that a command prints."""
        return [("", self.table)]


def jsonable(value: Any) -> Any:
    """`value` in JSON's own types, with None for every number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)

"""What every analysis returns."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Result(ABC):
    """A table, a JSON form and figures."""

    # The module in `fastepi.report.sections` whose `sections(result)` presents this result.
    _section: ClassVar[str]
    # What a reader must know to use the numbers: members dropped, estimates on a bound ...
    notes: Sequence[str] = ()

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The main numbers."""

    def to_json(self) -> Any:
        """Plain lists and dictionaries; an undefined number is None."""
        return jsonable(self.table.to_dict("records"))

    def plot(self, name: str | None = None) -> Figure:
        """The main figure, or the one of the report's figures with this name."""
        plots = {plot.name: plot for section in self._sections() for plot in section.plots}
        if not plots:
            raise InputError("this result has nothing to draw")
        if name is not None and name not in plots:
            raise InputError(unknown("figure", name, plots))
        figure: Figure = plots[name or next(iter(plots))].figure()
        return figure

    def _sections(self) -> list[Any]:
        # The one call upwards in the layers, by name, so that analyses import no drawing code.
        return list(import_module(f"fastepi.report.sections.{self._section}").sections(self))

    def _printed(self) -> list[tuple[str, pd.DataFrame]]:
        """The titled tables that a command prints."""
        return [("", self.table)]

    def __repr__(self) -> str:
        parts = [
            f"{title}\n{table.to_string(index=False)}".strip("\n")
            for title, table in self._printed()
        ]
        return "\n\n".join([*parts, *self.notes])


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

"""Every admissible equilibrium of a model, with its stability."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...errors import located
from ...expressions.graph import const
from ...model.core import ModelCore
from ...steady.caveats import time_notes
from ...steady.field import COMPILED_UNKNOWNS, Inputs
from ...steady.search import EquilibriumSearch, are_zero, real_signs
from ..findings import Findings, jsonable
from .keys import AtOneTime, argument_keys

if TYPE_CHECKING:
    import pandas as pd

_STARTS, _STARTS_IF_LARGE = 360, 8  # of Newton's method
_MOST_NAMED = 12  # states in a note


@dataclass(frozen=True)
class Equilibrium:
    kind: str  # "disease-free", "endemic", or "equilibrium" in a model with no infection flow
    state: dict[str, float]
    eigenvalues: NDArray[np.complex128]  # by falling real part, without those of conserved totals
    stability: str  # "stable", "unstable", or "neutral" if the eigenvalues cannot tell

    @property
    def stable(self) -> bool:
        return self.stability == "stable"


def search_notes(search: EquilibriumSearch, time: float) -> list[str]:
    notes = time_notes(search.inputs, const(time))
    if search.counters:
        notes.append(
            f"left out, as they only accumulate: {', '.join(search.counters[:_MOST_NAMED])}"
        )
    count = int((np.count_nonzero(search.system.laws, axis=1) > 1).sum())
    if count:
        totals = "a total that is" if count == 1 else f"{count} totals that are"
        notes.append(f"the model has {totals} conserved, and held at the initial size")
    return notes


class EquilibriumFindings(Findings):
    """A sequence of `Equilibrium`, from the least infection to the most."""

    methods = ("Stability is that of the eigenvalues of the exact Jacobian.",)

    def __init__(self, model: ModelCore, time: float) -> None:
        search = EquilibriumSearch(Inputs(model), const(time))
        row = search.inputs.own_row
        is_small = len(search.states) <= COMPILED_UNKNOWNS
        found = search(row, starts=_STARTS if is_small else _STARTS_IF_LARGE)
        points, endemic = found.points[found.exists], found.endemic[found.exists]
        spectra = search.eigenvalues(points, np.repeat(row, len(points), axis=0))
        self.found = []
        for point, is_endemic, values in zip(points, endemic, spectra, strict=True):
            values = values[np.lexsort((-values.imag, -values.real))]
            lead = real_signs(values).max(initial=-1)
            kind = "endemic" if is_endemic else "disease-free"
            state = dict(zip(search.states, point.tolist(), strict=True))
            stability = "unstable" if lead > 0 else "stable" if lead < 0 else "neutral"
            self.found.append(
                Equilibrium(kind if search.ngm else "equilibrium", state, values, stability)
            )
        notes = search_notes(search, time)
        if not self.found:
            notes.append("no equilibrium was found; the model may never come to rest")
        elif not found.complete[0]:
            notes.append("the count of stable and unstable directions suggests one was missed")
        if are_zero(spectra).any():
            notes.append(
                "an eigenvalue is 0: that equilibrium is one of a continuum, as in an epidemic "
                "without births, or is at a bifurcation"
            )
        self.notes = notes

    @cached_property
    def _summary(self) -> pd.DataFrame:
        import pandas as pd

        rows = []
        for number, one in enumerate(self.found, 1):
            lead = one.eigenvalues[0] if len(one.eigenvalues) else complex(np.nan)
            period = 2 * np.pi / abs(lead.imag) if lead.imag else np.nan
            rows.append((number, one.kind, one.stability, lead.real, period))
        return pd.DataFrame(rows, columns=["number", "kind", "stability", "growth_rate", "period"])

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row each: the leading eigenvalue as a growth rate and a period, then the states."""
        import pandas as pd

        return pd.concat([self._summary, pd.DataFrame([one.state for one in self.found])], axis=1)

    def to_json(self) -> Any:
        entries = [
            {"kind": one.kind, "stable": one.stable, "stability": one.stability, "state": one.state}
            | {"eigenvalues": [[value.real, value.imag] for value in one.eigenvalues]}
            for one in self.found
        ]
        return jsonable({"equilibria": entries})

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        import pandas as pd

        columns = {str(number): one.state for number, one in enumerate(self.found, 1)}
        states = pd.DataFrame(columns).rename_axis("state").reset_index()
        summary = self._summary.astype({"period": object})
        summary.loc[summary.period.isna(), "period"] = None
        tables = [("Equilibria", summary)]
        if self.found:
            tables.append(("States", states))
        return tables


def find_equilibria(model: ModelCore, time: float) -> EquilibriumFindings:
    """From the arguments of a call or a command."""
    keys = argument_keys(AtOneTime, {"time": time})
    with located(file=model.file):
        return EquilibriumFindings(model, keys.time)

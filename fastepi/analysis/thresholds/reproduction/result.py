"""R0 and what follows from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .... import limits
from ....common.schema import Bounds, Schema, validate
from ....errors import InputError
from ....expressions.graph import Expr, total
from ....steady.caveats import r0_notes
from ....steady.field import VectorField
from ...findings import Findings, jsonable
from .context import R0Context
from .critical import critical_values, nearest_point
from .elasticities import eigenvectors, elasticities

if TYPE_CHECKING:
    import pandas as pd

    from .formula import Formula

_PRINTED_ROWS = 40
_FORMULA_STATES = 40
_LEAST_PART = 1e-15  # of R0; a smaller part is rounding
_TIED_DECIMALS = 9  # elasticities that agree this far keep the model's order


class _Range(Schema):
    bounds: Bounds | None = None


class ReproductionFindings(Findings):
    """`value` is R0, `state` is where it was taken, and `infected` lists the infected states."""

    methods = ("R0 is the spectral radius of the next-generation matrix, from exact derivatives.",)

    def __init__(self, context: R0Context) -> None:
        self.context = context
        self._ngm = ngm = context.next_generation()
        ngm.require_defined()
        row = ngm.inputs.own_row
        self._point = ngm.state(row)
        self._new, self._removal = (m[0] for m in ngm.matrices(self._point, row)[:2])
        self.value = float(ngm(row)[0])
        self.infected = list(ngm.infected)
        state = dict(zip(ngm.states, self._point[0].tolist(), strict=True))
        self.state = {name: state[name] for name in context.model.states}
        self._critical: dict[str, list[float]] = {}
        self._nearest: dict[str, float] = {}
        self.effective_by_day: pd.Series | None = None
        self._remarks: list[str] = []
        self._vectors = eigenvectors(self._new, self._removal)
        if self._vectors is None and self.value > 0:
            self._note("separate cycles of infection tie, so R0 has no parts or elasticities")

    def _note(self, note: str) -> None:
        self._remarks.append(note)

    @cached_property
    def notes(self) -> list[str]:  # type: ignore[override]
        notes = [*r0_notes(self._ngm, self._ngm.inputs.own_row), *self._remarks]
        if self._formula and self._formula.is_local:
            notes.append("the formula keeps each switch, or rate of 0, as it is at these values")
        return notes

    @cached_property
    def _formula(self) -> Formula | None:
        if len(self.state) > _FORMULA_STATES:
            return None
        from .formula import formula

        return formula(self.context, self.value)

    @property
    def formula(self) -> str | None:
        """R0 in the model's parameters; None if it has no closed form of a readable size."""
        return self._formula.text if self._formula else None

    @property
    def latex(self) -> str | None:
        return self._formula.latex if self._formula else None

    @cached_property
    def elasticities(self) -> dict[str, float]:
        """The relative change in R0 per relative change in each parameter."""
        return elasticities(self.context, self.value)

    @cached_property
    def matrix(self) -> pd.DataFrame:
        """New infections in each row's state, caused by one that starts in each column's."""
        import pandas as pd

        matrix = np.linalg.solve(self._removal.T, self._new.T).T + 0.0  # turns -0.0 into 0.0
        return pd.DataFrame(matrix, self.infected, self.infected)

    @cached_property
    def parts(self) -> pd.DataFrame:
        """R0 split by infection flow and by the state that infects. The parts add up to it.

        R0 = u F w, and F is a sum over flows, so a part is one flow's term for one entry of w.
        """
        import pandas as pd

        ngm, rows = self._ngm, []
        if self._vectors is not None:
            (u, w), infection = self._vectors, ngm.infection
            worth: dict[str, list[Expr]] = {flow: [] for flow in infection.rates}
            for weight, state in zip(u, self.infected, strict=True):
                for flow, gain in infection.gains(state).items():
                    worth[flow].append(float(weight) * gain * infection.rates[flow])
            exprs = ngm.frozen([total(terms) for terms in worth.values()])
            field = VectorField(exprs, ngm.states, ngm.inputs, len(self.infected))
            parts = field(self._point, ngm.inputs.own_row)[1][0] * w
            rows = [
                (list(worth)[i], self.infected[j], parts[i, j], parts[i, j] / self.value)
                for i, j in zip(*np.nonzero(np.abs(parts) > _LEAST_PART * self.value), strict=True)
            ]
        return pd.DataFrame(rows, columns=["flow", "infectious", "value", "share"])

    def critical(self, name: str, bounds: tuple[float, float] | None = None) -> float:
        """The value of a parameter at which R0 is 1: the nearest of several, or NaN if none."""
        checked = validate(_Range, {"bounds": bounds}).bounds
        return self._closest(name, critical_values(self.context, name, checked))

    def nearest(self, names: Sequence[str], *, relative: bool = False) -> dict[str, float]:
        """The nearest values of several parameters at which R0 is 1; NaN if none is found.

        Distance is Euclidean in their own units or, if `relative`, in their relative changes.
        """
        names = [names] if isinstance(names, str) else list(names)
        if not names:
            raise InputError("name at least one parameter")
        return nearest_point(self.context, names, relative) or dict.fromkeys(names, math.nan)

    def effective(self, days: int) -> pd.Series:
        """The effective number on days 0 to `days` of a run from the model's initial state."""
        import pandas as pd

        from .effective import effective_numbers

        if not (isinstance(days, int | np.integer) and 1 <= days <= limits.DAYS):
            raise InputError(f"days must be a whole number from 1 to {limits.DAYS:,}, not {days!r}")
        numbers = effective_numbers(self._ngm.infection, int(days))
        return pd.Series(numbers, pd.RangeIndex(days + 1, name="time"), name="effective")

    def _present(self, name: str) -> float:
        return self.context.model.numbers[name]

    def _closest(self, name: str, roots: list[float]) -> float:
        return min(roots, key=lambda x: abs(x - self._present(name)), default=math.nan)

    def add_critical(self, name: str, bounds: tuple[float, float] | None) -> None:
        roots = self._critical[name] = critical_values(self.context, name, bounds)
        low, high = self.context.model.ranges.get(name, (-math.inf, math.inf))
        if not roots:
            span = f"from {bounds[0]:g} to {bounds[1]:g}" if bounds else "with its present sign"
            self._note(f"no value of {name} {span} brings R0 to 1")
        elif len(roots) > 1:
            self._note(f"R0 is 1 at {name} = {', '.join(f'{x:.6g}' for x in roots)}")
        elif not low <= roots[0] <= high:
            self._note(f"the critical {name} is outside its range, {low:g} to {high:g}")

    def add_nearest(self, names: Sequence[str], relative: bool) -> None:
        self._nearest = self.nearest(names, relative=relative)
        if any(map(math.isnan, self._nearest.values())):
            self._note(f"no values of {', '.join(names)} were found that bring R0 to 1")

    @cached_property
    def table(self) -> pd.DataFrame:
        """Each parameter's value and elasticity, the most influential first."""
        import pandas as pd

        ranked = sorted(
            self.elasticities.items(), key=lambda item: -round(abs(item[1]), _TIED_DECIMALS)
        )
        rows = [(name, self._present(name), elasticity) for name, elasticity in ranked]
        return pd.DataFrame(rows, columns=["parameter", "value", "elasticity"])

    def to_json(self) -> Any:
        plain = {
            "R0": self.value, "elasticities": self.elasticities, "formula": self.formula,
            "latex": self.latex, "infected": self.infected, "state": self.state,
            "time": self.context.time, "parts": self.parts.to_dict("records"),
        }  # fmt: skip
        asked = {
            "critical": {name: self._closest(name, x) for name, x in self._critical.items()},
            "nearest": self._nearest,
            "effective": [] if self.effective_by_day is None else self.effective_by_day.tolist(),
        }
        return jsonable(plain | {key: value for key, value in asked.items() if value})

    def titled_tables(self) -> dict[str, tuple[str, pd.DataFrame]]:
        import pandas as pd

        held = [(name, value) for name, value in self.state.items() if value]
        kind = "Stated state" if self.context.at else "Disease-free state"
        critical = [(n, self._present(n), self._closest(n, x)) for n, x in self._critical.items()]
        nearest = [(name, self._present(name), x) for name, x in self._nearest.items()]
        tables = {
            "state": (f"{kind} (others are 0)", pd.DataFrame(held, columns=["state", "value"])),
            "parts": ("Parts by route", self.parts),
            "elasticities": ("Elasticities (others are 0)", self.table[self.table.elasticity != 0]),
            "critical": (
                "Where R0 = 1, changing one parameter",
                pd.DataFrame(critical, columns=["parameter", "value", "critical"]),
            ),
            "nearest": (
                "The nearest point of R0 = 1",
                pd.DataFrame(nearest, columns=["parameter", "value", "nearest"]),
            ),
        }
        numbers = self.effective_by_day
        if numbers is not None:
            above = (numbers > 1).to_numpy()
            days = sorted({0, len(above) - 1, *(np.flatnonzero(above[1:] != above[:-1]) + 1)})
            title = "Effective number at the ends, and on each day after it crosses 1"
            tables["crossings"] = (title, numbers.iloc[days].reset_index())
        return {name: entry for name, entry in tables.items() if len(entry[1])}

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        printed = []
        for name, (title, frame) in self.titled_tables().items():
            if len(frame) > _PRINTED_ROWS:
                title += f", {_PRINTED_ROWS} of {len(frame):,} rows"
                frame = frame.nlargest(_PRINTED_ROWS, "value") if name == "parts" else frame
            printed.append((title, frame.head(_PRINTED_ROWS)))
        heading = f"R0 = {self.value:.8g}" + (f"\n   = {self.formula}" if self.formula else "")
        title, frame = printed[0] if printed else ("", self.table)
        return [(f"{heading}\n\n{title}", frame), *printed[1:]]

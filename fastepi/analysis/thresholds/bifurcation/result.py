"""A bifurcation diagram as numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ....common.arrays import Array, Mask
from ....errors import located
from ....expressions.graph import Expr, const, sym, total
from ....expressions.parser import parse
from ....model.core import ModelCore
from ....steady.arguments import at_equilibrium
from ....steady.field import Inputs
from ....steady.search import EquilibriumSearch
from ...findings import Findings, jsonable
from ..equilibria import search_notes
from .diagram import Diagram, SpecialPoint
from .normal_forms import Hopf, Transcritical

if TYPE_CHECKING:
    import pandas as pd

_MOST_NAMED = 5  # states in a label, or values in a note


@dataclass(frozen=True)
class Point:
    kind: str  # "transcritical", "fold", "hopf" or "border"
    value: float
    r0: float
    state: dict[str, float]
    direction: str | None = None  # of a transcritical point: "forward" or "backward"
    a: float | None = None  # and its centre-manifold coefficients
    b: float | None = None
    criticality: str | None = None  # of a Hopf point: "subcritical" or "supercritical"
    lyapunov: float | None = None  # its first Lyapunov coefficient
    period: float | None = None  # and the period of the cycles born there, in days


@dataclass(frozen=True)
class Branch:
    """Equilibria in order along a curve. A point where stability changes is listed twice."""

    values: Array
    r0: Array
    stable: Mask
    states: dict[str, Array]


class BifurcationFindings(Findings):
    """The special `points` and the `branches` of equilibria against `parameter`."""

    methods = (
        "Branches were followed by pseudo-arclength continuation with exact derivatives, and "
        "each step was halved wherever an eigenvalue came near the imaginary axis. Special points "
        "were located by Brent's method.",
    )

    def __init__(
        self,
        model: ModelCore,
        name: str,
        bounds: tuple[float, float],
        time: float,
        show: Sequence[str],
        show_place: str,
    ) -> None:
        self.parameter, self.bounds = name, bounds
        self._search = search = EquilibriumSearch(Inputs(model, [name]), const(time))
        with located(show_place):
            self.shown = {text: at_equilibrium(search, parse(text)) for text in show}
        if not show:
            infected = search.ngm.infected if search.ngm else search.states[:1]
            label = " + ".join(infected) if len(infected) <= _MOST_NAMED else "all infected states"
            self.shown = {label: total(map(sym, infected))}
        diagram = Diagram(search, bounds)
        self.points = [self._described(special) for special in diagram.special_points]
        self.branches = []
        for traced in diagram.branches:
            *columns, values = np.array(traced.points).T
            states = dict(zip(search.states, columns, strict=True))
            self.branches.append(Branch(values, self._r0(values), np.array(traced.stable), states))
        notes = search_notes(search, time)
        if not self.branches:
            notes.append("no equilibrium was found in this range")
        if diagram.unfinished:
            notes.append(f"a branch may be missing or cut short {self._near(diagram.unfinished)}")
        if unexplained := diagram.unexplained:
            notes.append(
                f"an eigenvalue meets the imaginary axis {self._near(unexplained)}, where no point "
                "is listed: it may only touch it, cross it twice, or jump. Changing another "
                "parameter a little separates points that have merged"
            )
        if double := [special.point[-1] for special in diagram.special_points if special.is_double]:
            notes.append(
                f"the fold {self._near(double)} has two eigenvalues at 0, as far as can be told: "
                "it is a Bogdanov-Takens point, where a Hopf point merges with it"
            )
        if diagram.is_cut_short:
            notes.append(f"only the first {len(self.branches)} branches were followed")
        if any(p.kind == "transcritical" and p.direction is None for p in self.points):
            notes.append(
                "a transcritical point has no direction: no single new branch leaves it, as at the "
                "threshold of an epidemic without births"
            )
        self.notes = notes

    def _near(self, values: list[float]) -> str:
        texts = list(dict.fromkeys(f"{x:.6g}" for x in values))[:_MOST_NAMED]
        return f"near {self.parameter} = {', '.join(texts)}"

    def _described(self, special: SpecialPoint) -> Point:
        *states, value = special.point.tolist()
        state = dict(zip(self._search.states, states, strict=True))
        point = Point(special.kind, value, float(self._r0(np.array([value]))[0]), state)
        match special.normal_form:
            case Transcritical(a, b, direction):
                return replace(point, direction=direction, a=a, b=b)
            case Hopf(lyapunov, criticality, period):
                return replace(point, criticality=criticality, lyapunov=lyapunov, period=period)
        return point

    def _r0(self, values: Array) -> Array:
        number = self._search.r0
        return number(values[:, None]) if number else np.full(len(values), math.nan)

    def height(
        self, expr: Expr, values: Array | float, states: Mapping[str, Array | float]
    ) -> Array:
        """One of `shown`, along a branch or at a point."""
        return self._search.inputs.evaluate([expr], np.reshape(values, (-1, 1)), states)[:, 0]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The special points."""
        import pandas as pd

        label, shown = next(iter(self.shown.items()))
        rows = [
            (
                point.kind, point.value, point.r0, self.height(shown, point.value, point.state)[0],
                point.direction or point.criticality or "", point.period or math.nan,
            )
            for point in self.points
        ]  # fmt: skip
        if label in ("kind", "value", "R0", "type", "period"):
            label += " "  # to keep the columns' names apart
        return pd.DataFrame(rows, columns=["kind", "value", "R0", label, "type", "period"])

    def to_json(self) -> Any:
        def entry(item: Point | Branch) -> dict[str, Any]:
            fields = asdict(item).items()
            return {
                "R0" if key == "r0" else key: value for key, value in fields if value is not None
            }

        points, branches = list(map(entry, self.points)), list(map(entry, self.branches))
        return jsonable({"parameter": self.parameter, "points": points, "branches": branches})

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        low, high = self.bounds
        count = f"{len(self.branches)} branch{'' if len(self.branches) == 1 else 'es'}"
        title = f"{count} for {self.parameter} from {low:g} to {high:g}"
        table = self.table.astype({"period": object})
        table.loc[table.period.isna(), "period"] = None
        return [(title + ("" if self.points else ", with no special point"), table)]

"""An optimal control, and what it achieves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...outputs.evaluator import OutputSpec
from ..findings import Result, jsonable
from ..reductions import _by_stratum
from .mesh import Array
from .optimiser import Optimum
from .problem import Problem
from .replay import Run

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class OptimalControl(Result):
    """The baseline is the study as it stands, with each control at the model's own value."""

    _section = "control"

    cost: float
    baseline_cost: float
    constant_cost: float  # under the best constant controls found
    residual: float  # the integral of H - min H, as a share of the cost
    converged: bool
    cases: float
    cases_averted: float
    cost_per_case_averted: float  # the extra spending on the controls, for each case averted

    def __init__(
        self,
        problem: Problem,
        optimum: Optimum,
        run: Run,
        baseline: Run,
        outputs: dict[str, tuple[OutputSpec, Array]],
    ) -> None:
        self._problem, self._optimum, self._outputs = problem, optimum, outputs
        self._run, self._baseline = run, baseline
        self.cost, self.baseline_cost = float(run.terms.sum()), float(baseline.terms.sum())
        self.constant_cost = optimum.constant_cost
        self.residual = float(optimum.gaps.gap.sum() / optimum.scale)
        self._cost_error = abs(self.cost - optimum.cost) / optimum.scale
        self.cases = float(run.cases) if problem.cases else math.nan
        self.cases_averted = float(baseline.cases) - self.cases
        spending = [term.spending for term in problem.terms]
        extra = float((run.terms - baseline.terms)[spending].sum()) if any(spending) else math.nan
        self.cost_per_case_averted = self._per_case_averted(extra)
        faults = self._faults()
        self.converged = not faults
        self.notes = [*(f"not converged: {fault}" for fault in faults), *self._cautions()]

    def _per_case_averted(self, cost: float) -> float:
        return cost / self.cases_averted if self.cases_averted > 0 else math.nan

    def _faults(self) -> list[str]:
        tolerance, faults = self._problem.tolerance, []
        if not self.residual <= tolerance:
            faults.append(
                f"the residual of Pontryagin's conditions is {self.residual:.2g} of the cost, "
                f"above the tolerance of {tolerance:g}, so a cheaper control may exist"
            )
        if not self._cost_error <= max(tolerance / 10, 1e-8):
            faults.append(
                f"a second integration changed the cost by {self._cost_error:.2g} of itself; "
                "try a max_step in [solver]"
            )
        if not self._optimum.gradient_error <= 0.02:
            faults.append(
                "a rate or cost jumps where a state crosses a threshold, which the costates do "
                "not allow for; write the switch smoothly, as with tanh"
            )
        return faults

    def _cautions(self) -> list[str]:
        notes, optimum = [], self._optimum
        declared = self._problem.model._structure.states
        for (name, value), path in zip(declared.items(), self._run.states.T, strict=True):
            if not value.signed and path.min() < -1e-3 * np.abs(path).max():
                notes.append(
                    f"{name} falls to {path.min():.4g} under this control; states have no bounds, "
                    "so make the flows out of it vanish with it, or declare it signed"
                )
        others = [cost for cost in optimum.start_costs if cost < math.inf]
        if others and max(others) - min(others) > 0.01 * optimum.scale:
            notes.append(
                f"the starts led to costs from {min(others):.6g} to {max(others):.6g}, so there "
                "may be several local optima; the best was refined, and more 'starts' may help"
            )
        if math.isnan(self.baseline_cost):
            notes.append("the baseline could not be run, so nothing is compared with it")
        return notes

    @property
    def controls(self) -> xr.Dataset:
        """Each control's value from each `time` until the next."""
        values = self._optimum.controls
        return self._over_time(self._problem.names, np.vstack([values, values[-1:]]))

    @property
    def states(self) -> xr.Dataset:
        return self._over_time(list(self._problem.model.states), self._run.states)

    @property
    def costates(self) -> xr.Dataset:
        """The derivative of the remaining cost by each state."""
        path = self._optimum.path
        firsts = np.flatnonzero(np.diff(path.cells, prepend=-1))
        values = np.vstack([path.costates[firsts, 0], path.costates[-1:, 1]])
        return self._over_time(list(self._problem.model.states), values)

    def _over_time(self, names: list[str], values: Array) -> xr.Dataset:
        import xarray as xr

        columns = {name: ("time", column) for name, column in zip(names, values.T, strict=True)}
        return xr.Dataset(columns, {"time": self._optimum.mesh.nodes})

    @property
    def outputs(self) -> xr.Dataset:
        """The study's [outputs], for the scenarios `baseline` and `optimal`."""
        import xarray as xr

        coords = {d: list(c) for spec, _ in self._outputs.values() for d, c in spec.coords.items()}
        variables = {n: (("scenario", *spec.dims), a) for n, (spec, a) in self._outputs.items()}
        return xr.Dataset(variables, {"scenario": ["baseline", "optimal"], **coords})

    @property
    def table(self) -> pd.DataFrame:
        """Each control within its window."""
        import pandas as pd

        optimum, rows = self._optimum, []
        for j, choice in enumerate(self._problem.choices):
            inside = optimum.mesh.free[:, j]
            values = optimum.controls[inside, j]
            rows.append(
                {
                    "control": choice.name,
                    "from": choice.start,
                    "to": choice.stop,
                    "mean": np.average(values, weights=optimum.mesh.lengths[inside]),
                    "lowest": values.min(),
                    "highest": values.max(),
                    "best_constant": optimum.constant[j],
                    "coverage": self._run.coverage[j] if choice.coverage else math.nan,
                }
            )
        return pd.DataFrame(rows)

    @property
    def terms(self) -> pd.DataFrame:
        """The cost by term."""
        import pandas as pd

        terms = self._problem.terms
        return pd.DataFrame(
            {
                "term": [term.name for term in terms],
                "kind": ["spending" if term.spending else "burden" for term in terms],
                "optimal": self._run.terms,
                "baseline": self._baseline.terms,
            }
        )

    def _outcomes(self) -> pd.DataFrame:
        import pandas as pd

        pairs = [("cost", self.baseline_cost, self.cost)]
        if self._problem.cases:
            pairs.append(("cases", self._baseline.cases, self.cases))
        for name, (spec, values) in self._outputs.items():
            if "time" not in spec.dims:
                pairs += [(n, x[0], x[1]) for n, x in _by_stratum(name, spec, values).items()]
        frame = pd.DataFrame(pairs, columns=["outcome", "baseline", "optimal"])
        frame["averted"] = frame["baseline"] - frame["optimal"]
        reduction = 100 * frame["averted"] / frame["baseline"].abs()
        return frame.assign(reduction=reduction.where(frame["baseline"] != 0))

    def _figures(self) -> dict[str, float]:
        return {
            "cost": self.cost,
            "baseline_cost": self.baseline_cost,
            "constant_cost": self.constant_cost,
            "cases": self.cases,
            "cases_averted": self.cases_averted,
            "cost_per_case_averted": self.cost_per_case_averted,
            "total_cost_per_case_averted": self._per_case_averted(self.cost),
            "residual": self.residual,
        }

    def _printed(self) -> list[tuple[str, pd.DataFrame]]:
        import pandas as pd

        figures = [(name.replace("_", " "), x) for name, x in self._figures().items() if x == x]
        title = "Optimal control, converged" if self.converged else "NOT CONVERGED; the best found"
        return [
            (title, pd.DataFrame(figures, columns=["quantity", "value"])),
            ("Controls", self.table.dropna(axis=1, how="all")),
            ("Cost by term", self.terms),
            ("Against the baseline; reductions in percent", self._outcomes()),
        ]

    def to_json(self) -> Any:
        curves = self.controls
        controls = {
            row["control"]: {k: v for k, v in row.items() if k != "control"}
            | {"values": curves[row["control"]].values}
            for row in self.table.to_dict("records")
        }
        return jsonable(
            {
                **self._figures(),
                "converged": self.converged,
                "terms": self.terms.to_dict("records"),
                "outcomes": self._outcomes().to_dict("records"),
                "notes": self.notes,
                "time": curves["time"].values,
                "controls": controls,
            }
        )

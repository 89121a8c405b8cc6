"""An optimal control, and what it achieves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.arrays import Array
from ...outputs.spec import OutputSpec
from ..findings import Findings, jsonable
from .optimiser import Optimum
from .problem import ControlProblem
from .replay import ReplayedRun

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_LARGEST_GRADIENT_ERROR = 0.02  # relative, against a finite difference
_LEAST_COST_ERROR = 1e-8  # two integrations may always differ by this share of the cost
_NOTICEABLY_NEGATIVE = 1e-3  # of a state's largest size
_DISTINCT_OPTIMA = 0.01  # of the cost


class ControlFindings(Findings):
    """The baseline is the study as it stands, with each control at the model's own value."""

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
        problem: ControlProblem,
        optimum: Optimum,
        run: ReplayedRun,
        baseline: ReplayedRun,
        outputs: dict[str, tuple[OutputSpec, Array]],
        output_notes: list[str],
    ) -> None:
        self.problem, self.optimum, self.output_values = problem, optimum, outputs
        self.run, self.baseline = run, baseline
        self.cost, self.baseline_cost = float(run.terms.sum()), float(baseline.terms.sum())
        self.constant_cost = optimum.constant_cost
        self.residual = float(optimum.gaps.gap.sum() / optimum.scale)
        self.cost_error = abs(self.cost - optimum.cost) / optimum.scale
        self.cases = float(run.cases) if problem.cases else math.nan
        self.cases_averted = float(baseline.cases) - self.cases
        spending = [term.spending for term in problem.terms]
        extra = float((run.terms - baseline.terms)[spending].sum()) if any(spending) else math.nan
        self.cost_per_case_averted = self._per_case_averted(extra)
        faults = self._faults()
        self.converged = not faults
        self.notes = [*(f"not converged: {fault}" for fault in faults), *self._cautions()]
        self.notes += output_notes

    def _per_case_averted(self, cost: float) -> float:
        return cost / self.cases_averted if self.cases_averted > 0 else math.nan

    def _faults(self) -> list[str]:
        tolerance, faults = self.problem.tolerance, []
        if not self.residual <= tolerance:
            faults.append(
                f"the residual of Pontryagin's conditions is {self.residual:.2g} of the cost, "
                f"above the tolerance of {tolerance:g}, so a cheaper control may exist"
            )
        if not self.cost_error <= max(tolerance / 10, _LEAST_COST_ERROR):
            faults.append(
                f"a second integration changed the cost by {self.cost_error:.2g} of itself; "
                "try a max_step in [solver]"
            )
        if not self.optimum.gradient_error <= _LARGEST_GRADIENT_ERROR:
            faults.append(
                "a rate or cost jumps where a state crosses a threshold, which the costates do "
                "not allow for; write the switch smoothly, as with tanh"
            )
        return faults

    def _cautions(self) -> list[str]:
        notes, optimum = [], self.optimum
        declared = self.problem.model.structure.states
        for (name, value), path in zip(declared.items(), self.run.states.T, strict=True):
            if not value.signed and path.min() < -_NOTICEABLY_NEGATIVE * np.abs(path).max():
                notes.append(
                    f"{name} falls to {path.min():.4g} under this control; states have no bounds, "
                    "so make the flows out of it vanish with it, or declare it signed"
                )
        others = [cost for cost in optimum.start_costs if cost < math.inf]
        if others and max(others) - min(others) > _DISTINCT_OPTIMA * optimum.scale:
            notes.append(
                f"the starts led to costs from {min(others):.6g} to {max(others):.6g}, so there "
                "may be several local optima; the best was refined, and more 'starts' may help"
            )
        if math.isnan(self.baseline_cost):
            cause = self.baseline.failure and f": {self.baseline.failure}"
            notes.append(f"the baseline could not be run, so nothing is compared with it{cause}")
        return notes

    @property
    def controls(self) -> xr.Dataset:
        """Each control's value from each `time` until the next."""
        values = self.optimum.controls
        return self._over_time(self.problem.names, np.vstack([values, values[-1:]]))

    @property
    def states(self) -> xr.Dataset:
        return self._over_time(list(self.problem.model.states), self.run.states)

    @property
    def costates(self) -> xr.Dataset:
        """The derivative of the remaining cost by each state."""
        path = self.optimum.path
        firsts = np.flatnonzero(np.diff(path.cells, prepend=-1))
        values = np.vstack([path.costates[firsts, 0], path.costates[-1:, 1]])
        return self._over_time(list(self.problem.model.states), values)

    def _over_time(self, names: list[str], values: Array) -> xr.Dataset:
        import xarray as xr

        columns = {name: ("time", column) for name, column in zip(names, values.T, strict=True)}
        return xr.Dataset(columns, {"time": self.optimum.mesh.nodes})

    @property
    def outputs(self) -> xr.Dataset:
        """The study's [outputs], for the scenarios `baseline` and `optimal`."""
        import xarray as xr

        coords = {
            d: list(c) for spec, _ in self.output_values.values() for d, c in spec.coords.items()
        }
        variables = {
            n: (("scenario", *spec.dims), a) for n, (spec, a) in self.output_values.items()
        }
        return xr.Dataset(variables, {"scenario": ["baseline", "optimal"], **coords})

    @property
    def table(self) -> pd.DataFrame:
        """Each control within its window."""
        import pandas as pd

        optimum, rows = self.optimum, []
        for j, choice in enumerate(self.problem.choices):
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
                    "coverage": self.run.coverage[j] if choice.coverage else math.nan,
                }
            )
        return pd.DataFrame(rows)

    @property
    def terms(self) -> pd.DataFrame:
        """The cost by term."""
        import pandas as pd

        terms = self.problem.terms
        return pd.DataFrame(
            {
                "term": [term.name for term in terms],
                "kind": ["spending" if term.spending else "burden" for term in terms],
                "optimal": self.run.terms,
                "baseline": self.baseline.terms,
            }
        )

    def _outcomes(self) -> pd.DataFrame:
        import pandas as pd

        pairs = [("cost", self.baseline_cost, self.cost)]
        if self.problem.cases:
            pairs.append(("cases", self.baseline.cases, self.cases))
        for spec, values in self.output_values.values():
            if not spec.is_series:
                pairs += [(n, x[0], x[1]) for n, x in spec.by_stratum(values).items()]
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

    def printed_tables(self) -> list[tuple[str, pd.DataFrame]]:
        import pandas as pd

        figures = [
            (n.replace("_", " "), x) for n, x in self._figures().items() if not math.isnan(x)
        ]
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

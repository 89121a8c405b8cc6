"""From rows of parameter values to a study's outputs."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler.integrator import Integrator
from ..compiler.solver import Solver
from ..expressions.graph import evaluate
from ..model.core import Model
from .direct import DirectContext
from .resolve import Outputs


@dataclass(frozen=True)
class OutputSpec:
    """An output's dimensions after `member`, in order, each with its labels."""

    coords: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.coords.values())


@dataclass(frozen=True)
class Batch:
    status: NDArray[np.uint8]
    values: dict[str, NDArray[np.float64]]  # members first; NaN for a failed member


class Evaluator:
    """Checks `outputs` when made, and compiles when first called. Threads may share one."""

    def __init__(
        self,
        model: Model,
        outputs: Mapping[str, str | float],
        days: int | None,
        solver: Solver,
        varied: Sequence[str] = (),
    ) -> None:
        self.model, self.varied = model._varying(varied), list(varied)
        self._sources, self._days, self._solver = outputs, days, solver
        self._outputs = Outputs(outputs, DirectContext(self.model, self.varied, days, solver))
        self.specs = {name: self._spec(name, days or 0) for name in outputs}
        reducers = self._outputs.reducers
        self.integrator = (
            Integrator(self.model, reducers, days, solver, varied) if days and reducers else None
        )

    def _spec(self, name: str, days: int) -> OutputSpec:
        time = {"time": range(days + 1)} if self._outputs.is_series(name) else {}
        return OutputSpec({**self.model._strata.coords(self._outputs.dims[name]), **time})

    @property
    def rtol(self) -> float | None:
        """The tolerance in force, which an output may have tightened; None with no integration."""
        return self.integrator.rtol if self.integrator else None

    def tightened(self, factor: float) -> "Evaluator":
        """The same kernels at tolerances smaller by `factor`."""
        other = copy.copy(self)
        other._solver = self._solver.tightened(factor)
        if self._outputs.direct:  # some integrate for themselves
            context = DirectContext(self.model, self.varied, self._days, other._solver)
            other._outputs = Outputs(self._sources, context)
        other.integrator = self.integrator.tightened(factor) if self.integrator else None
        return other

    def __call__(self, rows: NDArray[np.float64]) -> Batch:
        """`rows` is members x varied."""
        count = len(rows)
        status = np.zeros(count, np.uint8)
        # Contiguous columns, so that NumPy rounds the same way whatever the batch.
        known = dict(zip(self.varied, np.ascontiguousarray(rows.T), strict=True))
        if self.integrator:
            solution = self.integrator.run(rows)
            status, known = solution.status, known | solution.results
        known |= {symbol: compute(rows) for symbol, compute in self._outputs.direct.items()}
        columns = {name: a[:, None] if a.ndim == 1 else a for name, a in known.items()}
        formulas = self._outputs.formulas
        results = evaluate(formulas.values(), self.model._inputs | columns)
        computed = dict(zip(formulas, results, strict=True))
        values = {}
        for name, spec in self.specs.items():
            shape = (count, len(spec.coords.get("time", [0])))
            parts = [computed[element] for element in self._outputs.elements[name]]
            if len(parts) > 1 or np.shape(parts[0]) != shape or status.any():
                value = np.stack([np.broadcast_to(part, shape) for part in parts], 1, dtype=float)
                value[status != 0] = np.nan
                parts = [value]
            values[name] = parts[0].reshape(count, *spec.shape)
        return Batch(status, values)

"""The evaluator of a model as ordinary differential equations."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ..common.arrays import Array, Integers
from ..compiler.failures import explain
from ..compiler.integrator import Integrator
from ..compiler.solver import Solver
from ..expressions.graph import evaluate
from ..model.core import ModelCore
from .calls import OutputContext
from .evaluator import Batch
from .resolve import OutputSources, ResolvedOutputs


class OdeEvaluator:
    """An `Evaluator`. Nothing in it is random, so it has no use for the members' numbers."""

    def __init__(
        self,
        model: ModelCore,
        outputs: OutputSources,
        days: int | None,
        solver: Solver,
        varied: Sequence[str] = (),
    ) -> None:
        self.model, self.varied, self._sources = model.varying(varied), list(varied), outputs
        self._outputs = ResolvedOutputs(
            outputs, OutputContext(self.model, self.varied, days, solver)
        )
        self.specs = self._outputs.specs
        reducers = self._outputs.reducers
        self.integrator = (
            Integrator(self.model, reducers, days, solver, varied) if days and reducers else None
        )

    @property
    def rtol(self) -> float | None:
        return self.integrator.rtol if self.integrator else None

    def tightened(self, factor: float) -> Self:
        other, context = copy.copy(self), self._outputs.context
        if self._outputs.direct:  # some integrate for themselves
            tighter = replace(context, solver=context.solver.tightened(factor), shared={})
            other._outputs = ResolvedOutputs(self._sources, tighter)
        other.integrator = self.integrator.tightened(factor) if self.integrator else None
        return other

    def why_failed(self, row: Array, member: int, status: int) -> str:
        from .diagnosis.verdict import diagnose

        if self.integrator is None:
            return explain(status)
        return diagnose(self.integrator, self.varied, row, status)

    def caveats(self, rows: Array) -> list[str]:
        return self._outputs.caveats(rows)

    def __call__(self, rows: Array, members: Integers) -> Batch:
        count = len(rows)
        status = np.zeros(count, np.uint8)
        # Contiguous columns, so that NumPy rounds the same way whatever the batch.
        known = dict(zip(self.varied, np.ascontiguousarray(rows.T), strict=True))
        if self.integrator:
            solution = self.integrator.run(rows)
            status, known = solution.status, known | solution.results
        known |= {symbol: call.values(rows) for symbol, call in self._outputs.direct.items()}
        columns = {name: a[:, None] if a.ndim == 1 else a for name, a in known.items()}
        formulas = [formula for own in self._outputs.formulas.values() for formula in own]
        computed = dict(zip(formulas, evaluate(formulas, self.model.inputs | columns), strict=True))
        values = {}
        for name, spec in self.specs.items():
            shape = (count, len(spec.times) or 1)
            parts = [computed[formula] for formula in self._outputs.formulas[name]]
            if len(parts) > 1 or np.shape(parts[0]) != shape or status.any():
                value = np.stack([np.broadcast_to(part, shape) for part in parts], 1, dtype=float)
                value[status != 0] = np.nan
                parts = [value]
            values[name] = parts[0].reshape(count, *spec.shape)
        return Batch(status, values)

"""Running a control again through the ordinary integrator, which supplies every reported figure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastepi_kernels.adjoint import JUMP

from ...common.arrays import Array
from ...compiler.failures import EXPLANATIONS
from ...compiler.integrator import Integrator
from ...compiler.reducers import Reducers
from ...compiler.solver import Solver
from ...compiler.timing import MIDDLE
from ...errors import FastepiError
from ...expressions.graph import TIME, Expr, const, evaluate, replace, substitute, sym, where
from ...expressions.symbols import Generated
from ...interventions.model import with_schedules
from ...model.core import ModelCore
from ...outputs.in_memory import run_rows
from ...outputs.ode import OdeEvaluator
from ...outputs.spec import OutputSpec
from .equations import ControlEquations, lift_numbers
from .mesh import Mesh
from .problem import ControlProblem

_SOLVER = Solver(method="auto", rtol=1e-10, atol=1e-25)
_CELL = [Generated.CELL.named(key) for key in ("start", "length", "middle")]
_OPTIMAL, _BASELINE = 0, 1  # the members of the batch


@dataclass(frozen=True)
class ReplayedRun:
    states: Array  # nodes x states
    terms: Array
    cases: float
    coverage: Array


class Replay:
    """One cell at a time, each stretched to unit length so that all share a kernel."""

    def __init__(self, problem: ControlProblem, equations: ControlEquations) -> None:
        self._problem, self._equations = problem, equations
        start, length, middle = map(sym, _CELL)
        timed = {"t": start + length * TIME, MIDDLE.value: middle}
        exprs = [
            length * e for e in substitute([*equations.derivatives, *equations.integrands], timed)
        ]
        # The bare model has no arrays for a control such as `scale(x)` to refer to.
        controls = [Generated.CONTROL.named(j) for j in range(len(equations.controls))]
        exprs = substitute(exprs, dict(zip(equations.controls, map(sym, controls), strict=True)))
        symbols, constants = lift_numbers(exprs)
        exprs, states = replace(exprs, symbols, simplify=False), equations.states
        parameters = dict.fromkeys([*controls, *_CELL], 0.0) | constants
        model = ModelCore.of_equations(dict(zip(states, exprs, strict=False)), parameters)
        reducers = Reducers()
        self._results = [reducers.final(sym(state)) for state in states]
        self._results += [reducers.total(expr) for expr in exprs[len(states) :]]
        self._integrator = Integrator(model, reducers, 1, _SOLVER, [*states, *controls, *_CELL])

    def run(self, mesh: Mesh, controls: Array) -> tuple[ReplayedRun, ReplayedRun]:
        """Under the controls and at baseline, as one batch. A baseline that fails is all NaN."""
        equations, n = self._equations, len(self._equations.states)
        # A row for each node and member: the states, the controls, and the cell that starts there.
        first_of_cell = n + len(equations.controls)
        rows = np.empty((len(mesh.nodes), 2, first_of_cell + len(_CELL)))
        rows[0, :, :n] = equations.initial
        rows[:-1, _OPTIMAL, n:first_of_cell] = controls
        rows[:-1, _BASELINE, n:first_of_cell] = mesh.usual
        cells = np.column_stack([mesh.nodes[:-1], mesh.lengths, mesh.middles])
        rows[:-1, :, first_of_cell:] = cells[:, None]
        totals = np.zeros((2, len(equations.integrands)))
        live = 2  # only the first, once the baseline has failed
        for cell, day in enumerate(mesh.nodes[:-1]):
            for row in rows[cell, :live]:
                row[:n] = self._after_events(row[:n], day)
            solution = self._integrator.run(rows[cell, :live])
            status = solution.status[_OPTIMAL]
            if status:
                raise FastepiError(f"the run failed after day {day:g}: {EXPLANATIONS[status]}")
            if solution.status.any():
                rows[:, _BASELINE, :n] = totals[_BASELINE] = np.nan
                live = 1
            results = np.array([solution.results[f.value] for f in self._results]).T[:live]
            rows[cell + 1, :live, :n] = results[:, :n]
            totals[:live] += results[:, n:]
        optimal, baseline = (self._ended(mesh, rows[:, i, :n], totals[i]) for i in range(2))
        return optimal, baseline

    def _ended(self, mesh: Mesh, states: Array, totals: Array) -> ReplayedRun:
        equations = self._equations
        ends = evaluate(equations.terminals, dict(zip(equations.states, states[-1], strict=True)))
        states[-1] = self._after_events(states[-1], mesh.nodes[-1])
        running = len(self._problem.terms) - len(ends)
        terms = np.append(totals[:running], ends)
        return ReplayedRun(states, terms, totals[running], totals[running + 1 :])

    def _after_events(self, states: Array, day: float) -> Array:
        equations = self._equations
        if day not in equations.event_days:
            return states
        unused = np.zeros(len(equations.costates))
        return equations.call(
            JUMP, [*states, *np.zeros(len(equations.controls)), day, day, *unused]
        )


def outputs_under(
    problem: ControlProblem, mesh: Mesh, controls: Array
) -> dict[str, tuple[OutputSpec, Array]]:
    """The study's [outputs] at baseline and under the controls, on a first dimension."""
    evaluator = output_evaluator(problem, mesh, controls)
    batch = run_rows(evaluator, np.array([[0.0], [1.0]]))
    return {name: (evaluator.specs[name], values) for name, values in batch.values.items()}


def output_evaluator(problem: ControlProblem, mesh: Mesh, controls: Array) -> OdeEvaluator:
    schedules, controlled = {}, Generated.CONTROLLED.named()
    for choice, values in zip(problem.choices, controls.T, strict=True):
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        steps = _steps(mesh.nodes[changes], values[changes])
        schedules[choice.name] = where(sym(controlled), steps, choice.usual)
    model, study = with_schedules(problem.model, schedules, [controlled]), problem.study
    return OdeEvaluator(model, study.outputs, problem.days, study.solver, [controlled])


def _steps(days: Array, values: Array) -> Expr:
    """Each value from its day on, as a balanced tree so that its depth stays small."""
    if len(days) == 1:
        return const(values[0])
    half = len(days) // 2
    earlier, later = _steps(days[:half], values[:half]), _steps(days[half:], values[half:])
    return where(TIME < float(days[half]), earlier, later)

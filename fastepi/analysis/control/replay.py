"""Running a control again through the ordinary integrator, which supplies every reported figure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastepi_kernels.adjoint import JUMP
from fastepi_kernels.status import Status

from ...common.arrays import Array
from ...compiler.failures import explain
from ...compiler.integrator import Integrator
from ...compiler.reducers import Reducers
from ...compiler.solver import Solver
from ...compiler.switches import MIDDLE
from ...errors import FastepiError
from ...expressions.graph import TIME, Expr, const, evaluate, replace, substitute, sym, where
from ...expressions.symbols import Generated
from ...interventions.model import with_schedules
from ...model.core import ModelCore
from ...outputs.diagnosis.verdict import model_fault
from ...outputs.in_memory import output_caveats, run_rows
from ...outputs.ode import OdeEvaluator
from ...outputs.spec import OutputSpec
from .equations import ControlEquations, lift_numbers
from .mesh import Mesh
from .problem import ControlProblem

_SOLVER = Solver(method="auto", rtol=1e-10, atol=1e-25)
_CELL = [Generated.CELL.named(key) for key in ("start", "length", "middle")]
_CONTROLLED = Generated.CONTROLLED.named()
_OPTIMAL, _BASELINE = 0, 1  # the members of the batch


@dataclass(frozen=True)
class ReplayedRun:
    states: Array  # nodes x states
    terms: Array
    cases: float
    coverage: Array
    failure: str = ""  # why it could not be run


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
        live, failures = 2, ["", ""]  # only the first lives, once the baseline has failed
        for cell, day in enumerate(mesh.nodes[:-1]):
            for row in rows[cell, :live]:
                row[:n] = self._after_events(row[:n], day)
            solution = self._integrator.run(rows[cell, :live])
            if status := solution.status[_OPTIMAL]:
                cause = _fault(self._problem, _scheduled(self._problem, mesh, controls), status)
                raise FastepiError(f"the run failed after day {day:g}: {cause or explain(status)}")
            if status := solution.status[-1]:
                cause = _fault(self._problem, self._problem.model, status)
                failures[_BASELINE] = cause or explain(status)
                rows[:, _BASELINE, :n] = totals[_BASELINE] = np.nan
                live = 1
            results = np.array([solution.results[f.value] for f in self._results]).T[:live]
            rows[cell + 1, :live, :n] = results[:, :n]
            totals[:live] += results[:, n:]
        optimal, baseline = (
            self._ended(mesh, rows[:, i, :n], totals[i], failures[i]) for i in range(2)
        )
        return optimal, baseline

    def _ended(self, mesh: Mesh, states: Array, totals: Array, failure: str) -> ReplayedRun:
        equations = self._equations
        ends = evaluate(equations.terminals, dict(zip(equations.states, states[-1], strict=True)))
        states[-1] = self._after_events(states[-1], mesh.nodes[-1])
        running = len(self._problem.terms) - len(ends)
        terms = np.append(totals[:running], ends)
        return ReplayedRun(states, terms, totals[running], totals[running + 1 :], failure)

    def _after_events(self, states: Array, day: float) -> Array:
        equations = self._equations
        if day not in equations.event_days:
            return states
        unused = np.zeros(len(equations.costates))
        return equations.call(
            JUMP, [*states, *np.zeros(len(equations.controls)), day, day, *unused]
        )


def fault_at_baseline(problem: ControlProblem) -> str | None:
    """Why the search could get no finite cost there."""
    faults = (_fault(problem, problem.model, s) for s in (Status.BLOW_UP, Status.UNDEFINED))
    return next(filter(None, faults), None)


def _fault(problem: ControlProblem, model: ModelCore, status: int) -> str | None:
    costs = model.expand(*(term.expr for term in problem.terms if not term.terminal))
    return model_fault(model, {_CONTROLLED: 1.0}, problem.days, costs, status)


def outputs_under(
    problem: ControlProblem, mesh: Mesh, controls: Array
) -> tuple[dict[str, tuple[OutputSpec, Array]], list[str]]:
    """The study's [outputs] at baseline and under the controls, on a first dimension; and notes."""
    evaluator, rows = output_evaluator(problem, mesh, controls), np.array([[0.0], [1.0]])
    batch = run_rows(evaluator, rows)
    runs = zip(("at baseline", "under the controls"), rows, batch.status.tolist(), strict=True)
    notes = [
        f"the outputs {run} are NaN, since {evaluator.why_failed(row, member, status)}"
        for member, (run, row, status) in enumerate(runs)
        if status
    ]
    outputs = {name: (evaluator.specs[name], values) for name, values in batch.values.items()}
    return outputs, notes + output_caveats(evaluator, rows, batch.status)


def output_evaluator(problem: ControlProblem, mesh: Mesh, controls: Array) -> OdeEvaluator:
    model, study = _scheduled(problem, mesh, controls), problem.study
    return OdeEvaluator(model, study.outputs, problem.days, study.solver, [_CONTROLLED])


def _scheduled(problem: ControlProblem, mesh: Mesh, controls: Array) -> ModelCore:
    schedules = {}
    for choice, values in zip(problem.choices, controls.T, strict=True):
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        steps = _steps(mesh.nodes[changes], values[changes])
        schedules[choice.name] = where(sym(_CONTROLLED), steps, choice.usual)
    return with_schedules(problem.model, schedules, [_CONTROLLED])


def _steps(days: Array, values: Array) -> Expr:
    """Each value from its day on, as a balanced tree so that its depth stays small."""
    if len(days) == 1:
        return const(values[0])
    half = len(days) // 2
    earlier, later = _steps(days[:half], values[:half]), _steps(days[half:], values[half:])
    return where(TIME < float(days[half]), earlier, later)

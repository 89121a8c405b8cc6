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
from ...expressions.graph import TIME, ZERO, Expr, const, evaluate, replace, substitute, sym, where
from ...interventions.model import with_schedules
from ...model.core import ModelCore
from ...model.structure import Value
from ...outputs.in_memory import run_rows
from ...outputs.ode import OdeEvaluator
from ...outputs.spec import OutputSpec
from .equations import ControlEquations, lift
from .mesh import Mesh
from .problem import ControlProblem

_RTOL = 1e-10
_CELL = ["#start", "#length", "#centre"]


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
        start, length, centre = map(sym, _CELL)
        timed = {"t": start + length * TIME, MIDDLE.value: centre}
        exprs = [
            length * e for e in substitute([*equations.derivatives, *equations.integrands], timed)
        ]
        # Plain names, since a bare model would take `scale(x)` for a factor that it lacks.
        controls = [f"#control:{j}" for j in range(len(equations.controls))]
        exprs = substitute(exprs, dict(zip(equations.controls, map(sym, controls), strict=True)))
        symbols, constants = lift(exprs)
        exprs, states = replace(exprs, symbols, simplify=False), equations.states
        model = ModelCore({"states": {"x": 0}, "equations": {"x": "0"}}).with_structure(
            parameters=dict.fromkeys([*controls, *_CELL], Value(ZERO))
            | {name: Value(const(value)) for name, value in constants.items()},
            states=dict.fromkeys(states, Value(ZERO, signed=True)),
            equations=dict(zip(states, exprs, strict=False)),
        )
        reducers = Reducers()
        self._results = [reducers.final(sym(state)) for state in states]
        self._results += [reducers.total(expr) for expr in exprs[len(states) :]]
        solver = Solver(method="auto", rtol=_RTOL, atol=1e-25)
        self._integrator = Integrator(model, reducers, 1, solver, [*states, *controls, *_CELL])

    def run(self, mesh: Mesh, controls: Array) -> tuple[ReplayedRun, ReplayedRun]:
        """Under the controls and at baseline, as one batch. A baseline that fails is all NaN."""
        equations, n = self._equations, len(self._equations.states)
        rows = np.empty((len(mesh.nodes), 2, n + len(equations.controls) + 3))
        rows[:-1, 0, n:-3], rows[:-1, 1, n:-3] = controls, mesh.usual
        rows[:-1, :, -3:] = np.column_stack([mesh.nodes[:-1], mesh.lengths, mesh.middles])[:, None]
        rows[0, :, :n], totals = equations.initial, np.zeros((2, len(equations.integrands)))
        live = 2
        for cell, day in enumerate(mesh.nodes[:-1]):
            for row in rows[cell, :live]:
                row[:n] = self._after_events(row[:n], day)
            solution = self._integrator.run(rows[cell, :live])
            if status := solution.status[0]:
                raise FastepiError(f"the run failed after day {day:g}: {EXPLANATIONS[status]}")
            if solution.status[-1]:
                live, rows[:, 1, :n], totals[1] = 1, np.nan, np.nan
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
    schedules = {}
    for choice, values in zip(problem.choices, controls.T, strict=True):
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        steps = _steps(mesh.nodes[changes], values[changes])
        schedules[choice.name] = where(sym("#controlled"), steps, choice.usual)
    model, study = with_schedules(problem.model, schedules, ["#controlled"]), problem.study
    return OdeEvaluator(model, study.outputs, problem.days, study.solver, ["#controlled"])


def _steps(days: Array, values: Array) -> Expr:
    if len(days) == 1:
        return const(values[0])
    half = len(days) // 2
    earlier, later = _steps(days[:half], values[:half]), _steps(days[half:], values[half:])
    return where(TIME < float(days[half]), earlier, later)

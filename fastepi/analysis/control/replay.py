"""Running a control again through the ordinary integrator, which supplies every reported figure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastepi_kernels.shooting.sweeps import JUMP

from ...compiler.evaluator import Evaluator, OutputSpec
from ...compiler.failures import EXPLANATIONS
from ...compiler.integrator import Integrator
from ...compiler.reducers import Reducers
from ...compiler.solver import Solver
from ...compiler.timing import MIDDLE
from ...ensemble.scenarios_model import with_schedules
from ...errors import FastepiError
from ...model.expr import TIME, ZERO, Expr, const, evaluate, replace, substitute, sym, where
from ...model.model import Model
from ...model.structure import Value
from .equations import Equations, lift
from .mesh import Array, Mesh
from .problem import Problem

_RTOL = 1e-10
_CELL = ["#start", "#length", "#centre"]


@dataclass(frozen=True)
class Run:
    states: Array  # nodes x states
    terms: Array
    cases: float
    coverage: Array


class Replay:
    """One cell at a time, each stretched to unit length so that all share a kernel."""

    def __init__(self, problem: Problem, equations: Equations) -> None:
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
        model = Model(states={"x": 0}, equations={"x": "0"})._with_structure(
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

    def run(self, mesh: Mesh, controls: Array) -> Run:
        equations, n = self._equations, len(self._equations.states)
        rows = np.empty((len(mesh.nodes), n + len(equations.controls) + 3))
        rows[:-1, n:] = np.column_stack([controls, mesh.nodes[:-1], mesh.lengths, mesh.middles])
        rows[0, :n], totals = equations.initial, np.zeros(len(equations.integrands))
        for cell, day in enumerate(mesh.nodes[:-1]):
            rows[cell, :n] = self._after_events(rows[cell, :n], day)
            solution = self._integrator.run(rows[cell : cell + 1])
            if status := solution.status[0]:
                raise FastepiError(f"the run failed after day {day:g}: {EXPLANATIONS[status]}")
            results = np.concatenate([solution.results[f.value] for f in self._results])
            rows[cell + 1, :n] = results[:n]
            totals += results[n:]
        ends = evaluate(equations.terminals, dict(zip(equations.states, rows[-1], strict=False)))
        rows[-1, :n] = self._after_events(rows[-1, :n], mesh.nodes[-1])
        running = len(self._problem.terms) - len(ends)
        return Run(
            rows[:, :n], np.append(totals[:running], ends), totals[running], totals[running + 1 :]
        )

    def _after_events(self, states: Array, day: float) -> Array:
        equations = self._equations
        if day not in equations.event_days:
            return states
        unused = np.zeros(len(equations.costates))
        return equations.call(
            JUMP, [*states, *np.zeros(len(equations.controls)), day, day, *unused]
        )


def outputs_under(
    problem: Problem, mesh: Mesh, controls: Array
) -> dict[str, tuple[OutputSpec, Array]]:
    """The study's [outputs] at baseline and under the controls, on a first dimension."""
    evaluator = output_evaluator(problem, mesh, controls)
    batch = evaluator(np.array([[0.0], [1.0]]))
    return {name: (evaluator.specs[name], values) for name, values in batch.values.items()}


def output_evaluator(problem: Problem, mesh: Mesh, controls: Array) -> Evaluator:
    schedules = {}
    for choice, values in zip(problem.choices, controls.T, strict=True):
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        steps = _steps(mesh.nodes[changes], values[changes])
        schedules[choice.name] = where(sym("#controlled"), steps, choice.usual)
    model, study = with_schedules(problem.model, schedules, ["#controlled"]), problem.study
    return Evaluator(model, study.outputs, problem.days, study._solver, ["#controlled"])


def _steps(days: Array, values: Array) -> Expr:
    if len(days) == 1:
        return const(values[0])
    half = len(days) // 2
    earlier, later = _steps(days[:half], values[:half]), _steps(days[half:], values[half:])
    return where(TIME < float(days[half]), earlier, later)

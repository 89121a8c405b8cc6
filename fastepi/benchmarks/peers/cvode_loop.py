"""libRoadRunner's CVODE, on the model exported as SBML."""

from typing import Any

import numpy as np
import roadrunner

from ...common.arrays import Array
from ...expressions.text import to_text
from ...model.core import ModelCore
from ...model.sbml import to_sbml
from ..problem import PeerProblem
from .contender import ABSOLUTE, Contender, Run


class RoadRunnerContender(Contender):
    name = "libRoadRunner"
    variants = [("CVODE BDF", absolute) for absolute in ABSOLUTE]
    members = 256

    def __init__(self, problem: PeerProblem) -> None:
        super().__init__(problem)
        initial, coefficients = problem.arguments(problem.workload.sample(1))
        self._states = [f"y{i}" for i in range(initial.shape[1])]
        self._parameters = [f"p{i}" for i in range(coefficients.shape[1])]
        tables = {
            "parameters": dict(zip(self._parameters, coefficients[0].tolist(), strict=True)),
            "states": dict(zip(self._states, initial[0].tolist(), strict=True)),
            "equations": dict(zip(self._states, map(to_text, problem.rates), strict=True)),
        }
        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        self._solver: Any = roadrunner.RoadRunner(to_sbml(ModelCore(tables)))
        self._solver.timeCourseSelections = self._states[-1:]

    def prepare(self, variant: tuple[Any, ...], tolerance: float, batch: int) -> Run:
        solver, problem = self._solver, self.problem
        model = solver.model
        places = np.array(
            [model.getGlobalParameterIds().index(p) for p in self._parameters], np.int32
        )

        def run(rows: Array) -> Array:
            solver.integrator.maximum_num_steps = 50_000
            solver.integrator.relative_tolerance = tolerance
            solver.integrator.absolute_tolerance = tolerance * variant[1]
            counted = np.full(len(rows), np.nan)
            for i, coefficients in enumerate(problem.arguments(rows)[1]):
                solver.reset()
                model.setGlobalParameterValues(places, coefficients)
                try:
                    counted[i] = solver.simulate(0, problem.days, 2)[-1, 0]
                except RuntimeError:
                    continue
            return counted

        return run

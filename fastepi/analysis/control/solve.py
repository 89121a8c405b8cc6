"""An optimal control from start to finish."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...study.spec import StudySpec
from .mesh import Mesh
from .problem import ControlKeys, read_problem

if TYPE_CHECKING:
    from .result import ControlFindings


def solve_control(
    study: StudySpec, keys: ControlKeys, progress: Callable[[str, int, int], None] | None
) -> ControlFindings:
    problem = read_problem(study, keys)
    from .equations import ControlEquations
    from .optimiser import Optimiser
    from .replay import Replay, output_evaluator, outputs_under
    from .result import ControlFindings

    flat = Mesh.even(problem, 1, [])
    if study.outputs:  # a mistake in them should not wait for the search
        output_evaluator(problem, flat, flat.controls(np.zeros(flat.size)))
    equations = ControlEquations(problem)
    optimum = Optimiser(problem, equations, progress).solve()
    mesh = optimum.mesh
    run, baseline = Replay(problem, equations).run(mesh, optimum.controls)
    outputs, notes = outputs_under(problem, mesh, optimum.controls) if study.outputs else ({}, [])
    return ControlFindings(problem, optimum, run, baseline, outputs, notes)

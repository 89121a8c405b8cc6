"""Optimal control: the functions of time, within bounds, that make a cost least."""

from __future__ import annotations

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...ensemble.run.runner import RunOptions
from ...errors import InputError, warn
from ...model.loading import ModelSource
from ...study.spec import Study, load_study
from .mesh import Mesh
from .problem import _Table, read_problem

if TYPE_CHECKING:
    from .result import OptimalControl


def control(source: Study | ModelSource | PathLike[str], **keys: Any) -> OptimalControl:
    """Solve a study's `[control]`. `source` is the study, its file, or a model with keywords.

    >>> best = control("sardar2022", days=535, cost="H + 1e4 * p**2", choose={"p": [0, 0.1]})

    The keywords are those of `[control]`, and a study's own, such as `days`, `preset` and `set`.
    """
    if isinstance(source, Study) and keys:
        raise InputError(f"a study has its own settings, so leave out {min(keys)!r}")
    if isinstance(source, Study):
        study = source
    elif not keys and isinstance(source, str | PathLike) and Path(source).suffix:
        study = load_study(source)
    else:
        table = {key: keys.pop(key) for key in _Table.model_fields if key in keys}
        study = Study(source, control=table, **keys)
    with study._located():
        if study.kind != "control":
            raise InputError("the study has no [control]")
        result = _solve(study, None)
    if not result.converged:
        warn(result.notes[0])
    return result


def run_study(study: Study, store: str, options: RunOptions) -> OptimalControl:
    return _solve(study, options.progress)


def _solve(study: Study, progress: Callable[[str, int, int], None] | None) -> OptimalControl:
    problem = read_problem(study)
    from .equations import Equations
    from .optimiser import Optimiser
    from .replay import Replay, output_evaluator, outputs_under
    from .result import OptimalControl

    flat = Mesh.even(problem, 1, [])
    if study.outputs:  # a mistake in them should not wait for the search
        output_evaluator(problem, flat, flat.controls(np.zeros(flat.size)))
    equations = Equations(problem)
    optimum = Optimiser(problem, equations, progress).solve()
    mesh = optimum.mesh
    run, baseline = Replay(problem, equations).run(mesh, optimum.controls)
    outputs = outputs_under(problem, mesh, optimum.controls) if study.outputs else {}
    return OptimalControl(problem, optimum, run, baseline, outputs)

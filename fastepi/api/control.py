"""Optimal control."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from ..analysis.control.problem import ControlKeys
from ..ensemble.run.runner import RunOptions
from ..errors import InputError, warn
from ..jobs.kinds.control import ControlKind
from .front import inner, wrap
from .model import ModelSource
from .results import OptimalControl
from .study import Study, spec_of


def control(source: Study | ModelSource | PathLike[str], **keys: Any) -> OptimalControl:
    """Solve a study's `[control]`. `source` is the study, its file, or a model with keywords.

    >>> best = control("sardar2022", days=535, cost="H + 1e4 * p**2", choose={"p": [0, 0.1]})

    The keywords are those of `[control]`, and a study's own, such as `days`, `preset` and `set`.
    """
    if isinstance(source, Study):
        if keys:
            raise InputError(f"a study has its own settings, so leave out {min(keys)!r}")
        study = inner(source)
    elif not keys and isinstance(source, str | PathLike) and Path(source).suffix:
        study = spec_of(source)
    else:
        table = {key: keys.pop(key) for key in ControlKeys.model_fields if key in keys}
        study = inner(Study(source, control=table, **keys))
    with study.located():
        if study.kind != ControlKind.name:
            raise InputError("the study has no [control]")
        findings = ControlKind().run(study, None, RunOptions())
    if not findings.converged:
        warn(findings.notes[0])
    return wrap(OptimalControl, findings)

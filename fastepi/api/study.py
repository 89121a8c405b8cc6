"""Studies."""

from __future__ import annotations

import datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from ..jobs import loading
from ..study.spec import StudySpec
from .front import Front, Shown, attach, inner, wrap
from .model import Model, ModelSource, unwrapped


class Study(Front[StudySpec]):
    """A study. Its keyword arguments are the keys and tables of a study file.

    >>> study = Study(
    ...     "sardar2022",
    ...     days=424,
    ...     vary={"beta": [0, 10], "tau": [0, 1]},
    ...     design={"kind": "sobol", "n": 1024},
    ...     outputs={"cases": "total(notification)"},
    ... )

    `model` is a built-in name, a path or a `Model`.
    """

    title = Shown[str]("As given, or else its file's name.")
    about = Shown[str]("As given.")
    days = Shown[int | None]("The last day of a run.")
    start = Shown[datetime.date | None]("The date of day 0.")
    seed = Shown[int]("Decides everything that is drawn at random.")
    outputs = Shown[dict[str, str | float]]("Each output as written.")
    kind = Shown[str]('The table that says what the study does: "design", "fit", "control" ...')

    def __init__(self, model: ModelSource | None = None, **keys: Any) -> None:
        attach(self, loading.read_study(keys, None if model is None else unwrapped(model)))

    @cached_property
    def model(self) -> Model:
        """The model, with the study's preset and `[set]` applied."""
        return wrap(Model, inner(self).model)

    def __repr__(self) -> str:
        return f"<Study {self.title or self.kind}>"


StudyOrPath = Study | str | PathLike[str]


def spec_of(study: StudyOrPath) -> StudySpec:
    return inner(study) if isinstance(study, Study) else loading.load_study(Path(study))


def load_study(path: str | PathLike[str], variant: str | None = None) -> Study:
    """Read and check a study file. Of a file with `[variants]`, say which."""
    return wrap(Study, loading.load_study(Path(path), variant))

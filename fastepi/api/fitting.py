"""Fitting a model to data."""

from __future__ import annotations

from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ..analysis.fit.keys import FitKeys
from ..common.schema import Document, as_dict
from ..common.toml import read_toml
from ..ensemble.run.runner import RunOptions
from ..errors import InputError
from ..jobs.kinds.fit import FitKind
from ..jobs.loading import read_study
from ..store.reader import StorePath
from ..study.spec import StudySpec
from ..study.variants import VARIANTS
from .front import inner, wrap
from .model import Model, ModelSource
from .results import Fit
from .study import Study, spec_of


def fit(
    source: Study | ModelSource,
    data: Any = None,
    *,
    store: StorePath | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    **keys: Any,
) -> Fit:
    """Fit a model to data.

    >>> result = fit("sir.toml", counts, observe="daily(infection)", estimate={"beta": [0.1, 5]})

    `source` is a model, with `estimate` among the keywords; or a study or its file. Keywords are
    the keys of `[fit]` and of a study (`preset`, `set`, `outputs`, `seed` ...), and replace the
    study's own. `data` is a `data` table, a pandas series, or one number a day. The draws are
    written to `store` if it is given; otherwise nothing is written.
    """
    own = {key: keys.pop(key) for key in list(keys) if key in FitKeys.model_fields}
    own = {key: value for key, value in {**own, "data": data}.items() if value is not None}
    if isinstance(source, Study) or (not isinstance(source, Model) and _is_study_file(source)):
        study = _amended(spec_of(source), own, keys)
    else:
        study = inner(Study(source, fit=own, **keys))
    with study.located():
        options = RunOptions(workers=workers, overwrite=overwrite)
        path = fspath(store) if store else None
        return wrap(Fit, FitKind().run(study, path, options))


def _is_study_file(source: str | PathLike[str]) -> bool:
    path = Path(source)
    if path.suffix != ".toml":
        return False
    # A missing file may be the name of a variant.
    return not path.is_file() or bool({"model", "fit", VARIANTS} & set(read_toml(path)))


def _amended(study: StudySpec, own: Document, keys: Document) -> StudySpec:
    if study.kind != FitKind.name:
        raise InputError("this study has no [fit]", file=study.file)
    if not own and not keys:
        return study
    if "preset" in keys:
        raise InputError("a study's preset cannot be replaced; give the model instead", "preset")
    changes = keys | {
        "fit": study.table("fit") | own,
        "set": study.fixed | as_dict(keys.get("set"), "set"),
    }
    return read_study(study.document_with(changes), study.base_model, study.path, study.name)

"""Fitting a model to data, with intervals and forecasts."""

from __future__ import annotations

from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ...ensemble.run.runner import RunOptions
from ...ensemble.stored import StorePath
from ...errors import InputError
from ...model.loading import ModelSource
from ...study.spec import Study, load_study
from .result import Fit
from .run import run_study
from .settings import Settings

__all__ = ["Fit", "fit", "run_study"]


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
    own = {key: keys.pop(key) for key in list(keys) if key in Settings.model_fields}
    own = {key: value for key, value in {**own, "data": data}.items() if value is not None}
    if isinstance(source, str | PathLike) and _is_study_file(Path(source)):
        source = load_study(source)
    if not isinstance(source, Study):
        study = Study(source, fit=own, **keys)
    elif source.kind != "fit":
        raise InputError("this study has no [fit]", file=source._file)
    else:
        study = _amended(source, own, keys)
    with study._located():
        options = RunOptions(workers=workers, overwrite=overwrite)
        return run_study(study, fspath(store) if store else None, options)


def _is_study_file(path: Path) -> bool:
    from ...common.toml import read_toml

    return (
        path.suffix == ".toml" and path.is_file() and bool({"model", "fit"} & set(read_toml(path)))
    )


def _amended(study: Study, own: dict[str, Any], keys: dict[str, Any]) -> Study:
    if not own and not keys:
        return study
    if "preset" in keys:
        raise InputError("a study's preset cannot be replaced; give the model instead", "preset")
    keys["set"] = study._table("set") | dict(keys.get("set") or {})
    return study._changed(fit=study._table("fit") | own, **keys)

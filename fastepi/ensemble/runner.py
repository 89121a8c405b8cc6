"""Running a study's members into a store."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .store import Store, StorePath
from .study import Study

_CHUNK = 16384


@dataclass(frozen=True)
class RunOptions:
    workers: int | None = None
    client: Any = None  # a dask.distributed client, or a scheduler's address
    overwrite: bool = False
    progress: Callable[[str, int, int], None] | None = None  # what, how much is done, of how much


def run_ensemble(study: Study, path: StorePath, options: RunOptions) -> Store:
    import dask
    import zarr

    design, evaluator = study._design, study._evaluator
    rows = design.rows(0, min(design.members, 128))
    rtol = max((evaluator.rtol or 1) / 100, 1e-14)
    tighter = study._make_evaluator(study._solver.model_copy(update={"rtol": rtol}))
    usual, tight = evaluator(rows).values, tighter(rows).values
    errors = {
        n: np.sqrt(np.mean(np.nan_to_num(usual[n] - tight[n]) ** 2, 0)).tolist() for n in usual
    }
    attributes = study._record() | {"parameters": design.names, "outputs": list(study.outputs)}
    group: Any = zarr.create_group(
        str(path), overwrite=True, attributes=attributes | {"solver_error": errors}
    )

    def create(
        name: str, dims: tuple[str, ...] = (), shape: tuple[int, ...] = (), **more: Any
    ) -> Any:
        return group.create_array(
            name, shape=(design.members, *shape), chunks=(min(_CHUNK, design.members), *shape),
            dimension_names=("member", *dims), **({"dtype": "f8", "fill_value": np.nan} | more),
        )  # fmt: skip

    arrays = {name: create(name) for name in design.names}
    arrays |= {name: create(name, spec.dims, spec.shape) for name, spec in evaluator.specs.items()}
    arrays["status"] = create("status", dtype="u1", fill_value=1)
    for dim, labels in {
        d: c for s in evaluator.specs.values() for d, c in s.coords.items()
    }.items():
        kind: Any = str if isinstance(labels[0], str) else "i8"
        group.create_array(dim, shape=(len(labels),), dtype=kind, dimension_names=(dim,))[:] = (
            np.array(labels)
        )
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(str(path))

    def run_chunk(start: int) -> None:
        rows = design.rows(start, min(start + _CHUNK, design.members))
        batch = evaluator(rows)
        columns = (
            dict(zip(design.names, rows.T, strict=True)) | batch.values | {"status": batch.status}
        )
        for name, values in columns.items():
            arrays[name][start : start + len(rows)] = values

    tasks = [dask.delayed(run_chunk)(start) for start in range(0, design.members, _CHUNK)]
    dask.compute(*tasks, scheduler="threads", num_workers=options.workers)
    return Store(path)

"""A store's members in the form that SALib's functions and command take."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...ensemble.caveats import warn_of_caveats
from ...ensemble.stored import StoredEnsemble
from ...errors import InputError, unknown, warn
from ...study.salib import describe


def to_salib(store: StoredEnsemble, output: str) -> tuple[dict[str, Any], Array, Array]:
    """SALib's `problem`, `X` and `Y`, in its row order. `Y` has the output's own dimensions."""
    _check(store, [output])
    x = np.stack([store.read(name) for name in store.parameters], axis=1)
    y = np.asarray(store.read(output), float)
    if not np.isfinite(y).all():
        _warn_of_gaps(output)
    return _problem(store), x, y


def write_salib(store: StoredEnsemble, folder: Path, outputs: list[str]) -> list[Path]:
    """problem.json, problem.txt, X.txt and Y_OUTPUT.txt, in a new or empty folder."""
    _check(store, outputs)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError("this is not an empty folder; name a new one", file=str(folder))
    folder.mkdir(parents=True, exist_ok=True)
    problem = _problem(store)
    (folder / "problem.json").write_text(json.dumps(problem) + "\n", "utf-8")
    groups = problem.get("groups", problem["names"])
    lines = []
    for name, group, dist, bounds in zip(
        problem["names"], groups, problem["dists"], problem["bounds"], strict=True
    ):
        if len(bounds) > 2:
            warn(f"{name}: a SALib parameter file cannot hold {dist}; problem.txt has its range")
            dist = "unif"
        lines.append(f"{_word(name)} {bounds[0]!r} {bounds[1]!r} {_word(group)} {dist}\n")
    (folder / "problem.txt").write_text("".join(lines), "utf-8")
    files = {"X.txt": store.parameters}
    for name in outputs:
        stem = f"Y_{_word(name)[:50]}"
        taken = f"{stem}.txt".lower() in map(str.lower, files)
        files[f"{stem}_{len(files)}.txt" if taken else f"{stem}.txt"] = [name]
    for file, names in files.items():
        sound, width = True, store.spec(names[0]).width
        with (folder / file).open("w") as stream:
            for span in map(store.layout.span, store.layout.chunks):
                parts = [store.read(name, span.start, span.stop) for name in names]
                table = np.hstack([part.reshape(-1, width) for part in parts])
                sound &= bool(np.isfinite(table).all())
                np.savetxt(stream, table, "%.17g")
        if not sound:
            _warn_of_gaps(names[0])
    return [folder / file for file in ("problem.json", "problem.txt", *files)]


def _word(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_") or "_"


def _check(store: StoredEnsemble, outputs: list[str]) -> None:
    store.require_complete()
    if not store.parameters:
        raise InputError("nothing is varied in this store", file=store.path)
    for name in outputs:
        if name not in store.outputs:
            raise InputError(unknown("output", name, store.outputs), file=store.path)
    warn_of_caveats(store, outputs)
    if note := store.study.design.salib_caveat():
        warn(note)


def _warn_of_gaps(output: str) -> None:
    warn(f"{output} is undefined for some members, from which SALib can get wrong indices silently")


def _problem(store: StoredEnsemble) -> dict[str, Any]:
    study, names, described = store.study, list(store.parameters), []
    for name in names:
        found = describe(study.vary[name]) if name in study.vary else None
        if found is None:
            if name in study.vary:
                warn(f"{name}: SALib has no such distribution; the problem has its sampled range")
            values = store.read(name)
            found = "unif", [float(values.min()), float(values.max())]
        described.append(found)
    dists, bounds = map(list, zip(*described, strict=True))
    problem = {"num_vars": len(names), "names": names, "bounds": bounds, "dists": dists}
    if groups := study.design.groups:
        problem["groups"] = [next(g for g in groups if name in groups[g]) for name in names]
    return problem

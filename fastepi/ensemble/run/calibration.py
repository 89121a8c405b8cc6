"""How far the solver's own error moves each output, measured on a few members."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...study.spec import Study

_SAMPLE = 128
_SAMPLE_BYTES = 2**25
_STRETCHES = 8
_AT_ONCE = 32
_TIGHTENING = 100
_NUDGE = 2.0**-48


def _sample(study: Study, count: int) -> NDArray[np.float64]:
    design = study._design
    if design.kind == "sobol":
        # The same rows whatever n is, so that an extended store equals one run at that length.
        if design.members < count:
            longer = study._table("design") | {"n": _SAMPLE, "until": None, "max_n": None}
            design = study._changed(design=longer)._design
        return design.rows(0, count)
    if design.members <= count:
        return design.rows(0, design.members)
    stretches = min(_STRETCHES, count)
    length = count // stretches
    starts = np.linspace(0, design.members - length, stretches).astype(int).tolist()
    return np.concatenate([design.rows(start, start + length) for start in starts])


def _nudged(study: Study, rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """A few roundings away, so that an output made of cancellation shows as error too."""
    if study._design.kind not in ("sobol", "lhs", "efast"):
        return rows  # chosen values may sit exactly on a threshold
    listed = [name for name, given in study._vary.items() if given.kind == "values"]
    continuous = [name not in listed for name in study._design.names]
    signs = np.sign(np.sin(np.arange(1, rows.size + 1) ** 2)).reshape(rows.shape)
    return np.asarray(rows * (1 + _NUDGE * signs * continuous))


def _outputs(evaluator: Any, rows: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
    """A few members at a time, so that Ctrl-C is heard."""
    parts = [evaluator(rows[i : i + _AT_ONCE]).values for i in range(0, len(rows), _AT_ONCE)]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def solver_error(study: Study, member_bytes: int) -> dict[str, object]:
    """Each output's root-mean-square change at a tighter tolerance. This compiles the kernel."""
    evaluator = study._evaluator
    tighter = evaluator.tightened(_TIGHTENING)
    rows = _sample(study, min(_SAMPLE, max(_SAMPLE_BYTES // member_bytes, 1)))
    usual, tight = _outputs(evaluator, rows), _outputs(tighter, _nudged(study, rows))
    errors = {}
    with np.errstate(all="ignore"):
        for name in usual:
            change = usual[name] - tight[name]
            known = np.isfinite(change)
            length = np.hypot.reduce(np.abs(np.where(known, change, 0)), axis=0)
            errors[name] = np.nan_to_num(length / np.sqrt(known.sum(axis=0))).tolist()
    return errors

"""How far the solver's own error moves each output, measured on a few members."""

import numpy as np

from ...common.arrays import Array, Integers
from ...outputs.evaluator import Evaluator
from ...study.spec import StudySpec

_SAMPLE = 128
_SAMPLE_BYTES = 2**25
_STRETCHES = 8
_AT_ONCE = 32
_TIGHTENING = 100
_NUDGE = 2.0**-48


def _sample(study: StudySpec, count: int) -> tuple[Array, Integers]:
    """Some members' rows and numbers."""
    design = study.design
    if design.extendable:
        # The same rows whatever n is, so that an extended store equals one run at that length.
        if design.members < count:
            design = study.grown(count).design
        starts, length = [0], count
    elif design.members <= count:
        starts, length = [0], design.members
    else:
        stretches = min(_STRETCHES, count)
        length = count // stretches
        starts = np.linspace(0, design.members - length, stretches).astype(int).tolist()
    rows = np.concatenate([design.rows(start, start + length) for start in starts])
    return rows, np.concatenate([np.arange(start, start + length) for start in starts])


def _nudged(study: StudySpec, rows: Array) -> Array:
    """A few roundings away, so that an output made of cancellation shows as error too."""
    if not study.design.continuous:
        return rows
    listed = [name for name, given in study.vary.items() if given.kind == "values"]
    continuous = [name not in listed for name in study.design.names]
    signs = np.sign(np.sin(np.arange(1, rows.size + 1) ** 2)).reshape(rows.shape)
    return np.asarray(rows * (1 + _NUDGE * signs * continuous))


def _outputs(evaluator: Evaluator, rows: Array, members: Integers) -> dict[str, Array]:
    """A few members at a time, so that Ctrl-C is heard."""
    pieces = [slice(start, start + _AT_ONCE) for start in range(0, len(rows), _AT_ONCE)]
    parts = [evaluator(rows[piece], members[piece]).values for piece in pieces]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def solver_error(study: StudySpec, member_bytes: int) -> dict[str, Array]:
    """Each output's root-mean-square change at a tighter tolerance. This compiles the kernel."""
    evaluator = study.evaluator
    tighter = evaluator.tightened(_TIGHTENING)
    rows, members = _sample(study, min(_SAMPLE, max(_SAMPLE_BYTES // member_bytes, 1)))
    usual = _outputs(evaluator, rows, members)
    tight = _outputs(tighter, _nudged(study, rows), members)
    errors = {}
    with np.errstate(all="ignore"):
        for name in usual:
            change = usual[name] - tight[name]
            known = np.isfinite(change)
            length = np.hypot.reduce(np.abs(np.where(known, change, 0)), axis=0)
            errors[name] = np.nan_to_num(length / np.sqrt(known.sum(axis=0)))
    return errors

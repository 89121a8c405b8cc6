"""The checks of a study on a few of its members, which its store then records."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, Integers
from ...compiler.failures import explain
from ...errors import FastepiError
from ...outputs.calls import DirectFunction
from ...outputs.evaluator import Batch, Evaluator
from ...outputs.functions import FUNCTIONS, functions_in, with_dependencies
from ...outputs.resolve import parse_outputs
from ...outputs.spec import OutputSpec
from ...store.header import Caveats
from ...store.layout import Layout
from ...study.spec import StudySpec

SAMPLE = 128
_SAMPLE_BYTES = 2**25
_STRETCHES = 8
_DIRECT_SAMPLE, _DIRECT_STRETCHES = 256, 64
_AT_ONCE = 32
_TIGHTENING = 100
TIGHTER = f"a tolerance {_TIGHTENING} times tighter"
_NUDGE = 2.0**-48
# In solver errors: an output that spreads less than the first is constant, and the second, noisy.
CONSTANT_SPREAD, NOISY_SPREAD = 2.5, 20
_NOTICEABLE = 1e-3  # of an output's size
_TAIL = 1e-3  # of a series' peak; a smaller value is judged as if it had this size
_ROUNDING = 1e-13
_FEW = 0.05  # of the members


def _sample(study: StudySpec, count: int, stretches: int = _STRETCHES) -> tuple[Array, Integers]:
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
        stretches = min(stretches, count)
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


def _run(evaluator: Evaluator, rows: Array, members: Integers) -> Batch:
    """A few members at a time, so that Ctrl-C is heard."""
    pieces = [slice(start, start + _AT_ONCE) for start in range(0, len(rows), _AT_ONCE)]
    parts = [evaluator(rows[piece], members[piece]) for piece in pieces]
    values = {name: np.concatenate([p.values[name] for p in parts]) for name in evaluator.specs}
    return Batch(np.concatenate([part.status for part in parts]), values)


def calibrate(study: StudySpec) -> tuple[dict[str, Array], Caveats]:
    """Each output's root-mean-square change at a tighter tolerance, and the study's caveats.

    This compiles the kernel.
    """
    evaluator = study.evaluator
    member_bytes = Layout(1, 1, study.design.names, evaluator.specs).member_bytes
    rows, members = _sample(study, min(SAMPLE, max(_SAMPLE_BYTES // member_bytes, 1)))
    usual = _run(evaluator, rows, members)
    tight = _run(evaluator.tightened(_TIGHTENING), _nudged(study, rows), members)
    both_ran = (usual.status == 0) & (tight.status == 0)
    errors, moved = {}, {}
    for name, spec in evaluator.specs.items():
        values, others = usual.values[name], tight.values[name]
        with np.errstate(all="ignore"):
            change = values - others
        errors[name] = _root_mean_square(change)
        # The curves of a fit's draws cross, so on some day they always have next to no spread.
        by_spread = not (study.draws_of_fit and spec.is_series)
        if text := movement(spec, errors[name], values, lambda: study, by_spread):
            # A count, or the day of a flat peak, jumps in the odd member and is exact in the rest.
            changed = _members_with(np.abs(change) > errors[name].max() / NOISY_SPREAD)
            few = changed <= _FEW * len(rows)
            moved[name] = f"in {changed} of {len(rows)} members checked" if few else text
        elif flipped := _members_with((np.isnan(values) != np.isnan(others))[both_ran]):
            moved[name] = f"to or from undefined in {flipped} of {len(rows)} members checked"
    runs = list(_one_sided_failures(usual.status, tight.status))
    return errors, Caveats(moved, runs, direct_caveats(study))


def _members_with(found: NDArray[np.bool_]) -> int:
    return int(found.any(axis=tuple(range(1, found.ndim))).sum())


def _root_mean_square(values: Array) -> Array:
    """Over members, of the values that are finite."""
    known = np.isfinite(values)
    length = np.hypot.reduce(np.abs(np.where(known, values, 0)), axis=0)
    return np.asarray(np.nan_to_num(length / np.sqrt(np.maximum(known.sum(axis=0), 1))))


def movement(
    spec: OutputSpec,
    error: Array,
    values: Array,
    study: Callable[[], StudySpec],
    by_spread: bool = True,
) -> str:
    """How far an output's solver `error` moves it, if noticeably. `values` are some members'."""
    known, size = np.isfinite(values), _root_mean_square(values)
    with np.errstate(all="ignore"):
        mean = np.sum(values, axis=0, where=known) / known.sum(axis=0)
        spread = np.sum(np.abs(values - mean), axis=0, where=known) / known.sum(axis=0)
        if spec.is_series:
            size = np.maximum(size, _TAIL * size.max(axis=-1, keepdims=True))
        of_size, of_spread = error / np.maximum(size, error), error / spread
    large = of_size > _NOTICEABLE
    if (of_size > 1 / NOISY_SPREAD).any():
        # What is left of a cancellation, such as S + I + R - N, is zero at any tolerance.
        with suppress(FastepiError):
            largest = max(map(abs, study().model.numbers.values()), default=0)
            large &= (of_size <= 1 / NOISY_SPREAD) | (error > _ROUNDING * largest)
    noisy = (of_spread > 1 / NOISY_SPREAD) & (of_spread < 1 / CONSTANT_SPREAD)
    noisy &= (of_size > _ROUNDING) & (of_size <= _NOTICEABLE) & by_spread
    for found, shares, what in ((large, of_size, "size"), (noisy, of_spread, "spread")):
        if found.any():
            percent = float(f"{100 * np.max(shares, where=found, initial=0):.2g}")
            return f"by {'up to ' * (spec.width > 1)}{percent:g}% of its {what}"
    return ""


def _one_sided_failures(usual: NDArray[np.uint8], tight: NDArray[np.uint8]) -> Iterator[str]:
    if count := np.count_nonzero((usual != 0) & (tight == 0)):
        yield (
            f"{count} of {len(usual)} members checked fail, but succeed at {TIGHTER}; "
            "lower rtol in [solver]"
        )
    if len(lost := tight[(usual == 0) & (tight != 0)]):
        yield (
            f"{len(lost)} of {len(usual)} members checked succeed, but fail at {TIGHTER}, so "
            f"their values are unconfirmed: {explain(lost[0])}"
        )


def calls_direct_function(sources: Mapping[str, str | float], names: Iterable[str]) -> bool:
    """Whether any of these outputs rests on a function such as r0(), which can have caveats."""
    outputs = parse_outputs(sources)
    used = functions_in(*(outputs[name] for name in with_dependencies(outputs, names)))
    return any(isinstance(FUNCTIONS[function], DirectFunction) for function in used)


def direct_caveats(study: StudySpec) -> list[str]:
    """The evaluator's own, on members from all over the design."""
    if not calls_direct_function(study.outputs, study.outputs):
        return []
    # The members of a block differ little, so a design that grows gives one from each.
    step = study.design.block if study.design.extendable else 1
    rows, _ = _sample(study, _DIRECT_SAMPLE * step, _DIRECT_STRETCHES)
    return study.evaluator.caveats(np.ascontiguousarray(rows[::step]))

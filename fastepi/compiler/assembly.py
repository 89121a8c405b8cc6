"""Assembling the kernels' description of a problem from a model and its reducers."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fastepi_kernels.abi import SPARSE_LIMIT, OdeSystem, Tape

from ..expressions.derivatives import directional, jacobian
from ..expressions.graph import (
    ONE,
    TIME,
    ZERO,
    Expr,
    build,
    depending_on,
    substitute,
    sym,
    symbols,
    total,
    walk,
    where,
)
from ..expressions.hoisting import partition
from ..expressions.symbols import Generated, key_of, kind_of
from ..model.core import ModelCore
from ..model.events import jump
from .crossings import find_crossings
from .lowering import lower
from .magnitude import cancelling, opposed_terms, rounding_within
from .matrices import Matrices
from .powers import guard_powers, needs_positive_base
from .rearrange import rearrange
from .reducers import Reducers, initial_input
from .saturation import keep_tails
from .switches import MIDDLE, SEARCH_PLACES, reaches
from .timing import analyse_timing

# The generated symbols that change within a segment. Each is read from the group of its name.
_CHANGING = (Generated.MARK, Generated.FOLD, Generated.DAILY, Generated.DATUM, Generated.V)


@dataclass(frozen=True)
class Assembly:
    system: OdeSystem
    inputs: list[str]  # the symbol in each of the kernel's input places
    weights: list[Expr]  # the shared matrices, in inputs
    may_hide_pulses: bool


def assemble(
    model: ModelCore,
    reducers: Reducers,
    varied: Collection[str],
    implicit: bool,
    deep_noise: bool = False,
) -> Assembly:
    """`varied` names the input symbols that differ between members.

    With `deep_noise`, error control allows for the rounding of every sum within a rate.
    """
    states, events = list(model.states), model.expanded_events
    integrands = reducers.integrands
    integrated = [*model.derivatives.values(), *integrands]
    timing = analyse_timing([*integrated, *reducers.peaks], states, reducers.peaks)
    components = len(integrated)
    written, written_peaks = timing.frozen[:components], timing.frozen[components:]
    crossings = find_crossings(written, written_peaks, states)
    initial = substitute(model.initial.values(), {s: initial_input(s) for s in states})
    signed = {name: model.structure.states[name].signed for name in states}
    changing = [*states, "t"]
    scale = total(build("abs", value) for value in initial)

    def robust(exprs: Sequence[Expr]) -> list[Expr]:
        return keep_tails(guard_powers(exprs, signed, scale), changing)

    rates, peaks = robust(written), robust(written_peaks)
    along = {state: Generated.V.symbol(i) for i, state in enumerate(states)}

    def with_slopes(exprs: list[Expr]) -> list[Expr]:
        slopes = directional(exprs, {**along, "t": ONE})
        return [part for pair in zip(exprs, slopes, strict=True) for part in pair]

    if deep_noise:
        opposed = rounding_within(dict(zip(states, rates, strict=False)))
    else:  # with no guards, which would hide that a power of a state vanishes with it
        opposed = opposed_terms(dict(zip(states, keep_tails(written, changing), strict=False)))
    marks = robust([x for x, _ in reducers.marks])
    dynamic = {
        "rates": rates,
        "magnitudes": robust([cancelling(x, states) for x in written[len(states) :]]),
        "opposed": guard_powers(list(opposed.values()), signed, scale),
        "branches": robust(crossings.branches),
        "guards": with_slopes(robust(crossings.guards)),
        "jump": robust(jump(states, events)) if events else [],
        "marks": [
            x if time is None else where(build("eq", TIME, time), x, Generated.MARK.symbol(i))
            for i, (x, (_, time)) in enumerate(zip(marks, reducers.marks, strict=True))
        ],
        "grid": robust([update for _, update in reducers.folds] + reducers.stored),
        "peaks": with_slopes(peaks),
    }
    pattern = None
    if implicit:
        drift = directional(rates, {"t": ONE})
        dynamic["drift"] = drift if any(rate is not ZERO for rate in drift) else []
        if components <= SPARSE_LIMIT:
            entries = {
                (i, j): entry
                for i, row in enumerate(jacobian(rates, states))
                for j, entry in enumerate(row)
                if entry is not ZERO
            }
            pattern, dynamic["jacobian"] = tuple(entries), list(entries.values())
        else:
            dynamic["jacobian"] = directional(rates, along)
        if any(map(needs_positive_base, walk(rates))):
            # The slope of (K / I)^n at I = 0 is inf / inf. Error control covers for a wrong one.
            dynamic["jacobian"] = [
                where(build("abs", x) < math.inf, x, 0) for x in dynamic["jacobian"]
            ]

    tapes, constants, matrices = _lower_dynamic(dynamic, states, varied)
    event_times = [time for event in events for time in event.times]
    mark_times = [time for _, time in reducers.marks if time is not None]
    static = {
        "initial": initial + [start for start, _ in reducers.folds],
        "stops": list(dict.fromkeys([*timing.stops, *event_times, *mark_times])),
        "reaches": reaches(timing.searched),
        "constants": constants,
    }
    names = symbols(*(expr for exprs in static.values() for expr in exprs))
    inputs = [name for name in names if sym(name) not in SEARCH_PLACES]
    places = {sym(name): ("p", i) for i, name in enumerate(inputs)} | SEARCH_PLACES
    tapes |= {name: lower(exprs, places.get) for name, exprs in static.items()}
    system = OdeSystem(
        inputs=len(inputs) + 1,  # the last takes varied values that nothing reads
        states=len(states),
        signed=tuple(i for i, state in enumerate(model.structure.states.values()) if state.signed),
        totals=tuple(len(states) + integrands.index(x) for x in reducers.totals),
        dailies=tuple(len(states) + integrands.index(x) for x in reducers.dailies),
        noisy=tuple(map(states.index, opposed)),
        edges=crossings.edges,
        folds=len(reducers.folds),
        pattern=pattern,
        **tapes,
    )
    # Error control follows a curve in the rates, but not one that only a peak holds.
    unwatched = timing.curves.difference(walk(integrated))
    return Assembly(system, inputs, matrices.weights(), timing.may_hide_pulses or bool(unwatched))


def _lower_dynamic(
    groups: dict[str, list[Expr]], states: Sequence[str], varied: Collection[str]
) -> tuple[dict[str, Tape], list[Expr], Matrices]:
    """Tapes that read whatever is constant within a segment from one shared list."""
    roots = [expr for exprs in groups.values() for expr in exprs]
    places = {sym(state): ("y", i) for i, state in enumerate(states)} | {TIME: ("t", 0)}
    for name in symbols(*roots):
        kind = kind_of(name)
        if kind and kind in _CHANGING:
            places[sym(name)] = (kind.value, int(key_of(name)))
    moving = [symbol.value for symbol in places]
    unshared = depending_on(roots, [*moving, *varied, MIDDLE.value])
    matrices = Matrices(uniform=set(walk(roots)) - unshared)
    rewritten = {
        name: rearrange(exprs, depending_on(exprs, moving), matrices)
        for name, exprs in groups.items()
    }
    roots = [expr for exprs in rewritten.values() for expr in exprs]
    changing = depending_on(roots, moving)
    # Numbers are written into the tapes, and only these tapes can read the matrices.
    constants, _ = partition(roots, lambda f: f in changing or f.op in ("const", "row"))
    places |= {f: ("c", i) for i, f in enumerate(constants)}
    tapes = {
        name: lower(exprs, places.get, matrices, fuse=True) for name, exprs in rewritten.items()
    }
    return tapes, constants, matrices

"""Assembling the kernels' description of a problem from a model and its reducers."""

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
    walk,
    where,
)
from ..expressions.hoisting import partition
from ..expressions.symbols import Generated, key_of, kind_of
from ..model.core import ModelCore
from ..model.events import jump
from .lowering import lower
from .magnitude import cancelling, opposed_terms
from .matrices import Matrices
from .rearrange import rearrange
from .reducers import Reducers, initial_input
from .timing import MIDDLE, analyse_timing

# The generated symbols that change within a segment. Each is read from the group of its name.
_CHANGING = (Generated.MARK, Generated.FOLD, Generated.DAILY, Generated.DATUM, Generated.V)


@dataclass(frozen=True)
class Assembly:
    system: OdeSystem
    inputs: list[str]  # the symbol in each of the kernel's input places
    weights: list[Expr]  # the shared matrices, in inputs
    may_hide_pulses: bool


def assemble(
    model: ModelCore, reducers: Reducers, varied: Collection[str], implicit: bool
) -> Assembly:
    """`varied` names the input symbols that differ between members."""
    states, events = list(model.states), model.expanded_events
    integrands = list(dict.fromkeys([*reducers.totals, *reducers.dailies]))
    timing = analyse_timing([*model.derivatives.values(), *integrands, *reducers.peaks], states)
    components = len(states) + len(integrands)
    rates, peaks = timing.frozen[:components], timing.frozen[components:]
    along = {state: Generated.V.symbol(i) for i, state in enumerate(states)}
    slopes = directional(peaks, {**along, "t": ONE})
    opposed = opposed_terms(dict(zip(states, rates, strict=False)))
    dynamic = {
        "rates": rates,
        "magnitudes": [cancelling(x, states) for x in rates[len(states) :]],
        "opposed": list(opposed.values()),
        "branches": timing.branches,
        "jump": jump(states, events) if events else [],
        "marks": [
            x if time is None else where(build("eq", TIME, time), x, Generated.MARK.symbol(i))
            for i, (x, time) in enumerate(reducers.marks)
        ],
        "grid": [update for _, update in reducers.folds] + reducers.stored,
        "peaks": [part for pair in zip(peaks, slopes, strict=True) for part in pair],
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

    tapes, constants, matrices = _lower_dynamic(dynamic, states, varied)
    event_times = [time for event in events for time in event.times]
    mark_times = [time for _, time in reducers.marks if time is not None]
    initial = substitute(model.initial.values(), {s: initial_input(s) for s in states})
    static = {
        "initial": initial + [start for start, _ in reducers.folds],
        "stops": list(dict.fromkeys([*timing.stops, *event_times, *mark_times])),
        "constants": constants,
    }
    names = symbols(*(expr for exprs in static.values() for expr in exprs))
    inputs = [name for name in names if name != MIDDLE.value]
    places = {sym(name): ("p", i) for i, name in enumerate(inputs)} | {MIDDLE: ("mid", 0)}
    tapes |= {name: lower(exprs, places.get) for name, exprs in static.items()}
    system = OdeSystem(
        inputs=len(inputs) + 1,  # the last takes varied values that nothing reads
        states=len(states),
        signed=tuple(i for i, state in enumerate(model.structure.states.values()) if state.signed),
        totals=tuple(len(states) + integrands.index(x) for x in reducers.totals),
        dailies=tuple(len(states) + integrands.index(x) for x in reducers.dailies),
        noisy=tuple(map(states.index, opposed)),
        folds=len(reducers.folds),
        pattern=pattern,
        **tapes,
    )
    # Error control follows a curve in the rates, but not one that only a peak holds.
    unwatched = timing.curves.difference(walk([*model.derivatives.values(), *integrands]))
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

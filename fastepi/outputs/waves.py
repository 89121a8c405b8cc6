"""Counting waves in daily values."""

from ..compiler.magnitude import cancelling, magnitude
from ..compiler.reducers import ATOL, RTOL, Reducers, initial_input
from ..expressions.derivatives import directional
from ..expressions.graph import TIME, Expr, build, replace, substitute, total, where
from ..expressions.symbols import Generated
from ..model.core import ModelCore

# Near an equilibrium the solver's own ripple is a few times its tolerance.
_NOISE_IN_TOLERANCES = 20.0
# The solver neglects sizes below 1e-100 of the population.
_NEGLIGIBLE = 1e-80
_RTOL_PER_PROMINENCE = 1e-2
_RTOL_FOR_EVERY_TURN = 1e-11


def count_waves(
    reducers: Reducers,
    model: ModelCore,
    x: Expr,
    first_day: Expr,
    prominence: float,
    has_atol: bool,
) -> Expr:
    """floor(turns / 2) + 1, or 0 with no turn: a peak is one wave, and a trough opens the next."""
    needed = max(prominence * _RTOL_PER_PROMINENCE, _RTOL_FOR_EVERY_TURN)
    reducers.needed_rtol = min(reducers.needed_rtol, needed)
    share = build("max", prominence, _NOISE_IN_TOLERANCES * RTOL)
    noise = _noise_floor(reducers, model, x, has_atol)

    def update(extreme: Expr, direction: Expr, legs: Expr) -> list[Expr]:
        move = x - extreme
        onward = direction * move > 0
        # The extreme is NaN until the first day, and every comparison with it false.
        turned = (build("abs", move) > share * build("abs", extreme) + noise) & ~onward
        unset = build("ne", extreme, extreme) & (first_day <= TIME)
        return [
            where(onward | turned | unset, x, extreme),
            where(turned, where(move > 0, 1, -1), direction),
            where(turned, legs + 1, legs),
        ]

    extreme, _, legs = reducers.fold([float("nan"), 0.0, 0.0], update)
    waves = where(legs > 1, build("floor", (legs - 1) / 2) + 1, 0)
    return where(build("eq", extreme, extreme), waves, float("nan"))  # x was never a number


def _noise_floor(reducers: Reducers, model: ModelCore, x: Expr, has_atol: bool) -> Expr:
    """The part of solver noise that does not shrink with x."""
    states = list(model.states)
    initial = substitute(model.initial.values(), {s: initial_input(s) for s in states})
    floor = _NEGLIGIBLE * total(build("abs", value) for value in initial)
    (rate,) = replace([x], {Generated.DAILY.symbol(i): f for i, f in enumerate(reducers.dailies)})
    floor = floor + _NOISE_IN_TOLERANCES * RTOL * cancelling(rate, states)
    if has_atol:
        (shift,) = directional([rate], dict.fromkeys(states, _NOISE_IN_TOLERANCES * ATOL))
        floor = floor + magnitude(shift, states)
    return floor

"""Where a solution cannot go on: unbounded growth, a pole, a switch that chatters, or noise."""

import numpy as np

from ...common.arrays import Array
from ...expressions.graph import ZERO, Expr, build, const, depending_on
from .interpreter import Interpreter
from .negative import sign_fault
from .retrace import Retrace
from .scene import Scene, day_of

_NUDGES = np.geomspace(1e-13, 1e-3, 21)  # lengths of Euler steps, in days
_FLIPS = 4
_WIDTH = 0.01  # of a smoothed switch, as a share of its level
_VANISHED = 1e-4  # a denominator's share of its earlier size
_CANCELLED = 1e-9  # a sum's share of its terms
_POINTS_SEARCHED = 50
_MANY_TIMES = 1e4  # that a rate could replace its state within a run
_LARGE, UNBOUNDED = 1e3, 1e15  # times the largest initial state


def unbounded_state(run: Retrace) -> str | None:
    end = run.points[-1]
    place = int(np.argmax(np.abs(end[1:])))
    state, size = run.states[place], end[place + 1]
    explodes = (
        abs(size) > _LARGE * run.scale and run.slope(end)[place + 1] / size * end[0] > _MANY_TIMES
    )
    if not (explodes or abs(size) > UNBOUNDED * run.scale):
        return None
    scene = Scene(run.model, run.inputs, end)
    term = max(scene.terms(state), key=lambda term: np.sign(size) * scene.size(term))
    driver = f"{scene.named(term.flow)}, at the rate" if term.flow else "its equation's term"
    fault = sign_fault(scene, term.rate, not term.flow) if scene.value(term.rate) < 0 < size else ""
    remedy = ". Check its sign and whether it lacks a limit, such as a division by the population"
    return (
        f"{scene.named(state)} grew without bound, reaching {size:.2g} on {day_of(end)}, through "
        f"{driver} `{scene.text(term.rate)}`{fault or remedy}"
    )


def pole(run: Retrace) -> str | None:
    """A quotient that has soared because its denominator has all but vanished."""
    end = run.points[-1]
    earlier = next((p for p in run.points[::-1] if p[0] < 0.99 * end[0]), run.points[0])
    scene, before = (Scene(run.model, run.inputs, point) for point in (end, earlier))
    for place, f, _ in scene.operations("div"):
        below = f.args[1]
        has_vanished = abs(scene.value(below)) < _VANISHED * abs(before.value(below))
        if has_vanished and _VANISHED * abs(scene.value(f)) > abs(before.value(f)):
            return (
                f"{place} becomes infinite on {day_of(end)}: `{scene.text(f)}` divides by "
                f"`{scene.text(below)}`, which reaches 0{scene.listing(below)}. Keep it away from 0"
            )
    return None


def chattering_switch(run: Retrace) -> str | None:
    """A switch that the rates on each of its sides push the states straight back across."""
    point = run.points[-1]
    scene = Scene(run.model, run.inputs, point)
    of_states = depending_on(run.model.derivatives.values(), run.states)
    switches = [found for found in scene.operations("lt", "le", "floor") if found[2] in of_states]
    sides = Interpreter([expanded for _, _, expanded in switches], run.inputs, run.moving)
    flipping = np.ones(len(switches), bool)
    for _ in range(_FLIPS):
        side, slope = sides(point), run.slope(point)
        ahead = (point + length * slope for length in _NUDGES)
        crossed = next((p for p in ahead if (flipping & (sides(p) != side)).any()), None)
        if crossed is None:
            return None
        point, flipping = crossed, flipping & (sides(crossed) != side)
    place, f, expanded = switches[int(np.argmax(flipping))]
    said = (
        f"the switch `{scene.text(f)}` in {place} chatters from {day_of(point)}: the rates on each "
        "side push the run back across it, so the steps shrink to nothing"
    )
    if f.op == "floor":
        return f"{said}. Leave out the floor, or smooth each of its jumps with tanh"
    weight = scene.text(_smoothed(run, scene, f, expanded))
    return (
        f"{said}. Smooth it with tanh: let `w = {weight}`, and write `w * a + (1 - w) * b` for "
        "`where(switch, a, b)`"
    )


def _smoothed(run: Retrace, scene: Scene, switch: Expr, expanded: Expr) -> Expr:
    """A weight that goes from 0 to 1 where a comparison comes to hold."""
    low, high = switch.args
    gaps = _along(run, [expanded.args[1] - expanded.args[0]])
    is_at_zero = ZERO in switch.args
    size = np.abs(gaps).max() * _WIDTH if is_at_zero else abs(scene.value(low))
    rise = build("tanh", (high - low) / const(float(f"{_WIDTH * size or _WIDTH:.1g}")))
    unsigned = [name for name, state in run.model.structure.states.items() if not state.signed]
    if is_at_zero and (high if low is ZERO else low).value in unsigned:
        return (
            rise if low is ZERO else 1 + rise
        )  # the whole change lies where the state is positive
    return (1 + rise) / 2


def rounding_noise(run: Retrace) -> str | None:
    """A sum whose terms cancel at several points of the run."""
    scene = Scene(run.model, run.inputs, run.points[-1])
    changing = depending_on(run.model.derivatives.values(), run.moving)
    sums = [found for found in scene.operations("add", "sub") if found[2] in changing]
    whole = np.abs(_along(run, [expanded for _, _, expanded in sums]))
    part = np.abs(_along(run, [expanded.args[0] for _, _, expanded in sums]))
    counts = (whole < _CANCELLED * part).sum(axis=0)
    if counts.max(initial=0) < 2:
        return None
    place, f, _ = sums[int(np.argmax(counts))]
    return f"in {place}, the terms of `{scene.text(f)}` cancel and leave rounding noise"


def fastest_term(run: Retrace) -> str | None:
    """A term that could fill or empty its state a great many times within the run."""
    sizes = np.abs(run.points).max(axis=0)[1:]
    scene = Scene(run.model, run.inputs, run.points[-1])
    speed, state, term = max(
        (
            (abs(scene.size(term)) / size, state, term)
            for state, size in zip(run.states, sizes, strict=True)
            for term in (scene.terms(state) if size > _CANCELLED * run.scale else ())
        ),
        key=lambda found: found[0],
        default=(0.0, "", None),
    )
    if term is None or not speed * run.days > _MANY_TIMES:
        return None
    what = scene.named(term.flow) if term.flow else f"the term `{scene.text(term.rate)}`"
    return f"{what} changes {scene.named(state)} on a time scale of {1 / speed:.1g} days"


def _along(run: Retrace, exprs: list[Expr]) -> Array:
    values = Interpreter(exprs, run.inputs, run.moving)
    return np.array([values(p) for p in run.points[:: len(run.points) // _POINTS_SEARCHED + 1]])

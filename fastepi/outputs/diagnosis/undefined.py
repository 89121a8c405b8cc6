"""Which operation had no finite result, and on which input."""

import math
import re

import numpy as np

from ...expressions.graph import Expr, sym, symbols
from ...expressions.symbols import is_generated
from .retrace import Retrace
from .scene import Scene, day_of

_SUBSCRIPTS = re.compile(r"\[[^]]*\]")


def undefined_value(run: Retrace) -> str | None:
    model, end = run.model, run.points[-1]
    if len(lost := np.flatnonzero(~np.isfinite(end[1:]))):
        state = run.states[lost[0]]
        if run.event:
            scene = Scene(model, run.inputs, run.before_event())
            root = model.structure.events[run.event].assignments[state]
            what = f"the value that the event {run.event} gives {state} on {day_of(end)}"
        else:
            scene, root = Scene(model, run.inputs), sym(state)
            what = f"the initial value of {scene.named(state)}"
        return f"{what} is undefined: {_fault(scene, root, state)}"
    if (point := run.undefined) is None:
        return None
    scene = Scene(model, run.inputs, point)
    place = np.flatnonzero(~np.isfinite(run.rates(point)))[0]
    if place >= len(run.states):
        root = run.integrands[place - len(run.states)]
        what = f"`{scene.text(root)}`, which is summed over time,"
    else:
        state = run.states[place]
        term = next(term for term in scene.terms(state) if not math.isfinite(scene.size(term)))
        root = term.rate
        what = scene.named(term.flow) if term.flow else f"the equation of {scene.named(state)}"
    return f"{what} is undefined on {day_of(point)}: {_fault(scene, root)}"


def _fault(scene: Scene, root: Expr, known: str = "") -> str:
    """`known` is a name that the sentence has already given."""
    path = scene.descend(
        root, lambda f: next((x for x in f.args if not math.isfinite(scene.value(x))), None)
    )
    f = path[-1]
    if not f.args:
        return f"{scene.text(f)} is {scene.value(f)}. Give it a finite value"
    owner = [name for name in _names(path) if name != known][-1:]
    said = "".join(f"in {scene.named(name)}, " for name in owner) + f"`{scene.text(f)}`"
    first, last = f.args[0], f.args[-1]
    x, y, inner = scene.value(first), scene.value(last), scene.text(first)
    if f.op == "div" and y == 0:
        return f"{said} divides by 0{_zero(scene, last, f)}"
    if f.op == "log" and x == 0:
        return f"{said} takes the logarithm of 0{_zero(scene, first, f)}"
    if f.op == "pow" and x == 0:
        return f"{said} takes a negative power of 0{_zero(scene, first, f)}"
    if f.op in ("log", "sqrt", "pow") and x < 0:
        remedy = f"Keep `{inner}` above 0"
        if f.op != "log":
            remedy += f", or write `max({inner}, 0)` in its place"
        return f"{said} needs `{inner}`, which goes below 0{scene.listing(first)}. {remedy}"
    return f"{said} is too large for a number{scene.listing(f)}. Check those values and their units"


def _zero(scene: Scene, zero: Expr, use: Expr) -> str:
    """Which input makes `zero` so, and the remedy for the operation that cannot `use` it."""

    def zero_factor(f: Expr) -> Expr | None:
        if f.op not in ("mul", "div", "neg", "pow", "sqrt", "abs", "min"):
            return None
        return next((x for x in f.args if scene.value(x) == 0), None)

    path = scene.descend(zero, zero_factor)
    names, origin = _names(path), path[-1]
    causes = [f"{name} = 0" for name in dict.fromkeys(names[:1] + names[-1:])]
    if origin.args:
        causes.append(f"`{scene.text(origin)}` is 0{scene.listing(origin)}")
    said = f", since {' as '.join(causes)}" if causes else ""
    name = scene.text(zero)
    if symbols(zero) == ["t"]:  # it is 0 only for a moment, and no guard tames its surroundings
        return f"{said}. Keep `{name}` away from 0, as with `({name} + 1e-9)` in its place"
    guard = f"`where({name} != 0, {scene.text(use)}, 0)`"
    if _SUBSCRIPTS.search(name):  # a guard is written once, for the whole array
        guard = _SUBSCRIPTS.sub("", guard)
        return (
            f"{said}. If that group may be empty, guard the term as in {guard}, with any subscripts"
        )
    return f"{said}. Keep `{name}` away from 0 or, if the term should then be 0, write {guard}"


def _names(path: list[Expr]) -> list[str]:
    return [f.value for f in path if f.op == "sym" and not is_generated(f.value)]

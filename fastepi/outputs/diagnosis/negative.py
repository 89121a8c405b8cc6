"""Why a state went below zero."""

import numpy as np

from ...expressions.graph import ONE, Expr, sym, symbols
from ...expressions.symbols import is_generated
from ...model.strata.dimensions import split_name
from .retrace import Retrace
from .scene import RateTerm, Scene, day_of

_ALMOST_EMPTY = 1e-200  # rather than 0, which could make a rate undefined
_LEAST_DRAIN = 1e-30  # of the largest initial state
_ROUNDING = 1e-6  # of a state's last rate of change
_MOST_SUSPECTS = 50


def negative_state(run: Retrace, tolerated: float) -> str | None:
    """None unless the run has just taken a state further below 0, and by more than solver error."""
    model, end = run.model, run.points[-1]
    before = np.minimum(run.points[-2][1:], -tolerated) if len(run.points) > 1 else -tolerated
    if not (below := np.flatnonzero(run.unsigned & (end[1:] < before)).tolist()):
        return None
    if len(run.points) == 1:
        state, scene = run.states[below[0]], Scene(model, run.inputs)
        cause = sign_fault(scene, sym(state)) if state not in run.inputs else ""
        remedy = cause or ". Keep its initial value at 0 or above"
        return f"{scene.named(state)} starts negative, at {scene[state]:.4g}{remedy}"
    if run.event:
        state, scene = run.states[below[0]], Scene(model, run.inputs, run.before_event())
        new = model.structure.events[run.event].assignments[state]
        return (
            f"{scene.named(state)} went negative on {day_of(end)}: the event {run.event} sets it "
            f"to `{scene.text(new)}`, which is {scene.value(new):.4g}{scene.listing(new)}. "
            "Limit what the event takes to what is there, as with min or max"
        )
    # The culprit still falls when it is empty. Others may only have followed it below zero.
    slope, below = run.rates(end), np.flatnonzero(run.unsigned & (end[1:] < 0)).tolist()
    falls = {i: run.fall(i) for i in sorted(below, key=lambda i: end[i + 1])[:_MOST_SUSPECTS]}
    for i in sorted(falls, key=lambda i: falls[i][0]):
        for point in (falls[i], end):
            emptied = point.copy()
            emptied[1:][run.unsigned & (point[1:] < 0)] = _ALMOST_EMPTY
            emptied[i + 1] = _ALMOST_EMPTY
            if run.rates(emptied)[i] < -_LEAST_DRAIN * run.scale - _ROUNDING * abs(slope[i]):
                state, scene = run.states[i], Scene(model, run.inputs, emptied)
                cause = _drain(scene, state, min(scene.terms(state), key=scene.size))
                return f"{scene.named(state)} went negative on {day_of(falls[i])}: {cause}"
    return None


def _drain(scene: Scene, state: str, term: RateTerm) -> str:
    rate, value = scene.text(term.rate), scene.value(term.rate)
    if term.flow and value < 0:
        fault = sign_fault(scene, term.rate)
        return f"{scene.named(term.flow)} into it has the negative rate `{rate}`{fault}"
    if term.flow:
        return (
            f"{scene.named(term.flow)} takes from it at the rate `{rate}`, which is {value:.4g} "
            f"even when {state} is empty. Make that rate vanish with {state}, as a rate per head "
            f"times {state} does"
        )
    said = (
        f"its equation has the term `{rate}`, which takes {abs(scene.size(term)):.4g} a day even "
        f"when {state} is empty"
    )
    if value < 0 and (fault := sign_fault(scene, term.rate, may_be_written_so=True)):
        return said + fault
    said += f". Make that term vanish with {state}"
    name = split_name(state)[0]
    entry = scene.model.document.get("states", {}).get(name)
    is_settled = isinstance(entry, dict) and "signed" in entry  # as in every SBML file
    if is_settled or any(term.flow for term in scene.terms(state)):
        return said
    return f"{said} or, if {name} may be negative, declare it with signed = true"


def sign_fault(scene: Scene, expr: Expr, may_be_written_so: bool = False) -> str:
    """What makes `expr` negative and the remedy, as the end of a sentence."""

    def negative_part(f: Expr) -> Expr | None:
        parts = f.args[:1] if f.op in ("sub", "neg", "pow") else f.args
        lowest = min(parts, key=scene.value)
        return lowest if scene.value(lowest) < 0 and f.op not in ("sin", "cos") else None

    path, s = scene.descend(expr, negative_part), scene.model.structure
    origin = path[-1]
    names = [f.value for f in path if f.op == "sym" and not is_generated(f.value)]
    is_given = origin.op == "sym" or not symbols(origin)
    is_scheduled = origin.op == "sym" and is_generated(origin.value)
    if names and (is_scheduled or (names[-1] in s.parameters and is_given)):
        return f", since {names[-1]} = {scene[names[-1]]:.4g}. Keep {names[-1]} at 0 or above"
    sums = [f for f in path if f.op in ("add", "sub") and max(map(scene.value, f.args)) > 0]
    if not sums and origin.op in ("neg", "const"):
        return (
            "" if may_be_written_so else ". Remove its minus sign; from and to give the direction"
        )
    f = sums[-1] if sums else origin
    said = f", since `{scene.text(f)}` is {scene.value(f):.4g}{scene.listing(f)}"
    read = symbols(*scene.model.expand(f))
    moving = {*s.states} if any(map(is_generated, read)) else {"t", *s.states}
    if moving.isdisjoint(read) or path[0].value in s.states:
        if f.op != "sub":
            return f"{said}. Choose values that keep it at 0 or above"
        share = "A share cannot exceed 1: keep" if f.args[0] is ONE else "Keep"
        return f"{said}. {share} `{scene.text(f.args[1])}` at or below {scene.text(f.args[0])}"
    if may_be_written_so:
        return ""
    return f"{said}. Keep it from falling below 0, as with `max(0, {scene.text(f)})`"

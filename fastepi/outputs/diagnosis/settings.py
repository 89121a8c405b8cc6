"""Trying other `[solver]` settings on a member, with the kernel that failed it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from ...common.arrays import Array
from ...compiler.integrator import Integrator, Solution
from ...compiler.solver import DEFAULT_RTOL
from ...expressions.graph import walk

_BUDGET = 1e9  # of one trial, in a kernel's instructions: about half a second
_LONGER = 3  # times as much goes to a trial of more steps
_STAGES, _PER_STATE, _PER_STEP = 12, 10, 1000
_ATOLS = (1e-12, 1e-9)  # as shares of the largest initial state
_HALVINGS = 7
# A larger model takes seconds to prepare for each trial, and far longer for another method.
_MOST_STATES, _TRIALS_IF_LARGE = 100, 2

Change = dict[str, Any]


class Trials:
    """`scale` is the member's largest initial state."""

    def __init__(self, failed: Integrator, varied: Sequence[str], row: Array, scale: float) -> None:
        self._failed, self._varied, self._row, self._scale = failed, varied, row, scale
        size = len(walk(failed.model.derivatives.values()))
        states = len(failed.model.structure.states)
        self._is_large = states > _MOST_STATES
        self._method = failed.method if self._is_large else failed.solver.method
        cost = _STAGES * (size + _PER_STATE * states) + _PER_STEP
        if self._method in ("auto", "rosenbrock"):
            cost += states**3 // 3
        self._most_steps = max(int(_BUDGET / cost), 1)

    def advice(self, lacks_steps: bool) -> tuple[str, list[str]]:
        """A sentence on what cures the member or else on what does not, and the keys that do."""
        if not (self._is_large or self._is_cut_short({}) or self._run({}).status[0]):
            return "It does not fail when it is run again here", []
        cures: dict[str, str] = {}
        useless: dict[str, str] = {}
        for count, change in enumerate(self._changes(lacks_steps)):
            ((key, value),) = change.items()
            is_last_resort = key == "rtol" and lacks_steps
            if key in cures or (cures and (self._is_large or is_last_resort)):
                continue
            if self._is_large and count >= _TRIALS_IF_LARGE:
                break
            solution = self._run(change)
            if solution.status[0]:
                if solution.steps[0] < self._most_steps or not self._is_cut_short(change):
                    useless[key] = _setting(key, value)
                continue
            if key == "max_steps":
                value = int(10 ** math.ceil(math.log10(solution.steps[0] + 1)))
            cures[key] = _setting(key, value)
        if cures:
            return f"It runs with {' or '.join(cures.values())} in [solver]", list(cures)
        return f"It also fails with {' or '.join(useless.values())}" if useless else "", []

    def last_day(self) -> float | None:
        """About how far the member gets, if that is quick to find."""
        if self._is_large or self._is_cut_short({}):
            return None
        low, high = 0.0, float(self._failed.days)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            failed = self._run({}, middle).status[0]
            low, high = (low, middle) if failed else (middle, high)
        return high

    def _changes(self, lacks_steps: bool) -> Iterator[Change]:
        solver, rtol = self._failed.solver, self._failed.rtol
        if solver.method != "auto" and not self._is_large:
            yield {"method": "auto"}
        if not lacks_steps:  # then it may have stepped too far
            yield from [{"atol": 0.0}] if solver.atol else []
            yield {"rtol": float(f"{max(rtol / 1000, 1e-13):.1g}")}
        elif solver.max_steps < (more := int(float(f"{_LONGER * self._most_steps:.1g}"))):
            yield {"max_steps": more}
        unit = 10.0 ** math.floor(math.log10(self._scale))
        yield from ({"atol": unit * share} for share in _ATOLS if unit * share > solver.atol)
        if lacks_steps and solver.max_step:
            yield {"max_step": None}
        if lacks_steps and rtol < DEFAULT_RTOL:
            yield {"rtol": DEFAULT_RTOL}

    def _is_cut_short(self, change: Change) -> bool:
        return "max_steps" not in change and self._failed.solver.max_steps > self._most_steps

    def _run(self, change: Change, days: float | None = None) -> Solution:
        failed = self._failed
        steps = min(failed.solver.max_steps, self._most_steps)
        own: Change = {"method": self._method, "max_steps": steps}
        solver = failed.solver.model_copy(update=own | change)
        days = days or failed.days
        trial = Integrator(failed.model, failed.reducers, days, solver, self._varied, failed.points)
        return trial.run(self._row[None])


def _setting(key: str, value: Any) -> str:
    if value is None:
        return f"no {key}"
    return f'{key} = "{value}"' if key == "method" else f"{key} = {value:.10g}"

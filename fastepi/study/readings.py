"""A number of a result in its JSON form, with what the result says against relying on it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, unknown

# The intervals of these rows are the spread of members, and not the error of a sample.
_SPREAD = "median"


@dataclass(frozen=True)
class Reading:
    value: float
    interval: tuple[float, float] | None = None  # where another sample might have put it
    loose: tuple[str, ...] = ()  # the estimates that it rests on and the data do not fix


def read(result: Any, path: str) -> Reading:
    """At a path such as `elasticities/beta`, or `cases/beta/ST` in a list of rows."""
    steps = [part.strip() for part in path.split("/")]
    value, row = _follow(result, steps, path)
    fit = _keys(result)
    loose = [*fit.get("on_bound", ()), *fit.get("flat", ())]
    if resting := _resting_on(fit, steps, loose):
        return Reading(value, loose=tuple(resting))
    is_sampled = row.get("index", _SPREAD) != _SPREAD or (steps[0] == "outputs" and loose)
    low, high = row.get("low"), row.get("high")
    if is_sampled and low is not None and high is not None:
        return Reading(value, (min(low, value), max(high, value)))
    return Reading(value)


def _resting_on(fit: dict[str, Any], steps: list[str], loose: list[str]) -> list[str]:
    """What is computed from the estimates rests on all the `loose`, unless the fit found not."""
    if steps[0] == "estimates":
        return [name for name in steps[1:2] if name in loose]
    if steps[0] == "outputs" and len(steps) > 1:
        return list(fit.get("rests_on", {}).get(steps[1], loose))
    return loose if steps[0] in ("outputs", "scenarios") else []


def _follow(result: Any, steps: list[str], path: str) -> tuple[float, dict[str, Any]]:
    """The number, and the row whose `value` it is, if there is one."""
    here, row = result, dict[str, Any]()
    for step in steps:
        if isinstance(here, list) and re.fullmatch(r"-?[0-9]{1,9}", step):
            if not -len(here) <= int(step) < len(here):
                return math.nan, {}
            here = here[int(step)]
            continue
        if isinstance(here, list) and len(here) == 1 and step in _keys(here[0]):
            here = here[0]
        if isinstance(here, dict):
            if step not in here:
                raise InputError(unknown("key", step, here))
            here, row = here[step], here if step == "value" else {}
        elif isinstance(here, list):
            here = _rows_with(here, step)
            if not here:
                return math.nan, {}
        else:
            raise InputError(f"{path!r} reaches a single value before {step!r}")
    if isinstance(here, list):
        if len(here) != 1:
            raise InputError(f"{path!r} leaves {len(here)} rows; add a label or a position")
        here = here[0]
    if isinstance(here, dict):
        if "value" not in here:
            raise InputError(f"{path!r} needs one more step: {', '.join(list(here)[:24])}")
        here, row = here["value"], here
    if not isinstance(here, int | float | None):
        raise InputError(f"{path!r} is not a number")
    return math.nan if here is None else float(here), row


def _keys(row: Any) -> dict[str, Any]:
    return row if isinstance(row, dict) else {}


def _rows_with(rows: list[Any], label: str) -> list[Any]:
    kept = [row for row in rows if label in _keys(row).values()]
    if rows and not kept:
        labels = (x for row in rows for x in _keys(row).values() if isinstance(x, str) and x)
        raise InputError(unknown("label", label, dict.fromkeys(labels)))
    return kept

"""R0, equilibria and bifurcations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ..analysis.simulation import split_members
from ..analysis.thresholds.bifurcation.questions import BifurcateKeys, diagram
from ..analysis.thresholds.equilibria import find_equilibria
from ..analysis.thresholds.keys import argument_keys
from ..analysis.thresholds.reproduction.context import R0Context
from ..analysis.thresholds.reproduction.questions import R0Arguments, numbers_over
from ..analysis.thresholds.reproduction.result import ReproductionFindings
from ..common.schema import as_dict
from ..errors import located
from .front import wrap
from .model import ModelSource, core_of
from .results import Bifurcations, Equilibria, Reproduction


def r0(
    model: ModelSource,
    *,
    preset: str | None = None,
    set: Mapping[str, Any] | None = None,
    at: Mapping[str, Any] | None = None,
    time: float = 0.0,
) -> Any:
    """R0 at the disease-free state, with its formula, parts and elasticities.

    `at` gives a state to take it at instead, in which the states not named are empty. Rates that
    depend on t are taken at `time`. With arrays in `set`, the result is a `DataArray` of R0 alone.
    """
    keys = argument_keys(R0Arguments, {"at": at, "time": time})
    core = core_of(model, preset)
    fixed, arrays = split_members(as_dict(set, "set"), core)
    context = R0Context(core.with_values(fixed), keys.at, keys.time)
    if arrays:
        return numbers_over(context, arrays)
    with located(file=core.file):
        return wrap(Reproduction, ReproductionFindings(context))


def equilibria(
    model: ModelSource,
    *,
    preset: str | None = None,
    set: Mapping[str, Any] | None = None,
    time: float = 0.0,
) -> Equilibria:
    """All equilibria with no negative state. Rates that depend on t are taken at `time`."""
    return wrap(Equilibria, find_equilibria(core_of(model, preset, set), time))


def bifurcate(
    model: ModelSource,
    vary: str | Mapping[str, tuple[float, float]],
    *,
    preset: str | None = None,
    set: Mapping[str, Any] | None = None,
    show: str | Sequence[str] | None = None,
    time: float = 0.0,
) -> Bifurcations:
    """Follow every equilibrium over `{name: (low, high)}`, or over a name's declared range.

    `show` gives expressions to draw, in place of the sum of the infected states. Rates that depend
    on t are taken at `time`.
    """
    keys = argument_keys(BifurcateKeys, {"vary": vary, "show": show, "time": time})
    return wrap(Bifurcations, diagram(core_of(model, preset, set), keys, ""))

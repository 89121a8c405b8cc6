"""Branches of equilibria against one parameter, and the points where they change."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator

from ....common.schema import Bounds, normal_name
from ....errors import InputError, located
from ....model.core import Model
from ....model.loading import ModelSource, load_model
from ..keys import AtOneTime, Names, argument_keys, study_keys
from .result import Bifurcations

if TYPE_CHECKING:
    from ....ensemble.run.runner import RunOptions
    from ....study.spec import Study


class DiagramKeys(AtOneTime):
    vary: Annotated[
        dict[str, Bounds | None], BeforeValidator(lambda v: {v: None} if isinstance(v, str) else v)
    ]
    show: Names = []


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
    keys = argument_keys(DiagramKeys, {"vary": vary, "show": show, "time": time})
    return diagram(load_model(model, preset, set), keys, "")


def diagram(model: Model, keys: DiagramKeys, place: str) -> Bifurcations:
    """`place` goes before a key's name in a message."""
    with located(f"{place}vary"):
        if len(keys.vary) != 1:
            raise InputError(
                "vary exactly one parameter; for two, run a grid with stable_equilibria() as output"
            )
        ((written, bounds),) = keys.vary.items()
        name = normal_name(written)
        model = model._varying([name])
        if not (bounds := bounds or model.ranges.get(name)):
            raise InputError(f"{name!r} has no declared range, so give its low and high ends")
    return Bifurcations(model, name, bounds, keys.time, keys.show, f"{place}show")


def run_study(study: Study, store_path: str, options: RunOptions) -> Bifurcations:
    return diagram(study.model, study_keys(study, DiagramKeys), "[bifurcate] ")

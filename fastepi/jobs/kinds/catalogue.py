"""Every kind of study, by the name of its table.

A kind is imported when it is first needed, since some bring pandas or SciPy with them.
"""

from collections.abc import Callable
from typing import Any

from .base import Kind

AnyKind = Kind[Any, Any]


def _design() -> AnyKind:
    from .design import DesignKind

    return DesignKind()


def _fit() -> AnyKind:
    from .fit import FitKind

    return FitKind()


def _control() -> AnyKind:
    from .control import ControlKind

    return ControlKind()


def _simulate() -> AnyKind:
    from .simulate import SimulateKind

    return SimulateKind()


def _r0() -> AnyKind:
    from .r0 import R0Kind

    return R0Kind()


def _equilibria() -> AnyKind:
    from .equilibria import EquilibriaKind

    return EquilibriaKind()


def _bifurcate() -> AnyKind:
    from .bifurcate import BifurcateKind

    return BifurcateKind()


def _curve() -> AnyKind:
    from .curve import CurveKind

    return CurveKind()


def _describe() -> AnyKind:
    from .describe import DescribeKind

    return DescribeKind()


KINDS: dict[str, Callable[[], AnyKind]] = {
    "design": _design,
    "fit": _fit,
    "control": _control,
    "simulate": _simulate,
    "r0": _r0,
    "equilibria": _equilibria,
    "bifurcate": _bifurcate,
    "curve": _curve,
    "describe": _describe,
}

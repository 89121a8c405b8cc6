"""Which special points lie on a tiny piece of a branch, where eigenvalues meet the axis."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from ....common.arrays import Array
from ....steady.search import real_signs
from .family import Node, StepRejected

_COMPLEX = 1e-9  # an imaginary part above this share of the largest eigenvalue makes a pair

PointKind = Literal["transcritical", "fold", "hopf", "border"]


class Detection(NamedTuple):
    """A special point, before its normal form is known."""

    kind: PointKind | None  # None where no kind explains what the eigenvalues do
    point: Array
    eigenvalue: complex = 0j  # of a Hopf point
    is_double: bool = False  # a fold with two eigenvalues at 0


class Crossing(NamedTuple):
    length: float
    detection: Detection
    change: int  # in how many eigenvalues grow


def root(function: Callable[[float], float], low: float, high: float) -> float:
    """A length by Brent's method, or the better end if rounding has put both on one side."""
    from scipy.optimize import brentq

    ends = function(low), function(high)
    if not ends[0] * ends[1] < 0:
        return low if abs(ends[0]) <= abs(ends[1]) else high
    return float(brentq(function, low, high, xtol=1e-15, rtol=1e-14, disp=False))


def crossings_within(at: Callable[[float], Node], a: float, b: float) -> list[Crossing]:
    """`at` gives the branch by length. Together, the changes are that from `a` to `b`."""
    start, end, found = at(a), at(b), []

    def locate(kind: PointKind, test: Callable[[Node], complex], change: int) -> Crossing:
        """Where the real part of `test` is 0."""
        first, last = test(start).real, test(end).real
        try:
            along = root(lambda x: test(at(x)).real, a, b)
        except StepRejected:  # exactly where branches cross, the corrector is singular
            share = first / (first - last)
            point = start.point + share * (end.point - start.point)
            return Crossing(a + share * (b - a), Detection(kind, point, test(end)), change)
        value = test(at(along))
        has_jumped = first * last < 0 and abs(value.real) >= min(abs(first), abs(last))
        detection = Detection(None if has_jumped else kind, at(along).point, value)
        return Crossing(along, detection, change)

    # Pairs are followed one by one, since one may come back just as another leaves.
    old, new = real_signs(start.spectrum), real_signs(end.spectrum)
    for i in np.flatnonzero(start.spectrum.imag > 0):
        value = start.spectrum[i]
        j = np.abs(end.spectrum - value).argmin()
        is_pair = _is_complex(value, start) and _is_complex(end.spectrum[j], end)
        if is_pair and (old[i] > 0) != (new[j] > 0):
            found.append(locate("hopf", partial(_nearest, value), 2 if new[j] > 0 else -2))
    change = end.growing - start.growing - sum(crossing.change for crossing in found)
    rank = min(start.growing, end.growing)
    is_clear = change and old[rank] * new[rank] < 0  # neither side is lost in rounding
    if is_clear and abs(change) == 1 and start.tangent[-1] * end.tangent[-1] < 0:
        # The turn is smooth even where the eigenvalue is not, as at a Bogdanov-Takens point.
        along, fold, _ = locate("fold", lambda node: node.tangent[-1], change)
        fold = Detection(fold.kind, fold.point, is_double=_is_double_zero(start, end))
        found.append(Crossing(along, fold, change))
    elif is_clear and not found:
        found.append(locate("transcritical", lambda node: node.spectrum[rank], change))
    elif change or (not found and (old == new).all()):
        found.append(Crossing(b, Detection(None, end.point), change))
    return sorted(found, key=lambda crossing: crossing.length)


def _nearest(value: complex, node: Node) -> complex:
    return complex(node.spectrum[np.abs(node.spectrum - value).argmin()])


def _is_complex(value: complex, node: Node) -> bool:
    return bool(abs(value.imag) > _COMPLEX * np.abs(node.spectrum).max())


def _is_double_zero(*ends: Node) -> bool:
    """The two least eigenvalues are a pair on one side of the fold, and their sum changes sign."""
    least = [node.spectrum[np.argsort(np.abs(node.spectrum))[:2]] for node in ends]
    sums = [two.sum().real for two in least]
    return sums[0] * sums[1] <= 0 and any(two.imag.all() for two in least)

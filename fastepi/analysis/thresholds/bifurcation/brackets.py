"""Where, between two samples, an eigenvalue may meet the imaginary axis.

Counting the eigenvalues that grow at each end is not enough, since two crossings can cancel. So
each real part is also set against how much it bends, and the interval is halved until none can
reach 0 or what is left is tiny. Lengths are in units of `Family.scale`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ....steady.search import real_signs
from .family import Spectrum, StepRejected

# Halving stops at these lengths. Below the second, the depth of a dip is lost in rounding.
_FINEST, _FINEST_IF_SAME_SIGNS = 1e-6, 1e-5
_SAFETY = 2  # times its bend that a real part must keep from 0; 1 is enough for a convex one
_NOISE = 1e-12  # of the largest eigenvalue
_NEAR = 1e-2  # of a real part's size around
_MOST_SAMPLES, _UNRESOLVED = 400, 1e-3  # a longer interval is left only for want of samples


def brackets(
    spectrum: Callable[[float], Spectrum], low: float, high: float, before: float | None
) -> list[tuple[float, float]]:
    """Tiny intervals, in order, outside which no real part changes sign.

    Each entry of `spectrum` must have a continuous real part, as it has when they are sorted.
    `before` is a place below `low` where the spectrum is known already, which saves a sample.
    """
    sample, found = cache(spectrum), [(low, low)]
    signs = cache(lambda along: real_signs(sample(along)))

    def search(a: float, b: float, beside: float | None) -> None:
        same_signs = (signs(a) == signs(b)).all()
        if same_signs and beside is not None and _keeps_clear(sample, a, b, beside):
            return
        finest, middle = _FINEST_IF_SAME_SIGNS if same_signs else _FINEST, (a + b) / 2
        if b - a > finest and sample.cache_info().currsize < _MOST_SAMPLES:
            try:
                sample(middle)
            except StepRejected:  # on a point where branches cross, or else the step is too long
                if b - a > _FINEST_IF_SAME_SIGNS:
                    raise
            else:
                search(a, middle, b)
                search(middle, b, a)
                return
        keep(a, b)

    def keep(a: float, b: float) -> None:
        """It joins the last if they meet, or if a real part between them is lost in rounding."""
        first, last = found[-1]
        is_lost = (signs(last) == 0) & (signs(a) == 0) & ((signs(first) != 0) | (signs(b) != 0))
        found.append((found.pop()[0] if last == a or is_lost.any() else a, b))

    def matters(a: float, b: float) -> bool:
        """A jump far from the axis is never smooth, however short the interval."""
        sizes = np.abs([sample(x).real for x in (low, high, before or low)]).max(0)
        is_near = np.abs(sample(b).real) < _NEAR * sizes
        return bool(b - a > _UNRESOLVED or is_near.any() or (signs(a) != signs(b)).any())

    search(low, high, before)
    keep(high, high)
    return [(a, b) for a, b in found if a < b and matters(a, b)]


def _keeps_clear(sample: Callable[[float], Spectrum], a: float, b: float, beside: float) -> bool:
    """Whether every real part stays away from 0 from `a` to `b`, and a little beyond."""
    near, far = (a, b) if beside < a else (b, a)
    outer, inner, other = (sample(x).real for x in (beside, near, far))
    bend = np.abs(other - inner - (inner - outer) * (far - near) / (near - beside))
    reach = _SAFETY * bend + np.abs(other - inner) * _FINEST / (b - a)
    room = np.minimum(np.abs(inner), np.abs(other))
    return not (reach > room + _NOISE * np.abs(sample(a)).max(initial=0.0)).any()

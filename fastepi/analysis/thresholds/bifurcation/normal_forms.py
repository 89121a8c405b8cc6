"""The coefficients that say which way a bifurcation goes, from exact higher derivatives."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....common.arrays import Array
from ....expressions.derivatives import directional
from ....expressions.graph import Expr, evaluate
from ....expressions.symbols import Generated
from .family import Family

_ROUNDING = 1e-13  # of a null vector's largest entry
_CANCELLED = 1e-9  # of the terms of a sum: a smaller result is 0
# The eigenvalue at 0 is simple only if the second smallest in size exceeds both of these.
_LEAST_SECOND = 1e-12  # times the largest
_LEAST_GAP = 100  # times the smallest
_RESONANT = 1e-9  # of a Hopf point's frequency


@dataclass(frozen=True)
class Transcritical:
    """Castillo-Chavez and Song's a and b, with v and w equal to 1 at the first invading state."""

    a: float
    b: float
    direction: str  # "forward", "backward", or "degenerate" if a is 0 or undefined
    w: Array  # along the branch that leaves


@dataclass(frozen=True)
class Hopf:
    lyapunov: float  # the first Lyapunov coefficient; NaN where it is undefined
    criticality: str  # "subcritical" if that is positive, "supercritical", or else "degenerate"
    period: float


class NormalForms:
    def __init__(self, family: Family) -> None:
        self._family = family

    def _along(self, exprs: list[Expr], order: int) -> list[Expr]:
        direction = {name: Generated.DIRECTION.symbol(order, name) for name in self._family.names}
        return directional(exprs, direction)

    @cached_property
    def _second(self) -> list[Expr]:
        return self._along(self._along(self._family.pieces.exprs, 0), 1)

    @cached_property
    def _third(self) -> list[Expr]:
        return self._along(self._second, 2)

    def _form(self, point: Array, *directions: NDArray[Any]) -> NDArray[Any]:
        """The second or third derivative along directions, which may leave out the parameter."""
        family, names = self._family, self._family.names
        values = family.symbols_at(point, family.sides(point))
        for order, direction in enumerate(directions):
            symbols = [Generated.DIRECTION.named(order, name) for name in names]
            values |= zip(symbols, [*direction, 0.0], strict=False)
        return np.array(evaluate(self._second if len(directions) == 2 else self._third, values))

    def _slopes(self, point: Array) -> Array:
        family = self._family
        return family.evaluate(point, family.sides(point))[1][: family.size]

    def transcritical(self, point: Array) -> Transcritical | None:
        """None unless exactly one eigenvalue is 0, and it leads to admissible states.

        With v and w the left and right null vectors, and B the second derivative of the rates,
        a = v . B(w, w) and b = v . B(w, d). Here d is the tangent of the branch that is crossed,
        since the disease-free state may move with the parameter.
        """
        family, slopes = self._family, self._slopes(point)
        if not np.isfinite(slopes).all():
            return None
        values, right = np.linalg.eig(slopes[:, :-1])
        sizes = np.sort(np.abs(values))
        if len(sizes) > 1 and sizes[1] <= max(_LEAST_SECOND * sizes[-1], _LEAST_GAP * sizes[0]):
            return None
        left_values, left = np.linalg.eig(slopes[:, :-1].T)
        w = right[:, np.abs(values).argmin()].real
        v = left[:, np.abs(left_values).argmin()].real
        held = family.moving(point)[:-1]
        w[np.abs(w) < _ROUNDING * np.abs(w).max()] = 0.0
        invading = np.flatnonzero(~held & (np.abs(v * w) > _CANCELLED * abs(v @ w)))
        if not invading.size:
            return None
        w, v = w / w[invading[0]], v / v[invading[0]]
        if (w[~held] < 0).any():
            return None
        drift = np.append(np.zeros(family.size), 1.0)
        try:
            drift[:-1][held] = -np.linalg.solve(slopes[held, :-1][:, held], slopes[held, -1])
        except np.linalg.LinAlgError:
            return None
        a, b = float(v @ self._form(point, w, w)), float(v @ self._form(point, w, drift))
        parts = (w * (w > 0), w * (w < 0))
        size = sum(np.abs(v * self._form(point, x, y)).sum() for x in parts for y in parts)
        # It is 0 too if the new branch is upright: the others change wholly, the parameter not.
        size += abs(b * point[-1]) * np.abs(w / family.scale(point)[:-1])[held].max(initial=0.0)
        if not abs(a) > _CANCELLED * size:
            return Transcritical(a, b, "degenerate", w)
        return Transcritical(a, b, "forward" if a < 0 else "backward", w)

    def hopf(self, point: Array, frequency: float) -> Hopf:
        """The first Lyapunov coefficient, as in Kuznetsov's Elements of Applied Bifurcation Theory.

        For the Jacobian A and the frequency w, let A q = i w q, p A = i w p and p . q = 1. With B
        and C the second and third derivatives of the rates, and q* the conjugate, it is

            Re p . [C(q, q, q*) - 2 B(q, A^-1 B(q, q*)) + B(q*, (2 i w - A)^-1 B(q, q))] / (2 w)
        """
        system = self._family.search.system
        matrix = system.reduced(self._slopes(point)[:, :-1])

        def form(*directions: NDArray[Any]) -> NDArray[Any]:
            return self._form(point, *(system.basis @ d for d in directions))[system.free]

        values, right = np.linalg.eig(matrix)
        period = 2 * np.pi / frequency
        # The formula needs the pair to be simple, and no eigenvalue at 0 or at twice the frequency.
        resonant = np.abs(values[:, None] / frequency - [0, 1j, 2j]) < _RESONANT
        if resonant[:, [0, 2]].any() or resonant[:, 1].sum() > 1:
            return Hopf(math.nan, "degenerate", period)
        left_values, left = np.linalg.eig(matrix.T)
        q = right[:, np.abs(values - 1j * frequency).argmin()]
        p = left[:, np.abs(left_values - 1j * frequency).argmin()]
        doubled = 2j * frequency * np.eye(len(matrix)) - matrix
        terms = np.array(
            [
                form(q, q, q.conj()),
                -2 * form(q, np.linalg.solve(matrix, form(q, q.conj()))),
                form(q.conj(), np.linalg.solve(doubled, form(q, q))),
            ]
        ) @ (p / (p @ q))
        total = float(terms.sum().real)
        if not abs(total) > _CANCELLED * np.abs(terms).sum():
            return Hopf(0.0 if math.isfinite(total) else math.nan, "degenerate", period)
        criticality = "subcritical" if total > 0 else "supercritical"
        return Hopf(total / (2 * frequency), criticality, period)

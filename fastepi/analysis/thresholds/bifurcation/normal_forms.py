"""The coefficients that say which way a bifurcation goes, from exact higher derivatives."""

from __future__ import annotations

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


@dataclass(frozen=True)
class Transcritical:
    """Castillo-Chavez and Song's a and b, with v and w equal to 1 at the first invading state."""

    a: float
    b: float
    direction: str  # "forward", "backward", or "degenerate" if a is 0
    w: Array  # along the branch that leaves


@dataclass(frozen=True)
class Hopf:
    lyapunov: float  # the first Lyapunov coefficient
    criticality: str  # "subcritical" if that is positive, "supercritical", or "degenerate" if 0
    period: float


class NormalForms:
    def __init__(self, family: Family) -> None:
        self._family = family

    def _along(self, exprs: list[Expr], order: int) -> list[Expr]:
        direction = {name: Generated.DIRECTION.symbol(order, name) for name in self._family.names}
        return directional(exprs, direction)

    @cached_property
    def _second(self) -> list[Expr]:
        return self._along(self._along(self._family.search.system.residuals, 0), 1)

    @cached_property
    def _third(self) -> list[Expr]:
        return self._along(self._second, 2)

    def _form(self, point: Array, *directions: NDArray[Any]) -> NDArray[Any]:
        """The second or third derivative along directions, which may leave out the parameter."""
        names = self._family.names
        values = self._family.search.inputs.values | dict(zip(names, point, strict=True))
        for order, direction in enumerate(directions):
            symbols = [Generated.DIRECTION.named(order, name) for name in names]
            values |= zip(symbols, [*direction, 0.0], strict=False)
        return np.array(evaluate(self._second if len(directions) == 2 else self._third, values))

    def transcritical(self, point: Array) -> Transcritical | None:
        """None unless exactly one eigenvalue is 0, and it leads to admissible states.

        With v and w the left and right null vectors, and B the second derivative of the rates,
        a = v . B(w, w) and b = v . B(w, d). Here d is the tangent of the branch that is crossed,
        since the disease-free state may move with the parameter.
        """
        family = self._family
        slopes = family.evaluate(point, family.sides(point))[1][: family.size]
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
        drift[:-1][held] = -np.linalg.solve(slopes[:, :-1][np.ix_(held, held)], slopes[held, -1])
        a, b = float(v @ self._form(point, w, w)), float(v @ self._form(point, w, drift))
        parts = (w * (w > 0), w * (w < 0))
        size = sum(np.abs(v * self._form(point, x, y)).sum() for x in parts for y in parts)
        if abs(a) <= _CANCELLED * size:
            return Transcritical(a, b, "degenerate", w)
        return Transcritical(a, b, "forward" if a < 0 else "backward", w)

    def hopf(self, point: Array, jacobian: Array, frequency: float) -> Hopf:
        """The first Lyapunov coefficient, as in Kuznetsov's Elements of Applied Bifurcation Theory.

        For the Jacobian A and the frequency w, let A q = i w q, p A = i w p and p . q = 1. With B
        and C the second and third derivatives of the rates, and q* the conjugate, it is

            Re p . [C(q, q, q*) - 2 B(q, A^-1 B(q, q*)) + B(q*, (2 i w - A)^-1 B(q, q))] / (2 w)
        """
        system = self._family.search.system
        matrix = system.reduced(jacobian)

        def form(*directions: NDArray[Any]) -> NDArray[Any]:
            return self._form(point, *(system.basis @ d for d in directions))[system.free]

        values, right = np.linalg.eig(matrix)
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
        total, period = float(terms.sum().real), 2 * np.pi / frequency
        if abs(total) <= _CANCELLED * np.abs(terms).sum():
            return Hopf(0.0, "degenerate", period)
        criticality = "subcritical" if total > 0 else "supercritical"
        return Hopf(total / (2 * frequency), criticality, period)

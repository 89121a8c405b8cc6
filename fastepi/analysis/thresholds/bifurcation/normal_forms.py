"""The coefficients that say which way a bifurcation goes, from exact higher derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....common.arrays import Array
from ....expressions.derivatives import directional
from ....expressions.graph import Expr, evaluate, sym
from .family import Family


@dataclass(frozen=True)
class Crossing:
    """Castillo-Chavez and Song's a and b, with v and w equal to 1 at the first invading state."""

    a: float
    b: float
    direction: str  # "forward", "backward", or "degenerate" if a is 0
    w: Array  # along the branch that leaves


class NormalForms:
    def __init__(self, family: Family) -> None:
        self._family = family

    def _along(self, exprs: list[Expr], order: int) -> list[Expr]:
        return directional(exprs, {n: sym(f"#{order}:{n}") for n in self._family.names})

    @cached_property
    def _second(self) -> list[Expr]:
        return self._along(self._along(self._family.search.system.residuals, 0), 1)

    @cached_property
    def _third(self) -> list[Expr]:
        return self._along(self._second, 2)

    def _form(self, place: Array, *directions: Any) -> Any:
        """The second or third derivative along directions, which may leave out the parameter."""
        names = self._family.names
        values = self._family.search.inputs.values | dict(zip(names, place, strict=True))
        for order, direction in enumerate(directions):
            values |= zip((f"#{order}:{name}" for name in names), [*direction, 0.0], strict=False)
        return np.array(evaluate(self._second if len(directions) == 2 else self._third, values))

    def crossing(self, place: Array) -> Crossing | None:
        """None unless exactly one eigenvalue is 0, and it leads to admissible states."""
        family = self._family
        slopes = family.evaluate(place, family.sides(place))[1][: family.size]
        values, right = np.linalg.eig(slopes[:, :-1])
        sizes = np.sort(np.abs(values))
        if len(sizes) > 1 and sizes[1] <= max(1e-12 * sizes[-1], 100 * sizes[0]):
            return None
        mirrored, left = np.linalg.eig(slopes[:, :-1].T)
        w, v = right[:, np.abs(values).argmin()].real, left[:, np.abs(mirrored).argmin()].real
        held = family.moving(place)[:-1]
        w[np.abs(w) < 1e-13 * np.abs(w).max()] = 0.0
        invading = np.flatnonzero(~held & (np.abs(v * w) > 1e-9 * abs(v @ w)))
        if not invading.size:
            return None
        w, v = w / w[invading[0]], v / v[invading[0]]
        if (w[~held] < 0).any():
            return None
        drift = np.append(np.zeros(family.size), 1.0)
        drift[:-1][held] = -np.linalg.solve(slopes[:, :-1][np.ix_(held, held)], slopes[held, -1])
        a, b = float(v @ self._form(place, w, w)), float(v @ self._form(place, w, drift))
        parts = (w * (w > 0), w * (w < 0))
        size = sum(np.abs(v * self._form(place, x, y)).sum() for x in parts for y in parts)
        direction = "degenerate" if abs(a) <= 1e-9 * size else "forward" if a < 0 else "backward"
        return Crossing(a, b, direction, w)

    def hopf(self, place: Array, jacobian: Array, frequency: float) -> tuple[float, str]:
        """The first Lyapunov coefficient, as in Kuznetsov's book, and what its sign means."""
        system = self._family.search.system
        matrix = system.reduced(jacobian)

        def form(*directions: Any) -> Any:
            return self._form(place, *(system.basis @ d for d in directions))[system.free]

        values, right = np.linalg.eig(matrix)
        mirrored, left = np.linalg.eig(matrix.T)
        q = right[:, np.abs(values - 1j * frequency).argmin()]
        p = left[:, np.abs(mirrored - 1j * frequency).argmin()]
        doubled = 2j * frequency * np.eye(len(matrix)) - matrix
        terms = np.array(
            [
                form(q, q, q.conj()),
                -2 * form(q, np.linalg.solve(matrix, form(q, q.conj()))),
                form(q.conj(), np.linalg.solve(doubled, form(q, q))),
            ]
        ) @ (p / (p @ q))
        total = float(terms.sum().real)
        if abs(total) <= 1e-9 * np.abs(terms).sum():
            return 0.0, "degenerate"
        return total / (2 * frequency), "subcritical" if total > 0 else "supercritical"

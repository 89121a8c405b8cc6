"""Expressions and their exact Jacobian as a function of arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..compiler.function import CompiledFunction
from ..compiler.powers import needs_positive_base
from ..expressions.derivatives import directional, jacobian
from ..expressions.graph import NUMPY, ZERO, Expr, depending_on, evaluate, symbols, walk
from ..expressions.hoisting import partition
from ..expressions.symbols import Generated
from ..expressions.ties import has_switch, just_inside
from ..model.core import ModelCore
from ..model.infection import Infection

# Beyond this many unknowns, writing out a Jacobian costs more than compiling it saves.
COMPILED_UNKNOWNS = 32
_DOUBLES_AT_ONCE = 10_000_000
_NUDGES, _SETTLED, _VANISHED = (1e-100, 1e-200), 1e-9, 1e-18

# The values that all members share, and the nodes that are left to evaluate.
_Plan = tuple[dict[Expr, float], list[Expr]]


class Inputs:
    """The numbers that expressions read: the model's own, and a column for each of `varied`.

    A state's initial value has a symbol of its own, since its name stands for the state.
    """

    def __init__(self, model: ModelCore, varied: Sequence[str] = ()) -> None:
        self.model, self.names = model, list(varied)
        self.varied = [model.input_symbol(name) for name in varied]
        self.values = {model.input_symbol(name): value for name, value in model.inputs.items()}
        self._plans: dict[tuple[tuple[Expr, ...], tuple[str, ...]], _Plan] = {}
        self.own_row = np.array([[self.values[symbol] for symbol in self.varied]])

    @property
    def zeros(self) -> dict[str, float]:
        """The inputs that are 0 in every member."""
        return {name: 0.0 for name, x in self.values.items() if x == 0 and name not in self.varied}

    def inside(self, exprs: Sequence[Expr]) -> list[Expr]:
        """`exprs` as they are to be linearised: with tied switches as they are just inside."""
        states = self.model.structure.states
        return just_inside(exprs, states, self._filling if has_switch(exprs, states) else ())

    @cached_property
    def _filling(self) -> list[str]:
        return Infection(self.model).filling(self.names)

    def table(self, names: Sequence[str], rows: Array) -> Array:
        """Members x `names`."""
        table = np.empty((len(rows), len(names)))
        table[:] = [self.values[name] for name in names]
        for column, name in enumerate(self.varied):
            if name in names:
                table[:, names.index(name)] = rows[:, column]
        return table

    def evaluate(
        self, exprs: Sequence[Expr], rows: Array, more: Mapping[str, Any] | None = None
    ) -> Array:
        """Members x `exprs`."""
        given = dict(zip(self.varied, np.ascontiguousarray(rows.T), strict=True)) | dict(more or {})
        shared, steps = self._plan(tuple(exprs), tuple(given))
        done: dict[Expr, Any] = dict(shared)
        with np.errstate(all="ignore"):
            for f in steps:
                operands = (done[arg] for arg in f.args)
                done[f] = given[f.value] if f.op == "sym" else NUMPY[f.op](*operands)
        table = np.empty((len(rows), len(exprs)))
        for column, expr in enumerate(exprs):
            table[:, column] = done[expr]
        return table

    def _plan(self, exprs: tuple[Expr, ...], given: tuple[str, ...]) -> _Plan:
        """Kept, since every batch asks for the same."""
        if (exprs, given) not in self._plans:
            shared, steps = partition(exprs, depending_on(exprs, given).__contains__)
            values = dict(zip(shared, evaluate(shared, self.values), strict=True))
            self._plans[exprs, given] = values, steps
        return self._plans[exprs, given]


class VectorField:
    """Maps points (members x `names`) to `exprs` and their slopes by the first `unknowns` names."""

    def __init__(
        self,
        exprs: Sequence[Expr],
        names: Sequence[str],
        inputs: Inputs,
        unknowns: int | None = None,
        compiled: bool = False,
    ) -> None:
        self.exprs, self.names, self.inputs = list(exprs), list(names), inputs
        self.unknowns = self.names[:unknowns]
        self.compiled = compiled and 0 < len(self.unknowns) <= COMPILED_UNKNOWNS
        own = set(self.names)
        self.parameters = [name for name in symbols(*exprs) if name not in own]

    @cached_property
    def sparse(self) -> tuple[CompiledFunction, NDArray[np.int64]]:
        """From names and parameters to values and nonzero slopes; and those slopes' flat places."""
        rows = jacobian(self.inputs.inside(self.exprs), self.unknowns)
        slopes = [slope for row in rows for slope in row]
        places = [i for i, slope in enumerate(slopes) if slope is not ZERO]
        outputs = [*self.exprs, *(slopes[i] for i in places)]
        function = CompiledFunction(outputs, [*self.names, *self.parameters])
        return function, np.array(places, np.int64)

    @cached_property
    def _along(self) -> tuple[list[Expr], int]:
        """`exprs` and their slopes along a direction; and the doubles that a member needs."""
        direction = {name: Generated.ALONG.symbol(name) for name in self.unknowns}
        exprs = [*self.exprs, *directional(self.inputs.inside(self.exprs), direction)]
        return exprs, len(walk(exprs)) * max(len(self.unknowns), 1)

    @cached_property
    def _has_roots(self) -> bool:
        return any(map(needs_positive_base, walk(self.exprs)))

    def __call__(self, points: Array, rows: Array) -> tuple[Array, Array]:
        values, slopes = self._at(points, rows)
        if not self._has_roots:
            return values, slopes
        # The slope of I * sqrt(I) at 0 comes out as 0 * inf. Its limit is taken, if it has one.
        lost = np.isnan(slopes).any((1, 2)) & np.isfinite(values).all(1) & (points == 0).any(1)
        if lost.any():
            near, nearer = (self._at(points[lost] + nudge, rows[lost])[1] for nudge in _NUDGES)
            limits = np.where(np.isclose(near, nearer, _SETTLED, _SETTLED), nearer, np.nan)
            slopes[lost] = np.where(np.isnan(slopes[lost]), limits, slopes[lost])
            slopes[lost] = np.where(np.abs(slopes[lost]) < _VANISHED, 0.0, slopes[lost])
        return values, slopes

    def _at(self, points: Array, rows: Array) -> tuple[Array, Array]:
        count, size, width = len(points), len(self.exprs), len(self.unknowns)
        slopes = np.zeros((count, size, width))
        if self.compiled:
            function, places = self.sparse
            results = function(np.hstack([points, self.inputs.table(self.parameters, rows)]))
            slopes.reshape(count, size * width)[:, places] = results[:, size:]
            return results[:, :size], slopes
        exprs, doubles = self._along
        values = np.empty((count, size))
        unit = dict(zip(map(Generated.ALONG.named, self.unknowns), np.eye(width), strict=True))
        step = max(1, _DOUBLES_AT_ONCE // max(doubles, 1))
        for first in range(0, count, step):
            part = slice(first, first + step)
            columns = np.hstack([rows[part], points[part]]).T[:, :, None]
            given = dict(zip([*self.inputs.varied, *self.names], columns, strict=True))
            found = evaluate(exprs, self.inputs.values | unit | given)
            for i in range(size):
                values[part, i : i + 1], slopes[part, i] = found[i], found[size + i]
        return values, slopes


def solve(matrices: Array, sides: Array) -> Array:
    """A stack of linear systems with matrices for right-hand sides; NaN for a singular one."""
    try:
        return np.asarray(np.linalg.solve(matrices, sides), float)
    except np.linalg.LinAlgError:
        with np.errstate(all="ignore"):
            regular = np.isfinite(np.linalg.slogdet(matrices)[1])
        solutions = np.full(sides.shape, np.nan)
        solutions[regular] = np.linalg.solve(matrices[regular], sides[regular])
        return solutions


def eigenvalues(matrices: Array) -> NDArray[np.complex128]:
    """Those of each matrix in a stack; NaN for one that is not finite."""
    finite = np.isfinite(matrices).all((1, 2))
    values = np.full(matrices.shape[:2], np.nan, complex)
    values[finite] = np.linalg.eigvals(matrices[finite])
    return values

"""R0 for many members at once."""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np

from fastepi_kernels.abi import Frame

from ..common.arrays import Array
from ..compiler.cache import Kernel, load_kernel
from ..compiler.lowering import lower
from ..expressions.graph import ZERO, Expr, build, sym
from ..expressions.hoisting import invariants
from .closed_form import closed_form
from .next_generation import NextGeneration

_LEAST_COMPONENT = 1e-12  # the iteration for the largest root needs a positive vector to start from


class ReproductionNumber:
    """R0 for rows of values: the closed form where it holds, and matrices elsewhere."""

    def __init__(self, ngm: NextGeneration, compiled: bool = True) -> None:
        self.ngm, self._compiled = ngm, compiled
        self.form = closed_form(ngm, iterated=compiled)
        self._unsolved = self.form.unsolved if self.form else []

    @cached_property
    def _checked(self) -> Expr:
        """The closed form, or NaN where its conditions fail."""
        form = self.form
        assert form is not None
        conditions = [
            *(x > 0 for x in form.positive),
            *(x >= 0 for x in form.nonnegative),
            *(build("eq", x, 0) for x in form.zero),
        ]
        return build("where", reduce(Expr.__and__, conditions), form.number, float("nan"))

    @cached_property
    def _kernel(self) -> tuple[Kernel, Array]:
        """The compiled form, and the values that all members share."""
        from fastepi_kernels.perron import emit_largest_root

        inputs = self.ngm.inputs
        exprs = [self._checked, *(k for block in self._unsolved for row in block for k in row)]
        shared = invariants(exprs, inputs.varied)
        places = {sym(name): ("p", i) for i, name in enumerate(inputs.varied)}
        places |= {part: ("base", i) for i, part in enumerate(shared)}
        sizes = tuple(map(len, self._unsolved))
        kernel = load_kernel(emit_largest_root, lower(exprs, places.get), sizes)
        return kernel, inputs.evaluate(shared, inputs.own_row)

    @cached_property
    def _starts(self) -> Array:
        """Each block's leading eigenvector at the model's own values, which is seldom far off."""
        inputs, starts = self.ngm.inputs, list[float]()
        for block in self._unsolved:
            entries = inputs.evaluate([k for row in block for k in row], inputs.own_row)
            matrix = np.nan_to_num(entries, posinf=0.0, neginf=0.0).reshape(len(block), -1)
            values, vectors = np.linalg.eig(matrix)
            vector = np.abs(vectors[:, values.real.argmax()])
            starts.extend(vector if vector.min() > _LEAST_COMPONENT else np.ones(len(block)))
        return np.array(starts)

    def by_kernel(self, rows: Array) -> Array:
        """NaN for a member that needs numerical eigenvalues."""
        kernel, base = self._kernel
        numbers = np.empty(len(rows))
        rows = np.ascontiguousarray(rows, dtype=np.float64)
        given = {Frame.ROWS: rows, Frame.BASE: base, Frame.DATA: self._starts}
        sizes = {Frame.MEMBERS: len(rows), Frame.VARIED: rows.shape[1]}
        kernel({**given, **sizes, Frame.RESULTS: numbers})
        return numbers

    def state(self, rows: Array) -> Array:
        """As `NextGeneration.state`."""
        ngm, form = self.ngm, self.form
        if form is None:
            return ngm.state(rows)
        exprs = [form.state.get(name, ZERO) for name in ngm.states]
        values = ngm.inputs.evaluate([*exprs, self._checked], rows)
        undecided = np.flatnonzero(~np.isfinite(values).all(1))
        if undecided.size:
            values[undecided, :-1] = ngm.state(rows[undecided])
        return values[:, :-1]

    def __call__(self, rows: Array) -> Array:
        if self.form is None:
            return self.ngm(rows)
        inputs = self.ngm.inputs
        if self._unsolved or (self._compiled and self._checked.op != "const"):
            numbers = self.by_kernel(rows)
        else:
            numbers = inputs.evaluate([self._checked], rows)[:, 0]
        undecided = np.flatnonzero(~np.isfinite(numbers))
        if undecided.size:
            numbers[undecided] = self.ngm(rows[undecided])
        return numbers

"""Any list of expressions as a compiled, vectorised function."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastepi_kernels.abi import Frame

from ..expressions.graph import Expr, sym
from .cache import load_kernel
from .lowering import lower


class CompiledFunction:
    """Maps points of shape (..., len(inputs)) to values of shape (..., len(exprs)).

    Numba code can call it too, through a `BoundKernel` of its `kernel`.
    """

    def __init__(self, exprs: Sequence[Expr], inputs: Sequence[str]) -> None:
        from fastepi_kernels.functions import emit_evaluator

        places = {sym(name): ("p", i) for i, name in enumerate(inputs)}
        self._inputs, self._outputs = len(inputs), len(exprs)
        self.kernel = load_kernel(emit_evaluator, lower(exprs, places.get), len(inputs))

    def __call__(self, points: ArrayLike) -> NDArray[np.float64]:
        rows = np.ascontiguousarray(points, dtype=np.float64)
        if rows.shape[-1] != self._inputs:
            raise ValueError(f"expected {self._inputs} inputs, got {rows.shape[-1]}")
        results = np.empty((*rows.shape[:-1], self._outputs))
        if results.size:
            count = results.size // self._outputs
            self.kernel({Frame.MEMBERS: count, Frame.ROWS: rows, Frame.RESULTS: results})
        return results

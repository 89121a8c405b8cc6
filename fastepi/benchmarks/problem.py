"""A workload as plain equations for the peers, with the same head start as fastepi's kernel.

Fixed parameters are folded in, like terms gathered, and constant coefficients computed outside.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..compiler.matrices import Matrices
from ..compiler.rearrange import rearrange
from ..compiler.switches import MIDDLE
from ..compiler.timing import analyse_timing
from ..expressions.graph import (
    ZERO,
    Expr,
    depending_on,
    evaluate,
    replace,
    substitute,
    sym,
    total,
    walk,
)
from ..expressions.parser import parse
from .workloads import Workload

_PYTHON = {
    "add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}", "neg": "-{}",
    "pow": "{} ** {}", "min": "min({}, {})", "max": "max({}, {})", "abs": "abs({})",
    **{name: f"math.{name}({{}})" for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
}  # fmt: skip


class PeerProblem:
    """`rates` are in y0, y1 ..., p0, p1 ... and t. The last component is the counted integral."""

    def __init__(self, workload: Workload) -> None:
        self.workload, model = workload, workload.model
        self.days = float(workload.days)
        self.grid = None if workload.keep == "final" else np.arange(workload.days + 1.0)
        states = list(model.states)
        fixed = {n: v for n, v in model.inputs.items() if n not in workload.ranges}
        self._initial = substitute([*model.initial.values(), ZERO], fixed)
        constants = {n: v for n, v in fixed.items() if n not in states}
        rates = [*model.derivatives.values(), *model.expand(parse(workload.counted))]
        # No workload switches during its run, so each switch is read once, half way.
        frozen = analyse_timing(rates, states).frozen
        rates = _without_dots(substitute(frozen, {**constants, MIDDLE.value: self.days / 2}))
        rates = rearrange(rates, depending_on(rates, [*states, "t"]), Matrices(set()))
        changing = depending_on(rates, [*states, "t"])
        parts = walk(rates, stop=lambda f: f not in changing)
        self._coefficients = [f for f in parts if f not in changing and f.op != "const"]
        names = {sym(state): sym(f"y{i}") for i, state in enumerate(states)}
        names |= {f: sym(f"p{i}") for i, f in enumerate(self._coefficients)}
        self.rates = replace(rates, names, simplify=False)
        self.has_corner = any(f.op in ("min", "max", "abs") for f in walk(self.rates))

    def arguments(self, rows: Array) -> tuple[Array, Array]:
        """Each member's initial state and coefficients."""
        values = dict(zip(self.workload.ranges, rows.T, strict=True))
        initial, coefficients = (
            np.stack([np.broadcast_to(v, len(rows)) for v in evaluate(exprs, values)], axis=-1)
            for exprs in (self._initial, self._coefficients)
        )
        return initial, coefficients

    def build(
        self, operations: Mapping[str, Callable[..., Any]], t: Any, y: Any, p: Any
    ) -> list[Any]:
        """The rates in another library's terms."""
        done: dict[Expr, Any] = {}
        for f in walk(self.rates):
            if f.op == "sym":
                done[f] = t if f.value == "t" else {"y": y, "p": p}[f.value[0]][int(f.value[1:])]
            else:
                args = [f.value] if f.op == "const" else [done[arg] for arg in f.args]
                done[f] = operations[f.op](*args)
        return [done[rate] for rate in self.rates]

    def function(self, arguments: str) -> Callable[..., None]:
        """A Python function of these arguments that reads t, y and p and fills dy."""
        lines: list[str] = []

        def assign(template: str) -> Callable[..., str]:
            def operation(*args: Any) -> str:
                lines.append(f"v{len(lines)} = {template.format(*args)}")
                return f"v{len(lines) - 1}"

            return operation

        operations = {
            op: assign(template) for op, template in (_PYTHON | {"const": "{!r}"}).items()
        }
        y = [assign("y[{}]")(i) for i in range(len(self.rates))]
        rates = self.build(operations, "t", y, [f"p[{i}]" for i in range(len(self._coefficients))])
        lines += [f"dy[{i}] = {rate}" for i, rate in enumerate(rates)]
        scope: dict[str, Any] = {"math": math}
        # The text holds only numbers and the templates above.
        exec(f"def rates({arguments}):\n    " + "\n    ".join(lines), scope)
        function: Callable[..., None] = scope["rates"]
        return function


def _without_dots(roots: Sequence[Expr]) -> list[Expr]:
    while dots := [f for f in walk(roots) if f.op == "dot"]:
        pairs = {f: zip(f.args, f.args[len(f.args) // 2 :], strict=False) for f in dots}
        roots = replace(roots, {f: total(w * v for w, v in pairs[f]) for f in dots})
    return list(roots)

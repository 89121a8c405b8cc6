"""Output functions that are computed from a member's parameters, outside the study's run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..compiler.solver import Solver
from ..expressions.graph import Expr
from ..model.core import Model

# Members x varied -> one value a member, NaN where there is none. Compiles on first use.
Direct = Callable[[NDArray[np.float64]], NDArray[np.float64]]


@dataclass(frozen=True)
class DirectContext:
    """One object serves all of a study's outputs, so they can share work through it."""

    model: Model
    varied: Sequence[str]
    days: int | None
    solver: Solver
    shared: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False)


def _on_use(name: str) -> Callable[[Expr, DirectContext], Direct]:
    def prepare(call: Expr, context: DirectContext) -> Direct:
        direct: Direct = getattr(import_module(f"{__package__}.thresholds"), name)(call, context)
        return direct

    return prepare


# By function name: checks a `call` node, raising `InputError`, and returns what computes it.
DIRECT_OUTPUTS: dict[str, Callable[[Expr, DirectContext], Direct]] = {
    name: _on_use(name)
    for name in (
        "r0",
        "equilibrium",
        "endemic",
        "stable_equilibria",
        "endemic_equilibria",
        "long_run",
    )
}

"""Output functions that are computed from a member's parameters, outside the study's run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..model.expr import Expr
from ..model.model import Model
from .solver import Solver

# Members x varied -> one value a member, NaN where there is none. Compiles on first use.
Direct = Callable[[NDArray[np.float64]], NDArray[np.float64]]


@dataclass(frozen=True)
class DirectContext:
    """One object serves all of a study's outputs, so they can share work through it."""

    model: Model
    varied: Sequence[str]
    days: int | None
    solver: Solver


# By function name: checks a `call` node, raising `InputError`, and returns what computes it.
DIRECT_OUTPUTS: dict[str, Callable[[Expr, DirectContext], Direct]] = {}

"""R0 as one expression, where the disease-free state and the eigenvalue have closed forms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..expressions.derivatives import jacobian
from ..expressions.graph import ONE, ZERO, Expr, build, evaluate, substitute, symbols, total, walk
from ..expressions.ties import has_switch
from .elimination import Matrix, gauss_jordan
from .next_generation import NextGeneration

_MOST_STATES, _MOST_ITERATED_STATES = 40, 200
# Beyond this many terms, writing out and compiling costs more than it saves.
_MOST_TERMS = 5000


@dataclass(frozen=True)
class ClosedForm:
    """Holds wherever every `positive` is above 0, no `nonnegative` below, and every `zero` is 0."""

    number: Expr
    state: dict[str, Expr]
    positive: list[Expr]
    nonnegative: list[Expr]
    zero: list[Expr]
    new: Matrix  # F, in the states that are not empty
    stays: Matrix  # the inverse of V, likewise
    blocks: list[list[int]]  # R0 is the largest root among these sets of infected states
    rank_one: list[bool]
    unsolved: list[Matrix]  # blocks whose roots have no formula, and are not in `number`


def closed_form(
    ngm: NextGeneration, fixed: Mapping[str, float] | None = None, iterated: bool = False
) -> ClosedForm | None:
    """`fixed` parameters are written in as numbers; by default, those that are 0 and stay so.

    Unless the caller can find the roots of `unsolved` (`iterated`), a form that has any is None.
    """
    if len(ngm.states) > (_MOST_ITERATED_STATES if iterated else _MOST_STATES):
        return None
    inputs = ngm.inputs
    if fixed is None:
        fixed = inputs.zeros
    disease_free = (ngm.at, []) if ngm.at else _disease_free(ngm, fixed)
    if disease_free is None:
        return None
    state, state_pivots = disease_free
    infected, size = ngm.infected, len(ngm.infected)
    empty = {name: ZERO for name in ngm.states if state.get(name, ZERO) is ZERO}
    rates = substitute([*ngm.new, *ngm.removal], fixed)
    slopes = [substitute(row, empty) for row in jacobian(inputs.inside(rates), infected)]
    unit = [[ONE if i == j else ZERO for j in range(size)] for i in range(size)]
    inverse = gauss_jordan(slopes[size:], unit, _MOST_TERMS)
    if inverse is None:
        return None
    new, (stays, pivots) = slopes[:size], inverse
    sparse = [[(k, f) for k, f in enumerate(row) if f is not ZERO] for row in new]
    widths = [sum(stay is not ZERO for stay in row) for row in stays]
    if sum(widths[k] for row in sparse for k, _ in row) > _MOST_TERMS:
        return None
    matrix = [[total(f * stays[k][j] for k, f in row) for j in range(size)] for row in sparse]
    blocks = cycles(np.array([[k is not ZERO for k in row] for row in matrix]))
    rank_one = [_has_rank_one([[matrix[i][j] for j in b] for i in b]) for b in blocks]
    roots, unsolved = [], []
    for block, simple in zip(blocks, rank_one, strict=True):
        if simple:
            roots.append(total(matrix[i][i] for i in block))
        elif len(block) == 2:
            (a, b), (c, d) = ([matrix[i][j] for j in block] for i in block)
            roots.append((a + d) / 2 + build("sqrt", (a - d) * (a - d) / 4 + b * c))
        elif iterated:
            unsolved.append([substitute([matrix[i][j] for j in block], state) for i in block])
        else:
            return None
    number = reduce(lambda a, b: build("max", a, b), roots) if roots else ZERO
    declared = ngm.inputs.model.structure.states
    entries = [k for row in [*matrix, *stays] for k in row if k is not ZERO]
    held = [value for name, value in state.items() if not declared[name].signed]
    arrivals = [] if ngm.at else [a for a in substitute(rates, empty) if a is not ZERO]
    return ClosedForm(
        substitute([number], state)[0],
        state,
        positive=substitute(dict.fromkeys([*state_pivots, *pivots]), state),
        nonnegative=substitute(dict.fromkeys(entries + held), state),
        zero=substitute(dict.fromkeys(arrivals), state),
        new=new,
        stays=stays,
        blocks=blocks,
        rank_one=rank_one,
        unsolved=unsolved,
    )


def cycles(links: np.ndarray) -> list[list[int]]:
    """The sets of indices that all lead to one another: the strongly connected components."""
    reach = links.astype(bool)
    for _ in range(len(links).bit_length()):
        reach = reach | (reach.astype(float) @ reach > 0)  # paths of up to twice the length
    mutual = reach & reach.T
    groups = dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in mutual)
    return [list(group) for group in groups if group]


def _disease_free(
    ngm: NextGeneration, fixed: Mapping[str, float]
) -> tuple[dict[str, Expr], list[Expr]] | None:
    """The state and the pivots behind it; only where the uninfected follow linear equations."""
    healthy = ngm.healthy
    residuals = substitute(healthy.residuals, fixed)
    slopes = jacobian(residuals, healthy.states)
    is_linear = set(healthy.states).isdisjoint(symbols(*(s for row in slopes for s in row)))
    if not is_linear or has_switch(residuals, healthy.states):  # a jump has no slope
        return None
    inflows = substitute(residuals, dict.fromkeys(healthy.states, ZERO))
    order = [*healthy.free, *healthy.pivots]
    matrix = [[-slopes[i][j] for j in order] for i in order]
    solved = gauss_jordan(matrix, [[inflows[i]] for i in order], _MOST_TERMS)
    if solved is None:
        return None
    solution, pivots = solved
    return {healthy.states[i]: row[0] for i, row in zip(order, solution, strict=True)}, pivots


def _has_rank_one(matrix: Matrix) -> bool:
    """Whatever the values, as when all infections are shared out in the same proportions."""
    entries = [entry for row in matrix for entry in row]
    if len(matrix) == 1:
        return True
    if any(f.op in ("where", "min", "max", "abs") for f in walk(entries)):
        return False
    rng = np.random.default_rng(0)
    values = {name: rng.uniform(0.1, 0.9) for name in symbols(*entries)}
    numbers = np.reshape(evaluate(entries, values), (len(matrix), -1))
    if_rank_one = np.outer(numbers[:, 0], numbers[0])
    return bool(np.allclose(numbers * numbers[0, 0], if_rank_one, rtol=1e-12, atol=0))

"""Exact elasticities of R0 to every parameter, from its eigenvectors and one adjoint solve.

With u F = R0 u V, F w = R0 V w and u V w = 1, a change in F and V gives dR0 = u (dF - R0 dV) w.
A parameter p also moves the disease-free state x, which solves g(x, p) = 0. That adds y . dg/dp,
where the adjoint y solves (dg/dx)' y = -dR0/dx.
"""

from __future__ import annotations

import graphlib
import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ....common.arrays import Array
from ....expressions.derivatives import directional
from ....expressions.gradient import gradient
from ....expressions.graph import Expr, const, symbols, total
from ....expressions.ties import just_inside
from ....steady.next_generation import NextGeneration
from .context import R0Context

_TIE = 1e-9  # eigenvalues this close, relatively, are one multiple root
_ROUNDING = 1e-9  # an elasticity below this is what is left of terms that cancel exactly
_SINGULAR = 1e-13  # a Jacobian is singular if an eigenvalue is below this share of the largest
_STEP = 1e-3  # of a finite difference, as a share of the parameter
# The central difference of fourth order: the weight of R0 at each multiple of the step.
_STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}


def eigenvectors(new: Array, removal: Array) -> tuple[Array, Array] | None:
    """u and w, as above; None unless R0 is a simple root."""
    matrix = np.linalg.solve(removal.T, new.T).T
    values, right = np.linalg.eig(matrix)
    lead = int(values.real.argmax())
    number = values[lead].real
    if number <= 0 or (np.abs(values - number) < _TIE * number).sum() > 1:
        return None
    left_values, left = np.linalg.eig(matrix.T)
    u, cases = left[:, left_values.real.argmax()].real, right[:, lead].real
    return u / (u @ cases), np.linalg.solve(removal, cases)


def elasticities(context: R0Context, number: float) -> dict[str, float]:
    """Each parameter is changed as `set` would change it, so those derived from it follow."""
    flat, values = context.flat, context.model.parameters
    slopes = _partial_slopes(context, context.next_generation(model=flat), number)
    if slopes is None:
        return dict.fromkeys(values, math.nan)
    written = context.model.structure.parameters
    expanded = flat.expand(*(written[name].expr for name in context.derived))
    definitions = dict(zip(context.derived, expanded, strict=True))
    order = graphlib.TopologicalSorter({n: symbols(e) for n, e in definitions.items()})
    for name in reversed([n for n in order.static_order() if n in definitions]):
        for used, slope in _slopes(definitions[name], flat.inputs).items():
            slopes[used] += slopes[name] * slope
    found = {
        name: slopes[name] * value / number if value else 0.0 for name, value in values.items()
    }
    return {name: 0.0 if abs(value) < _ROUNDING else float(value) for name, value in found.items()}


def _slopes(expr: Expr, values: Mapping[str, float]) -> dict[str, float]:
    """At a corner such as min(1, share) with a share of 1, those of a slightly smaller value."""
    return gradient(just_inside([expr], values, ())[0], values)


def _partial_slopes(
    context: R0Context, ngm: NextGeneration, number: float
) -> dict[str, float] | None:
    inputs = ngm.inputs
    point = ngm.state(inputs.own_row)
    new, removal, _ = ngm.matrices(point, inputs.own_row)
    vectors = eigenvectors(new[0], removal[0])
    if vectors is None:
        return None
    u, w = vectors
    net = zip(u, inputs.inside(ngm.new), inputs.inside(ngm.removal), strict=True)
    weighted = total(float(weight) * (f - number * v) for weight, f, v in net)
    (along,) = directional([weighted], dict(zip(ngm.infected, map(const, w), strict=True)))
    known = inputs.values | dict(zip(ngm.states, point[0], strict=True))
    slopes = defaultdict(float, _slopes(along, known))
    if ngm.at:
        shift = total(slopes[state] * value for state, value in ngm.at.items())
    else:
        healthy = ngm.healthy
        rest = np.array([[known[state] for state in healthy.states]])
        jacobian = healthy.field(rest, inputs.own_row)[1][0]
        sizes = np.abs(np.linalg.eigvals(jacobian))
        if sizes.size and sizes.min() <= _SINGULAR * sizes.max():
            return _differences(context, {*slopes, *symbols(*healthy.residuals, *healthy.start)})
        adjoint = np.linalg.solve(jacobian.T, [-slopes[state] for state in healthy.states])
        shift = total(float(a) * b for a, b in zip(adjoint, healthy.residuals, strict=True))
    for name, slope in _slopes(shift, known).items():
        slopes[name] += slope
    return slopes


def _differences(context: R0Context, used: set[str]) -> dict[str, float]:
    """Where the disease-free state is one of a continuum, and depends on the way to it."""
    names = [name for name, value in context.flat.parameters.items() if value and name in used]
    ngm = context.next_generation(names, context.flat)
    row, unit = ngm.inputs.own_row, np.eye(len(names))
    changes = sum(weight * ngm(row * (1 + k * _STEP * unit)) for k, weight in _STENCIL.items())
    return defaultdict(float, zip(names, changes / (_STEP * row[0]), strict=True))

"""Exact elasticities of R0 to every parameter, from its eigenvectors and one adjoint solve."""

from __future__ import annotations

import graphlib
import math
from collections import defaultdict

import numpy as np

from ....common.arrays import Array
from ....expressions.derivatives import directional
from ....expressions.gradient import gradient
from ....expressions.graph import const, symbols, total
from ....steady.next_generation import NextGeneration
from .setting import R0Context


def eigenvectors(new: Array, removal: Array) -> tuple[Array, Array] | None:
    """u and w with u F = R0 u V, F w = R0 V w and u V w = 1; None unless R0 is a simple root."""
    matrix = np.linalg.solve(removal.T, new.T).T
    values, right = np.linalg.eig(matrix)
    lead = int(values.real.argmax())
    number = values[lead].real
    if number <= 0 or (np.abs(values - number) < 1e-9 * number).sum() > 1:
        return None
    mirrored, left = np.linalg.eig(matrix.T)
    u, cases = left[:, mirrored.real.argmax()].real, right[:, lead].real
    return u / (u @ cases), np.linalg.solve(removal, cases)


def elasticities(setting: R0Context, number: float) -> dict[str, float]:
    """Each parameter is changed as `set` would change it, so those derived from it follow."""
    flat, values = setting.flat, setting.model.parameters
    slopes = _partial_slopes(setting, setting.generation(model=flat), number)
    if slopes is None:
        return dict.fromkeys(values, math.nan)
    written = setting.model.structure.parameters
    expanded = flat.expand(*(written[name].expr for name in setting.derived))
    definitions = dict(zip(setting.derived, expanded, strict=True))
    order = graphlib.TopologicalSorter({n: symbols(e) for n, e in definitions.items()})
    for name in reversed([n for n in order.static_order() if n in definitions]):
        for used, slope in gradient(definitions[name], flat.inputs).items():
            slopes[used] += slopes[name] * slope
    found = {
        name: slopes[name] * value / number if value else 0.0 for name, value in values.items()
    }
    # What is left where terms cancel exactly is rounding.
    return {name: 0.0 if abs(value) < 1e-9 else float(value) for name, value in found.items()}


def _partial_slopes(
    setting: R0Context, generation: NextGeneration, number: float
) -> dict[str, float] | None:
    inputs = generation.inputs
    point = generation.state(inputs.own_row)
    new, removal, _ = generation.matrices(point, inputs.own_row)
    if (vectors := eigenvectors(new[0], removal[0])) is None:
        return None
    u, w = vectors
    net = zip(u, generation.new, generation.removal, strict=True)
    weighted = total(float(weight) * (f - number * v) for weight, f, v in net)
    (along,) = directional([weighted], dict(zip(generation.infected, map(const, w), strict=True)))
    known = inputs.values | dict(zip(generation.states, point[0], strict=True))
    slopes = defaultdict(float, gradient(along, known))
    if generation.at:
        shift = total(slopes[state] * value for state, value in generation.at.items())
    else:
        healthy = generation.healthy
        rest = np.array([[known[state] for state in healthy.states]])
        jacobian = healthy.field(rest, inputs.own_row)[1][0]
        sizes = np.abs(np.linalg.eigvals(jacobian))
        if sizes.size and sizes.min() <= 1e-13 * sizes.max():
            return _differences(setting, [*{*slopes, *symbols(*healthy.residuals, *healthy.start)}])
        weights = np.linalg.solve(jacobian.T, [-slopes[state] for state in healthy.states])
        shift = total(float(a) * b for a, b in zip(weights, healthy.residuals, strict=True))
    for name, slope in gradient(shift, known).items():
        slopes[name] += slope
    return slopes


def _differences(setting: R0Context, used: list[str]) -> dict[str, float]:
    """Where the disease-free state is one of a continuum, and depends on the way to it."""
    names = [name for name, value in setting.flat.parameters.items() if value and name in used]
    generation, step = setting.generation(names, setting.flat), 1e-3
    row = generation.inputs.own_row
    stencil = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
    changes = sum(
        c * generation(row * (1 + k * step * np.eye(len(names)))) for k, c in stencil.items()
    )
    return defaultdict(float, zip(names, changes / (step * row[0]), strict=True))

"""The discrete adjoint of an adaptive Runge-Kutta run, which gives a cost's exact gradient.

`forward` integrates and records its stages; `backward` differentiates exactly those steps in
reverse. Time is cut into cells, in each of which the m inputs are constant.

The model is four compiled functions. All read one `row`: n states, m inputs, t, the middle of the
cell, then n + 1 weights, then any constants. All write to one `out`. Rates are n + 1 values, the
last for an accumulated cost, and a jump gives n states. Their pullbacks (vector-Jacobian products)
give the weighted sum's derivatives by the states and inputs.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .staging.entry import call_kernel
from .staging.jit import cached

RATES, RATES_PULLBACK, JUMP, JUMP_PULLBACK = range(4)
UNDEFINED, OUT_OF_ROOM = -1, -2
STAGES = 6  # besides the slope at the step's end, which is the next step's first

_ERROR_ROW, _NODE_COLUMN = 7, 7  # of the tableau
_INNER_STAGE = 3  # its slope gives a size to a component that starts a step at rest at 0
_SMALLEST = 1e-20  # error control is relative above this
_SHORTEST_STEP = 1e-11  # of the run. Such a step is accepted, which gets past a jump in the rates
_HOPELESS_ERROR = 1e3  # relative; in the shortest step it means that the rates are undefined
# The elementary controller for a pair of order 5: h_new = h safety norm^(-1/5), within limits.
_SAFETY, _EXPONENT, _LEAST_FACTOR, _GREATEST_FACTOR = 0.8, -0.2, 0.2, 5.0
_jit = partial(cached, error_model="numpy")


@_jit
def forward(
    calls: Any,  # for each function, its address and that of its frame
    row: Any,
    out: Any,
    tableau: Any,  # seven rows of weights, then the error's; the last column holds each c
    nodes: Any,  # the times that bound the cells
    inputs: Any,  # cells x m
    jumps: Any,  # whether each cell opens with a jump
    longest: Any,  # each cell's longest step
    rtol: float,
    y: Any,  # states and cost: the start, replaced by the end
    k: Any,  # scratch, 7 x (n + 1)
    before: Any,  # cells x n: the states before each jump
    stages: Any,  # steps x 7 x n; the last row is the step's end
    steps: Any,  # steps x (start, length, cell)
) -> int:
    """The number of steps taken, or a negative code."""
    n, m = len(y) - 1, inputs.shape[1]
    count, proposed, shortest = 0, nodes[-1], _SHORTEST_STEP * nodes[-1]
    for cell in range(len(nodes) - 1):
        t, end = nodes[cell], nodes[cell + 1]
        for j in range(m):
            row[n + j] = inputs[cell, j]
        row[n + m], row[n + m + 1] = t, 0.5 * (t + end)
        for i in range(n):
            row[i] = before[cell, i] = y[i]
        if jumps[cell]:
            call_kernel(calls[JUMP, 0], calls[JUMP, 1])
            for i in range(n):
                row[i] = y[i] = out[i]
        call_kernel(calls[RATES, 0], calls[RATES, 1])
        for i in range(n + 1):
            k[0, i] = out[i]
        while t < end:
            if count == len(steps):
                return OUT_OF_ROOM
            # Equal steps to the end of the cell leave no sliver there.
            steps_left = np.ceil((end - t) / min(proposed, longest[cell]))
            h, cost = (end - t) / steps_left, 0.0
            for s in range(1, STAGES + 1):
                for i in range(n + 1):
                    change = 0.0
                    for j in range(s):
                        change += tableau[s, j] * k[j, i]
                    if i < n:
                        row[i] = stages[count, s, i] = y[i] + h * change
                    else:
                        cost = y[n] + h * change
                row[n + m] = t + tableau[s, _NODE_COLUMN] * h
                call_kernel(calls[RATES, 0], calls[RATES, 1])
                for i in range(n + 1):
                    k[s, i] = out[i]
            norm = 0.0  # the largest error, in units of its tolerance
            for i in range(n + 1):
                error = 0.0
                for j in range(STAGES + 1):
                    error += tableau[_ERROR_ROW, j] * k[j, i]
                size = abs(y[i]) + h * (abs(k[0, i]) + abs(k[_INNER_STAGE, i]))
                ratio = h * abs(error) / (rtol * size + _SMALLEST)
                norm = max(norm, ratio) if ratio < np.inf else np.inf
            if h <= shortest and norm > _HOPELESS_ERROR / rtol:
                return UNDEFINED
            factor = min(_GREATEST_FACTOR, max(_LEAST_FACTOR, _SAFETY * norm**_EXPONENT))
            proposed = max(h * factor, 0.5 * shortest)
            if norm <= 1.0 or h <= shortest:
                steps[count, 0], steps[count, 1], steps[count, 2] = t, h, cell
                for i in range(n):
                    stages[count, 0, i], y[i] = y[i], row[i]
                for i in range(n + 1):
                    k[0, i] = k[STAGES, i]
                y[n] = cost
                t = end if steps_left == 1 else t + h
                count += 1
    return count


@_jit
def backward(
    calls: Any,
    row: Any,
    out: Any,
    tableau: Any,
    nodes: Any,
    inputs: Any,
    jumps: Any,
    costate: Any,  # at the end, replaced by that at the start
    k: Any,
    before: Any,
    stages: Any,
    steps: Any,  # only those taken
    costates: Any,  # steps x 2 x n: at each step's start and end
    gradient: Any,  # cells x m, added to
) -> None:
    """Carry the costate back through the steps that `forward` recorded.

    With k_STAGES the costate at a step's end, stage s pulls back the weights h sum_j a_js k_j, over
    j > s, to give k_s. The costate at the step's start is the sum of all k.
    """
    n, m = len(costate), inputs.shape[1]
    first_weight = n + m + 2
    for step in range(len(steps) - 1, -1, -1):
        t, h, cell = steps[step, 0], steps[step, 1], int(steps[step, 2])
        for j in range(m):
            row[n + j] = inputs[cell, j]
        row[n + m + 1] = 0.5 * (nodes[cell] + nodes[cell + 1])
        for i in range(n):
            costates[step, 1, i] = k[STAGES, i] = costate[i]
        for s in range(STAGES - 1, -1, -1):
            for i in range(n):
                weight = 0.0
                for j in range(s + 1, STAGES + 1):
                    weight += tableau[j, s] * k[j, i]
                row[i], row[first_weight + i] = stages[step, s, i], h * weight
            row[n + m] = t + tableau[s, _NODE_COLUMN] * h
            row[first_weight + n] = h * tableau[STAGES, s]
            call_kernel(calls[RATES_PULLBACK, 0], calls[RATES_PULLBACK, 1])
            for i in range(n):
                k[s, i] = out[i]
                costate[i] += out[i]
            for j in range(m):
                gradient[cell, j] += out[n + j]
        for i in range(n):
            costates[step, 0, i] = costate[i]
        if jumps[cell] and t == nodes[cell]:
            for i in range(n):
                row[i], row[first_weight + i] = before[cell, i], costate[i]
            call_kernel(calls[JUMP_PULLBACK, 0], calls[JUMP_PULLBACK, 1])
            for i in range(n):
                costate[i] = out[i]

"""An adaptive Runge-Kutta run that records its stages, and the adjoint of exactly those steps.

Compiled functions are called through frames whose first entry is the function's address. All
read one `row`: n states, m inputs, t, the middle of the cell, then n + 1 weights, then any
constants. All write to one `out`. Rates are n + 1 values, the last for an accumulated cost, and a
jump gives n states. Their pullbacks give the weighted sum's derivatives by the states and inputs.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .staging.entry import call_kernel
from .staging.jit import cached

RATES, RATES_PULLBACK, JUMP, JUMP_PULLBACK = range(4)
UNDEFINED, OUT_OF_ROOM = -1, -2
STAGES = 6

_SMALLEST = 1e-20  # error control is relative above this
_jit = partial(cached, error_model="numpy")


@_jit
def forward(
    calls: Any,  # for each function, its address and that of its frame
    row: Any,
    out: Any,
    tableau: Any,  # seven rows of weights, then the error's; column 7 holds the nodes
    nodes: Any,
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
    count, wanted, least = 0, nodes[-1], 1e-11 * nodes[-1]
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
            left = np.ceil((end - t) / min(wanted, longest[cell]))
            h, cost = (end - t) / left, 0.0
            for s in range(1, STAGES + 1):
                for i in range(n + 1):
                    change = 0.0
                    for j in range(s):
                        change += tableau[s, j] * k[j, i]
                    if i < n:
                        row[i] = stages[count, s, i] = y[i] + h * change
                    else:
                        cost = y[n] + h * change
                row[n + m] = t + tableau[s, 7] * h
                call_kernel(calls[RATES, 0], calls[RATES, 1])
                for i in range(n + 1):
                    k[s, i] = out[i]
            worst = 0.0
            for i in range(n + 1):
                error = 0.0
                for j in range(STAGES + 1):
                    error += tableau[7, j] * k[j, i]
                size = abs(y[i]) + h * (abs(k[0, i]) + abs(k[3, i]))
                ratio = h * abs(error) / (rtol * size + _SMALLEST)
                worst = max(worst, ratio) if ratio < np.inf else np.inf
            if h <= least and worst > 1e3 / rtol:
                return UNDEFINED
            wanted = max(h * min(5.0, max(0.2, 0.8 * worst**-0.2)), 0.5 * least)
            if worst <= 1.0 or h <= least:
                steps[count, 0], steps[count, 1], steps[count, 2] = t, h, cell
                for i in range(n):
                    stages[count, 0, i], y[i] = y[i], row[i]
                for i in range(n + 1):
                    k[0, i] = k[STAGES, i]
                y[n], t = cost, end if left == 1 else t + h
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
            row[n + m], row[first_weight + n] = t + tableau[s, 7] * h, h * tableau[STAGES, s]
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

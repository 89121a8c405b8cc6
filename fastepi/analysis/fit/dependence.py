"""Which outputs of a fit rest on estimates that are on a bound or in a flat direction."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ...common.arrays import Array
from .identifiability import Diagnosis
from .space import SearchSpace

_TRIED = np.linspace(0, 1, 9)  # along an axis of the cube
_ELSEWHERE = 0.381966  # in the cube, and no round number
_UNMOVED = 1e-4  # of an output's size, which leaves room for the solver's error
# A narrow interval is under these shares of the value, and of what one estimate can do to it.
_OF_SIZE, _OF_SWING = 0.5, 0.25


def resting_on(
    outputs: pd.DataFrame,
    numbers: Callable[[Array], Mapping[str, Array]],
    space: SearchSpace,
    point: Array,
    diagnosis: Diagnosis,
) -> dict[str, list[str]]:
    """For each row of `outputs`. `numbers` computes them at rows of estimates."""
    loose = [name for name in space.names if name in (*diagnosis.on_bound, *diagnosis.flat)]
    if not loose or outputs.empty:
        return {output: [] for output in outputs["output"]}
    axes = np.array([[name == each for each in space.names] for name in loose])
    # A second base, since one estimate on a bound of 0 can hide the effect of another.
    bases = np.array([point, np.where(axes.any(0), _ELSEWHERE, point)])
    tried = np.where(axes[:, None, None], _TRIED[:, None], bases[:, None])
    computed, found = numbers(space.values(tried.reshape(-1, len(space)))), {}
    for output, value, low, high in outputs.itertuples(index=False):
        values = computed[output].reshape(tried.shape[:-1])  # estimates x bases x trials
        swings = np.fmax.reduce(values, axis=2) - np.fmin.reduce(values, axis=2)
        is_unmoved = (np.ptp(values, axis=2) <= _UNMOVED * abs(value)).all(1)
        is_narrow = high - low < np.minimum(_OF_SIZE * abs(value), _OF_SWING * swings[:, 0])
        found[output] = [
            name
            for name, unmoved, narrow in zip(loose, is_unmoved, is_narrow, strict=True)
            # On a bound an interval collapses, so there a narrow one shows nothing.
            if not unmoved and (name in diagnosis.on_bound or not narrow)
        ]
    return found

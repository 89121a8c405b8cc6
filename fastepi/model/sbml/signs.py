"""Which states can go negative. SBML lets any, and does not say which do."""

from collections.abc import Collection

import numpy as np

from ...expressions.graph import ZERO, Expr, evaluate
from ..core import ModelCore

_SAMPLES = 256
# The ranges tried, as powers of ten: of the time, and of a state over the largest initial value.
_TIME_POWERS, _SIZE_POWERS = (-1, 4), (-9, 0.3)


def signed_states(model: ModelCore, declared: Collection[str]) -> set[str]:
    """Those `declared`, and any that starts below zero or that a rate or event takes past it.

    Rates are tried at the file's parameters, with the other states spread over many magnitudes.
    """
    random = np.random.default_rng(0)
    start = model.states
    scale = max([1.0, *map(abs, start.values())])
    signed = {*declared, *(name for name, value in start.items() if value < 0)}
    times = np.append(0.0, 10 ** random.uniform(*_TIME_POWERS, _SAMPLES - 1))
    assigned: dict[str, list[Expr]] = {name: [] for name in start}
    for event in model.structure.events.values():
        for name, value in event.assignments.items():
            assigned[name] += model.expand(value)
    movers = [n for n in start if model.derivatives[n] is not ZERO or assigned[n]]
    sizes = {name: scale * 10 ** random.uniform(*_SIZE_POWERS, _SAMPLES) for name in movers}
    flips = {name: random.choice([-1.0, 1.0], _SAMPLES) for name in movers}
    while True:
        point = {**model.inputs, **start, "t": times}
        point |= {n: size * flips[n] if n in signed else size for n, size in sizes.items()}
        falling = {
            name
            for name in movers
            if name not in signed
            and any(
                np.any(value < 0)
                for value in evaluate([model.derivatives[name]], point | {name: 0.0})
                + evaluate(assigned[name], point)
            )
        }
        if not falling:
            return signed
        signed |= falling

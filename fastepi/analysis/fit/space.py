"""The values that a fit estimates, and their bounds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.schema import place_of
from ...errors import InputError
from ...model.core import ModelCore
from ...study.distributions import read_distribution

_LEAST_MAGNITUDE = 1e-5  # so that a value of zero still has a step


class SearchSpace:
    """Optimisers see the estimates as a unit cube, each axis linear or logarithmic."""

    def __init__(self, entries: Mapping[str, Any], model: ModelCore) -> None:
        self.names = list(entries)
        ranges = [read_distribution(n, e, model, "fit.estimate") for n, e in entries.items()]
        for name, given in zip(self.names, ranges, strict=True):
            place, state = place_of("fit.estimate", name), model.structure.states.get(name)
            if given.kind not in ("uniform", "loguniform"):
                cause = "a fit takes bounds: [low, high], or { loguniform = [low, high] }"
                raise InputError(cause, place)
            if state and not state.signed and given.support[0] < 0:
                raise InputError(f"the state {name!r} cannot start below 0", place)
        self.low, self.high = np.array([given.support for given in ranges]).T
        self.log = np.array([given.kind == "loguniform" for given in ranges])
        self._origin = self._scaled(self.low)
        self._width = self._scaled(self.high) - self._origin

    def __len__(self) -> int:
        return len(self.names)

    def _scaled(self, values: Array) -> Array:
        return np.where(self.log, np.log(np.where(self.log, values, 1.0)), values)

    def values(self, unit: Array) -> Array:
        values = self._origin + unit * self._width
        np.exp(values, out=values, where=self.log)
        inside = np.minimum(np.maximum(values, self.low), self.high)
        return np.where(unit <= 0, self.low, np.where(unit >= 1, self.high, inside))

    def named(self, unit: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values(unit).tolist(), strict=True))

    def unit(self, values: Array) -> Array:
        inside = np.clip(values, self.low, self.high)
        return np.clip((self._scaled(inside) - self._origin) / self._width, 0.0, 1.0)

    def magnitude(self, unit: Array) -> Array:
        """The distance in the cube over which each value changes by about its own size."""
        linear = np.maximum(np.abs(unit + self._origin / self._width), _LEAST_MAGNITUDE)
        return np.where(self.log, 1 / self._width, linear)

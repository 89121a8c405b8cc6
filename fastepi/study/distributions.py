"""The `[vary]` table: each entry maps the unit interval to a parameter's values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from ..common.arrays import Array
from ..common.schema import Bounds, Number, Schema, place_of, validate
from ..errors import InputError, located, unknown
from ..model.core import ModelCore
from ..model.strata.dated import check_undated

_LEAST_TAIL = 2.0**-40  # keeps probabilities off 0 and 1, where a quantile may be infinite


class _Normal(Schema):
    mean: Number
    sd: Number = Field(gt=0)
    low: Number | None = None
    high: Number | None = None


class _LogNormal(Schema):
    meanlog: Number | None = None
    sdlog: Number | None = Field(None, gt=0)
    mean: Number | None = Field(None, gt=0)
    sd: Number | None = Field(None, gt=0)


class _Triangular(Schema):
    low: Number
    mode: Number
    high: Number


class _Beta(Schema):
    a: Number = Field(gt=0)
    b: Number = Field(gt=0)
    low: Number = 0.0
    high: Number = 1.0


class _Gamma(Schema):
    shape: Number = Field(gt=0)
    scale: Number | None = Field(None, gt=0)
    rate: Number | None = Field(None, gt=0)


class _DistributionKeys(Schema):
    uniform: Bounds | None = None
    loguniform: Bounds | None = None
    within: Number | None = Field(None, gt=0)
    values: list[Number] | None = Field(None, min_length=1)
    normal: _Normal | None = None
    lognormal: _LogNormal | None = None
    triangular: _Triangular | None = None
    beta: _Beta | None = None
    gamma: _Gamma | None = None


@dataclass(frozen=True)
class Distribution:
    kind: str
    arguments: Mapping[str, Any]

    @property
    def support(self) -> tuple[float, float]:
        if self.kind == "values":
            return min(self.arguments["values"]), max(self.arguments["values"])
        least = -math.inf if self.kind == "normal" else 0.0
        return self.arguments.get("low", least), self.arguments.get("high", math.inf)

    def __str__(self) -> str:
        if self.kind == "values":
            return f"one of {', '.join(f'{value:g}' for value in self.arguments['values'])}"
        return f"{self.kind}({', '.join(f'{k}={v:g}' for k, v in self.arguments.items())})"

    def quantile(self, u: Array) -> Array:
        given, (low, high) = self.arguments, self.support
        if self.kind == "uniform":
            return u * (high - low) + low
        if self.kind == "loguniform":
            return np.clip(np.exp(u * (math.log(high) - math.log(low)) + math.log(low)), low, high)
        if self.kind == "values":
            values = np.array(given["values"])
            return np.asarray(values[np.minimum(u * len(values), len(values) - 1).astype(int)])
        if self.kind == "triangular":
            span, mode = high - low, given["mode"]
            rising = low + np.sqrt(u * span * (mode - low))
            return np.where(
                u * span < mode - low, rising, high - np.sqrt((1 - u) * span * (high - mode))
            )
        return np.asarray(self._special_quantile(np.clip(u, _LEAST_TAIL, 1 - _LEAST_TAIL)))

    def _special_quantile(self, u: Array) -> Any:
        from scipy import special

        given, (low, high) = self.arguments, self.support
        if self.kind == "lognormal":
            return np.exp(given["meanlog"] + given["sdlog"] * special.ndtri(u))
        if self.kind == "beta":
            return low + (high - low) * special.betaincinv(given["a"], given["b"], u)
        if self.kind == "gamma":
            return given["scale"] * special.gammaincinv(given["shape"], u)
        if math.isinf(low) and math.isinf(high):
            return given["mean"] + given["sd"] * special.ndtri(u)
        from scipy.stats import truncnorm

        cuts = ((bound - given["mean"]) / given["sd"] for bound in (low, high))
        return truncnorm.ppf(u, *cuts, loc=given["mean"], scale=given["sd"])


def read_distribution(name: str, entry: Any, model: ModelCore, table: str = "vary") -> Distribution:
    with located(place_of(table, name)):
        model.require_value(name)
        if isinstance(entry, str) and entry == "range":
            if name not in model.ranges:
                raise InputError(f"the model gives {name!r} no range; write [low, high]")
            entry = list(model.ranges[name])
        if isinstance(entry, list):
            entry = {"uniform": entry}
        if hasattr(entry, "ndim"):
            check_undated(name, entry, None)
            cause = "expected [low, high] or one distribution"
            raise InputError(f"{cause}; to run these numbers, give {{'values': list(...)}}")
        if not isinstance(entry, dict) or len(entry) != 1:
            raise InputError(
                "expected [low, high] or one distribution, as in { loguniform = [0.01, 1] }"
                + ("; a fixed value belongs in [set]" if isinstance(entry, int | float) else "")
            )
        ((kind, given),) = entry.items()
        if kind not in _DistributionKeys.model_fields:
            raise InputError(unknown("distribution", kind, _DistributionKeys.model_fields))
        if kind in ("uniform", "loguniform") and isinstance(given, dict):
            if set(given) != {"low", "high"}:
                raise InputError(f"{kind} takes [low, high], or the names 'low' and 'high'")
            given = [given["low"], given["high"]]
        if kind in _NAMED and not isinstance(given, dict):
            raise InputError(
                f"name the arguments of {kind}, as in {{ {kind} = {{ {_NAMED[kind]} }} }}"
            )
        if given is None:
            raise InputError(f"expected [low, high] or the arguments of {kind}")
        try:
            checked = getattr(validate(_DistributionKeys, {kind: given}, table, name), kind)
        except InputError as error:
            if kind == "uniform":  # a key that the user need not have written
                raise InputError(error.cause) from None
            raise
        return _distribution(kind, checked, model.numbers[name])


_NAMED = {
    "normal": "mean = 1, sd = 0.1",
    "lognormal": "meanlog = 0, sdlog = 0.1",
    "triangular": "low = 0, mode = 1, high = 3",
    "beta": "a = 2, b = 5",
    "gamma": "shape = 2, scale = 0.5",
}


def _distribution(kind: str, checked: Any, value: float) -> Distribution:
    if kind == "within":
        if value == 0:
            raise InputError("'within' is a share of the value, which is 0")
        kind, checked = "uniform", sorted([value * (1 - checked), value * (1 + checked)])
    if kind == "loguniform" and checked[0] <= 0:
        raise InputError(f"a log-uniform range must start above 0, not at {checked[0]:g}")
    if kind in ("uniform", "loguniform"):
        return Distribution(kind, {"low": checked[0], "high": checked[1]})
    if kind == "values":
        return Distribution(kind, {"values": tuple(checked)})
    given = checked.model_dump(exclude_none=True)
    if given.get("low", -math.inf) >= given.get("high", math.inf):
        raise InputError(f"the bounds {given['low']:g} and {given['high']:g} are reversed or equal")
    if kind == "triangular" and not given["low"] <= given["mode"] <= given["high"]:
        raise InputError("the mode must lie between low and high")
    if kind == "gamma":
        if len(given) != 2:
            raise InputError("gamma takes 'shape' and one of 'scale' and 'rate'")
        given = {"shape": given["shape"], "scale": given.get("scale") or 1 / given["rate"]}
    if kind == "lognormal" and set(given) == {"mean", "sd"}:
        variance = math.log1p((given["sd"] / given["mean"]) ** 2)
        given = {"meanlog": math.log(given["mean"]) - variance / 2, "sdlog": math.sqrt(variance)}
    elif kind == "lognormal" and set(given) != {"meanlog", "sdlog"}:
        raise InputError(
            "lognormal takes 'meanlog' and 'sdlog', or the values' own 'mean' and 'sd'"
        )
    return Distribution(kind, given)

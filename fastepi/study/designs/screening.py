"""Morris trajectories and eFAST curves: SALib's samples, mapped through the distributions."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from ...common.schema import Document, Schema, Whole, capped, validate, without
from ...errors import InputError
from .base import Design, DesignContext, to_values
from .sobol import read_factors

# SALib builds a whole sample at once.
_MOST_VALUES = 2**26
_QUICK_TRAJECTORIES = 4
_RANGES = ("uniform", "loguniform", "values")  # whose ends are as likely as their middles


class _MorrisKeys(Schema):
    kind: str
    n: Whole = Field(ge=2)
    levels: Whole = Field(4, ge=2, le=1000)
    candidates: Whole | None = Field(None, le=1000)
    groups: dict[str, list[str]] = {}
    spacing: Literal["slices", "bounds"] = "slices"


class _EfastKeys(Schema):
    kind: str
    n: Whole = Field(ge=1)
    harmonics: Whole = Field(4, ge=1, le=100)
    repeats: Whole = Field(1, ge=1, le=1000)


class _SalibDesign(Design):
    representative = False

    def __init__(self, context: DesignContext) -> None:
        self.names, self._vary, self._seed = list(context.vary), context.vary, context.seed

    def _if_it_fits(self) -> Self:
        if self.members > (most := _MOST_VALUES // len(self.names)):
            raise InputError(
                f"{self.members:,} members are over the limit of {most:,} for this design, which "
                "is held in memory; a sobol design has no such limit",
                "[design] n",
            )
        return self

    @property
    def unit_problem(self) -> dict[str, Any]:
        count = len(self.names)
        return {"num_vars": count, "names": list(self.names), "bounds": [[0.0, 1.0]] * count}

    @abstractmethod
    def _sample(self) -> Array:
        """Every member, in the unit cube."""

    @cached_property
    def _unit(self) -> Array:
        return self._sample()

    def rows(self, start: int, stop: int) -> Array:
        return to_values(self._unit[start:stop], self._vary)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_unit"}


class MorrisDesign(_SalibDesign):
    """A block is one trajectory: a start, then a step in each factor.

    The levels of a range include its ends. Those of any other distribution are the middles of
    equally likely slices, which a distant bound does not move. The first release put them on the
    bounds wherever there were two; that is `spacing = "bounds"`, which a store does not record.
    """

    kind, described = "morris", "a morris design"
    methods = default_methods = ("morris",)
    takes_groups = True

    def __init__(self, table: _MorrisKeys, context: DesignContext) -> None:
        super().__init__(context)
        if table.levels % 2:
            cause = f"an odd number of levels biases the sample; use {table.levels + 1}"
            raise InputError(cause, "[design] levels")
        if table.candidates is not None and table.candidates <= table.n:
            cause = f"the n = {table.n} trajectories are chosen from these, so there must be more"
            raise InputError(cause, "[design] candidates")
        self.n, self.levels, self._candidates = table.n, table.levels, table.candidates
        self.factors = read_factors(table.groups, self.names)
        self.block = len(self.factors) + 1
        self.members = self.n * self.block
        self.groups = self.factors if table.groups else {}
        self.shaped = [name for name, given in self._vary.items() if given.kind not in _RANGES]
        self.on_bounds = table.spacing == "bounds"

    @classmethod
    def read(cls, table: Document, context: DesignContext) -> Self:
        return cls(validate(_MorrisKeys, table, "design"), context)._if_it_fits()

    def quick(self, table: Document) -> Document:
        return without(table, "candidates") | {"n": capped(table["n"], _QUICK_TRAJECTORIES)}

    def recorded(self, table: Document) -> Document:
        is_new = self.shaped and not self.on_bounds
        return table | {"spacing": "slices"} if is_new else without(table, "spacing")

    @classmethod
    def restored(cls, recorded: Document, column: Callable[[str], Array]) -> Document:
        return {"spacing": "bounds"} | recorded

    def continuing(self, table: Document, recorded: Document) -> Document:
        return {"spacing": recorded.get("spacing", "bounds")} | table if self.shaped else table

    @property
    def spans(self) -> Array:
        """The probability between each factor's outer levels, by which its effects are divided."""
        sliced = set() if self.on_bounds else set(self.shaped)
        shares = [np.mean([name in sliced for name in names]) for names in self.factors.values()]
        return 1 - np.array(shares) / self.levels

    def salib_caveat(self) -> str:
        spans = zip(self.factors, self.spans, strict=True)
        short = ", ".join(f"{span:.6g} for {factor}" for factor, span in spans if span < 1)
        return short and (
            "SALib takes Morris levels to span all of a distribution, so its effects will be "
            f"fastepi's times {short}; divide by that to compare parameters"
        )

    @property
    def unit_problem(self) -> dict[str, Any]:
        owner = {name: group for group, names in self.factors.items() for name in names}
        return super().unit_problem | {"groups": [owner[name] for name in self.names]}

    def _sample(self) -> Array:
        from SALib.sample import morris

        drawn, chosen = (self._candidates, self.n) if self._candidates else (self.n, None)
        unit: Array = morris.sample(self.unit_problem, drawn, self.levels, chosen, seed=self._seed)
        for name in self.shaped:
            if not (self.on_bounds and np.isfinite(self._vary[name].support).all()):
                column = self.names.index(name)
                unit[:, column] = (unit[:, column] * (self.levels - 1) + 0.5) / self.levels
        return np.clip(unit, 0, 1)


class EfastDesign(_SalibDesign):
    """A block is one search curve. There is one for each parameter, in each repeat."""

    kind, described = "efast", "an efast design"
    methods = default_methods = ("efast", "uncertainty")
    continuous = True

    def __init__(self, table: _EfastKeys, context: DesignContext) -> None:
        super().__init__(context)
        self.n, self.harmonics, self.repeats = table.n, table.harmonics, table.repeats
        if self.n <= 4 * self.harmonics**2:
            raise InputError(
                f"n = {self.n} is too small: a curve needs more than {4 * self.harmonics**2} "
                f"points for {self.harmonics} harmonics; use {self.advised_n}",
                "[design] n",
            )
        self.block = self.n
        self.members = self.n * len(self.names) * self.repeats

    @classmethod
    def read(cls, table: Document, context: DesignContext) -> Self:
        return cls(validate(_EfastKeys, table, "design"), context)._if_it_fits()

    def quick(self, table: Document) -> Document:
        return table | {"n": 4 * self.harmonics**2 + 1}

    @property
    def advised_n(self) -> int:
        """The least n at which every parameter on a curve has a frequency of its own."""
        return 4 * self.harmonics**2 * max(len(self.names) - 1, 1) + 1

    def dummy_curve(self, curve: int, rows: Array) -> Array:
        """A curve's `rows`, with a dummy at the high frequency and its own parameter at the lowest.

        The other parameters move as they did, since what they leak depends on their frequencies.
        """
        column = curve % len(self.names)
        turns = np.arange(self.n) / self.n + np.random.default_rng([self._seed, curve]).random()
        rows = rows.copy()
        rows[:, column] = self._vary[self.names[column]].quantile(np.abs(2 * (turns % 1) - 1))
        return rows

    def _sample(self) -> Array:
        from SALib.sample import fast_sampler

        later = np.random.SeedSequence(self._seed).generate_state(self.repeats - 1).tolist()
        curves = [
            fast_sampler.sample(self.unit_problem, self.n, self.harmonics, seed=seed)
            for seed in [self._seed, *later]
        ]
        return np.asarray(np.clip(np.concatenate(curves), 0, 1))

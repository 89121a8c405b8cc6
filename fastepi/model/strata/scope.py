"""Reading a user's expression against the names that a model declares."""

from collections.abc import Collection
from dataclasses import dataclass

from ...errors import InputError, unknown
from ...expressions.graph import Expr, symbols
from ...expressions.parser import parse
from .dimensions import Strata, split_name
from .indexing import ExprArray, expand, without_labels
from .subscripts import STAGE, select


@dataclass(frozen=True)
class Scope:
    strata: Strata
    declared: Collection[str]  # arrays and scalars, without subscripts
    substages: Collection[str]  # holds at least every name with a stage among its subscripts

    def read(self, source: str | float) -> ExprArray:
        return expand(self.checked(parse(source)), self.strata)

    def checked(self, expr: Expr) -> Expr:
        expr = without_labels(expr, self.strata)
        for name in symbols(expr):
            self.require(name)
        return expr

    def require(self, name: str) -> None:
        base, subscripts = split_name(name)
        if name == "t" or name in self.strata.dimensions or name in self.substages:
            return
        if base not in self.declared:
            raise InputError(unknown("name", base, [*self.declared, *self.strata.dimensions]))
        if subscripts and STAGE.fullmatch(subscripts[-1]):
            depth = len(self.strata.arrays.get(base, ()))
            for element in filter(None, select(name, self.strata)[1]):
                if len(split_name(element)[1]) > depth and element not in self.substages:
                    raise InputError(f"{base!r} has no {subscripts[-1]}")

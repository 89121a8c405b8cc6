"""The parts of a checked model. Expressions in them are as written, with names unexpanded."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..expressions.graph import Expr
from .strata.dimensions import Strata


@dataclass(frozen=True)
class Value:
    """A parameter's value, or a state's initial value."""

    expr: Expr
    about: str = ""
    mark: str | None = None
    range: tuple[float, float] | None = None
    signed: bool = False


@dataclass(frozen=True)
class Flow:
    rate: Expr
    changes: Mapping[str, float]  # what one unit of the flow adds to each state
    infection: bool = False
    about: str = ""

    @property
    def sources(self) -> list[str]:
        return [state for state, change in self.changes.items() if change < 0]

    @property
    def targets(self) -> list[str]:
        return [state for state, change in self.changes.items() if change > 0]


@dataclass(frozen=True)
class Event:
    """At each of `times`, the states in `assignments` take new values, all at once."""

    times: tuple[Expr, ...]
    assignments: Mapping[str, Expr]
    about: str = ""


@dataclass(frozen=True)
class Structure:
    name: str
    about: str
    parameters: Mapping[str, Value]
    states: Mapping[str, Value]
    lets: Mapping[str, Expr]
    flows: Mapping[str, Flow]
    equations: Mapping[str, Expr]
    events: Mapping[str, Event]
    presets: Mapping[str, Mapping[str, Value]]
    infected: tuple[str, ...] | None  # as declared; None leaves them to be inferred
    show: tuple[str, ...] | None = None  # what a simulation follows, if not the states
    strata: Strata = field(default_factory=Strata)  # regroups the scalar names above

"""What an output function is, and what it is given when a study calls it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from ..common.arrays import Array
from ..compiler.reducers import Reducers
from ..compiler.solver import Solver
from ..errors import InputError, unknown
from ..expressions.graph import Expr
from ..expressions.symbols import Generated
from ..expressions.text import to_text
from ..model.core import ModelCore

Arguments = Mapping[str, Expr]


@dataclass(frozen=True)
class Direct:
    """A call that needs no run. Both parts take members x varied, and compile on first use."""

    values: Callable[[Array], Array]  # one a member, NaN where there is none
    caveats: Callable[[Array], list[str]] = lambda _: []


@dataclass(frozen=True)
class OutputContext:
    """One object serves all of a study's outputs, so they can share work through it."""

    model: ModelCore
    varied: Sequence[str]
    days: int | None
    solver: Solver
    shared: dict[Hashable, Any] = field(default_factory=dict, compare=False, repr=False)


class Resolver(Protocol):
    """What a function of the run may ask about its arguments."""

    context: OutputContext
    reducers: Reducers

    def followed(self, x: Expr) -> Expr:
        """A quantity to follow over time, in input parameters, states, t and daily values."""

    def day(self, expr: Expr, what: str) -> Expr:
        """A time within the run, in input parameters. `what` names it in a message."""


@dataclass(frozen=True, kw_only=True)
class OutputFunction:
    is_count: bool = False  # its values are a few whole numbers, so a map draws them as regions
    undefined_means: str = ""  # why a member that succeeds may yet give NaN


@dataclass(frozen=True)
class RunFunction(OutputFunction):
    """Reduces the run inside the kernel. `reduce` gives its value in the reducers' results."""

    reduce: Callable[[Resolver, Arguments], Expr]
    required: tuple[str, ...] = ("x",)
    optional: tuple[str, ...] = ()
    # True if `reduce` gives a value for each day, which can stand inside another function.
    on_grid: bool = False


@dataclass(frozen=True)
class DirectFunction(OutputFunction):
    """Needs only a member's parameters. `prepare` checks a call, and returns what computes it."""

    prepare: Callable[[Expr, OutputContext], Direct]


def named_day(call: Expr) -> Expr | None:
    """The `t` of a call that needs no run."""
    keywords = call.value[1]
    return call.args[keywords.index("t") - len(keywords)] if "t" in keywords else None


def on_day(day: Expr, parameter: str) -> str:
    """The input that stands in for a varied parameter, in a call that names this day."""
    return Generated.ON_DAY.named(to_text(day), parameter)


def bind(call: Expr, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Expr]:
    """The arguments of a `call` node, by name."""
    function, keywords = call.value
    names = (*required, *optional)
    usage = f"{function}({', '.join(names)})"
    positional = call.args[: len(call.args) - len(keywords)]
    if len(positional) > len(names):
        raise InputError(f"too many arguments for {usage}")
    bound = dict(zip(names, positional, strict=False))
    for keyword, value in zip(keywords, call.args[len(positional) :], strict=True):
        if keyword not in names:
            raise InputError(f"{usage}: {unknown('argument', keyword, names)}")
        if keyword in bound:
            raise InputError(f"{usage} is given {keyword!r} twice")
        bound[keyword] = value
    for name in required:
        if name not in bound:
            raise InputError(f"{usage} needs {name!r}")
    return bound

"""A model as it is written, with the values that it has at one point of a run."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ...common.arrays import Array
from ...errors import shorten
from ...expressions.graph import NUMPY, ZERO, Expr, symbols, walk
from ...expressions.symbols import is_generated
from ...expressions.text import to_text
from ...model.core import ModelCore

_LONGEST_LABEL, _MOST_LISTED, _MOST_QUOTED = 40, 4, 200


@dataclass(frozen=True)
class RateTerm:
    """`weight * rate` is one part of a state's derivative: a flow, or a term of its equation."""

    weight: float
    rate: Expr
    flow: str | None


class Scene(dict[str, Any]):
    """The value of each name. Without a `point`, states stand for their initial values."""

    def __init__(
        self, model: ModelCore, inputs: Mapping[str, float], point: Array | None = None
    ) -> None:
        super().__init__(inputs, t=0.0)
        self.model = model
        if point is not None:
            self.update(zip(["t", *model.structure.states], point, strict=True))
        self._given, self._known = set(self), dict[Expr, float]()
        self._flows: dict[str, list[RateTerm]] = defaultdict(list)
        for name, flow in model.structure.flows.items():
            for state, change in flow.changes.items():
                self._flows[state].append(RateTerm(change, flow.rate, name))

    def __missing__(self, name: str) -> float:
        self[name] = self.value(self._written(name))
        return float(self[name])

    def value(self, expr: Expr) -> float:
        if expr not in self._known:
            for f in walk([expr], stop=self._known.__contains__):
                if f in self._known:
                    continue
                if f.args:
                    self._known[f] = float(NUMPY[f.op](*map(self._known.get, f.args)))
                else:
                    self._known[f] = f.value if f.op == "const" else float(self[f.value])
        return self._known[expr]

    def definition(self, f: Expr) -> Expr | None:
        """What a name stands for, unless its value is simply given."""
        return None if f.op != "sym" or f.value in self._given else self._written(f.value)

    def _written(self, name: str) -> Expr:
        s = self.model.structure
        if name in s.flows:
            return s.flows[name].rate
        return s.lets[name] if name in s.lets else self.model.values[name].expr

    def descend(self, root: Expr, pick: Callable[[Expr], Expr | None]) -> list[Expr]:
        """The path from `root` through definitions and branches in force, and then by `pick`."""
        path: list[Expr] = []
        below: Expr | None = root
        while below is not None:
            path.append(f := below)
            if f.op == "where":
                below = f.args[1 if self.value(f.args[0]) else 2]
            else:
                below = pick(f) if f.args else self.definition(f)
        return path

    def terms(self, state: str) -> list[RateTerm]:
        found = [*self._flows[state]]
        pending = [(1.0, self.model.structure.equations.get(state, ZERO))]
        while pending:
            weight, f = pending.pop()
            if f.op in ("add", "sub"):
                pending += [(weight, f.args[0]), (weight if f.op == "add" else -weight, f.args[1])]
            elif f is not ZERO:
                found.append(RateTerm(weight, f, None))
        return found

    def size(self, term: RateTerm) -> float:
        return term.weight * self.value(term.rate)

    def operations(self, *ops: str) -> Iterator[tuple[str, Expr, Expr]]:
        """Those that the rates use: where each is written, its form there, and its expansion."""
        model, s = self.model, self.model.structure
        written = {self.named(name): flow.rate for name, flow in s.flows.items()}
        written |= {f"the equation of {self.named(name)}": x for name, x in s.equations.items()}
        written |= {self.named(name): x for name, x in s.lets.items()}
        found = [(place, f) for place, x in written.items() for f in walk([x]) if f.op in ops]
        used = set(walk(model.derivatives.values()))
        for (place, f), expanded in zip(found, model.expand(*(f for _, f in found)), strict=True):
            if expanded in used:
                yield place, f, expanded

    def named(self, name: str) -> str:
        """With its description if that is short, since an SBML id may say nothing."""
        flow = self.model.structure.flows.get(name)
        about = getattr(flow or self.model.values.get(name), "about", "")
        label = f" ({about})" if 0 < len(about) <= _LONGEST_LABEL else ""
        return f"{'the flow ' if flow else ''}{name}{label}"

    def text(self, expr: Expr) -> str:
        """Names that fastepi made up, as for a scenario's schedule, give way to their values."""
        if len(walk([expr])) > _MOST_QUOTED:
            return ", ".join(symbols(expr)[:_MOST_LISTED]) + ", ..."
        text = to_text(expr)
        for name in sorted(filter(is_generated, symbols(expr)), key=len, reverse=True):
            text = text.replace(name, f"{self[name]:.4g}")
        return shorten(text, 120)

    def listing(self, expr: Expr) -> str:
        """The values of the names in `expr`, as a clause."""
        names = [name for name in symbols(expr) if name != "t" and not is_generated(name)]
        values = ", ".join(f"{name} = {self[name]:.4g}" for name in names[:_MOST_LISTED])
        return f", with {values}" if values else ""


def day_of(point: Array) -> str:
    return f"day {round(float(point[0]), 2):.8g}"

"""New infections and moves between states, in a model that is written as derivatives.

Each derivative is split into gains and losses. A gain that is another state's loss is a move.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import reduce

from ..expressions.graph import ONE, Expr, depending_on, symbols, total

_MOST_TERMS = 64  # a product is multiplied out no further


@dataclass(frozen=True)
class Product:
    """One term of a derivative: its sign, its factors and its divisors."""

    sign: int
    above: tuple[Expr, ...] = ()
    below: tuple[Expr, ...] = ()

    def __mul__(self, other: Product) -> Product:
        return Product(self.sign * other.sign, self.above + other.above, self.below + other.below)

    @property
    def size(self) -> Expr:
        return reduce(Expr.__truediv__, self.below, reduce(Expr.__mul__, self.above, ONE))

    def factors(self) -> Counter[tuple[Expr, bool]]:
        """Each factor but plain numbers, and whether it divides."""
        sides = [*((f, False) for f in self.above), *((f, True) for f in self.below)]
        return Counter(side for side in sides if side[0].op != "const")


def terms_of(rate: Expr, states: Collection[str], fully: bool = False) -> list[Product]:
    """`rate` as gains and losses.

    Unless `fully`, a factor is multiplied out only if it mixes the two, as b * S - g does.
    """
    moving = depending_on([rate], states)

    def split(f: Expr, sign: int) -> list[Product]:
        found, pending = [], [(f, sign)]
        while pending:
            f, sign = pending.pop()
            if f.op in ("add", "sub", "neg"):
                pending.append((f.args[-1], sign if f.op == "add" else -sign))
                pending += [(arg, sign) for arg in f.args[:-1]]
            else:
                found += product(f, sign)
        return found

    def product(f: Expr, sign: int) -> list[Product]:
        if f.op == "const" and f.value < 0:
            return [Product(-sign, (-f,))]
        if f.op == "div":
            return [a * Product(sign, (), f.args[1:]) for a in factor(f.args[0], sign)]
        if f.op == "mul":
            left, right = (factor(arg, sign) for arg in f.args)
            if len(left) * len(right) <= _MOST_TERMS:
                return [Product(sign) * a * b for a in left for b in right]
        return [Product(sign, (f,))]

    def factor(f: Expr, sign: int) -> list[Product]:
        terms = split(f, 1)
        gains = [term for term in terms if term.sign > 0]
        # What is left to infect, as in N - I - R, is one factor.
        is_pool = sign > 0 and bool(gains) and all(moving.isdisjoint(t.above) for t in gains)
        is_sum = f.op in ("add", "sub")
        together = f not in moving or len(gains) == len(terms) or is_pool
        return [Product(1, (f,))] if is_sum and together and not fully else terms

    return split(rate, 1)


class EquationTerms:
    """`new` and `rest` add up to each derivative. `moves` says where each state's people go.

    A gain of an infected state is a new infection if it grows with infection, and needs someone
    to infect or comes from the state itself, unless it only moves cases from state to state.
    """

    def __init__(self, derivatives: Mapping[str, Expr], infected: Collection[str]) -> None:
        self._states, self._infected = set(derivatives), set(infected)
        self._moving = depending_on(derivatives.values(), derivatives)
        parts = {s: terms_of(rate, derivatives, fully=True) for s, rate in derivatives.items()}
        self._parts: defaultdict[tuple[int, frozenset[Expr]], list[tuple[str, Product]]]
        self._parts = defaultdict(list)
        exposed = set()  # the uninfected states that infection drains
        for state, own in parts.items():
            for part in own:
                self._parts[part.sign, self._driver(part)].append((state, part))
                read = self._read(*part.above)
                if part.sign < 0 and state in read - self._infected and read & self._infected:
                    exposed.add(state)
        self.new: dict[str, Expr] = {}
        self.rest = dict(derivatives)
        self.moves: list[tuple[str, str, bool]] = []  # from, to, and whether by infection
        for state in infected:
            terms = terms_of(derivatives[state], derivatives)
            if new := [term for term in terms if self._infects(term, state)]:
                self.new[state] = total(term.size for term in new)
                self.rest[state] = total(t.sign * t.size for t in terms if t not in new)
                factors = (self._read(f) for term in new for f in term.above)
                drawn = {s for read in factors if not read & self._infected for s in read}
                self.moves += [(source, state, True) for source in drawn & exposed]
        for state, own in parts.items():
            for gain in (term for term in own if term.sign > 0):
                self.moves += [
                    (source, state, source in exposed and state in self.new)
                    for source in self._counterparts(gain, state) & self._read(*gain.above)
                ]

    def _read(self, *factors: Expr) -> set[str]:
        return self._states.intersection(symbols(*factors))

    def _driver(self, term: Product) -> frozenset[Expr]:
        """The factors that states enter."""
        return frozenset(f for f in term.above if f in self._moving)

    def _counterparts(self, part: Product, state: str) -> set[str]:
        """The other states that have `part`, or a whole that it is a share of, with the other sign.

        Shedding goes at a rate of its own, and so has none.
        """
        opposites = self._parts[-part.sign, self._driver(part)]
        return {s for s, other in opposites if s != state and other.factors() <= part.factors()}

    def _infects(self, term: Product, state: str) -> bool:
        read = self._read(*term.above)
        if term.sign < 0 or read.isdisjoint(self._infected):
            return False
        parts = terms_of(term.size, self._states, fully=True)
        gained = {self._driver(part) for part in parts if part.sign > 0}
        parts = [part for part in parts if part.sign > 0 or self._driver(part) not in gained]
        others = [self._counterparts(part, state) for part in parts]
        is_move = all(states and states <= self._infected for states in others)
        return not is_move and (state in read or not read <= self._infected)

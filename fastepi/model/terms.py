"""New infections and moves between states, in a model that is written as derivatives.

Each derivative is split into gains and losses. A gain that is another state's loss is a move.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import combinations
from typing import Literal

from ..expressions.graph import ONE, Expr, depending_on, evaluate, symbols, total

_MOST_TERMS = 64  # a product is multiplied out no further
_MOST_TAKERS = 8  # states among which one loss may be shared out
_WHOLE = 1e-9  # shares this near 1 in sum account for a loss

# Which sums within a product are multiplied out: those in which states mix gains with losses, as
# in b * S - g; also those of parameters that do, as in b - g; or all.
Opened = Literal["states", "parameters", "all"]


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
        """Each factor but plain numbers and the switch of its period, and whether it divides."""
        sides = [*((f, False) for f in self.above), *((f, True) for f in self.below)]
        return Counter(side for side in sides if side[0].op not in ("const", "not"))


def terms_of(rate: Expr, states: Collection[str], opened: Opened = "states") -> list[Product]:
    """`rate` as gains and losses."""
    moving = depending_on([rate], states)

    def split(f: Expr) -> list[Product]:
        found, pending = [], [(f, 1)]
        while pending:
            f, sign = pending.pop()
            if f.op in ("add", "sub", "neg"):
                pending.append((f.args[-1], sign if f.op == "add" else -sign))
                pending += [(arg, sign) for arg in f.args[:-1]]
            else:
                found += [Product(sign) * term for term in product(f)]
        return found

    def product(f: Expr) -> list[Product]:
        if f.op == "const" and f.value < 0:
            return [Product(-1, (-f,))]
        if f.op == "div":
            return [term * Product(1, (), f.args[1:]) for term in factor(f.args[0])]
        if f.op == "where" and f in moving and f.args[0] not in moving:
            branches = zip((~~f.args[0], ~f.args[0]), f.args[1:], strict=True)
            return [Product(1, (on,)) * term for on, x in branches for term in split(x)]
        if f.op == "mul":
            left, right = map(factor, f.args)
            if len(left) * len(right) <= _MOST_TERMS:
                return [a * b for a in left for b in right]
        return [Product(1, (f,))]

    def factor(f: Expr) -> list[Product]:
        terms = split(f)
        gains = [x for term in terms if term.sign > 0 for x in term.above]
        # A share such as 1 - p is one factor, and so is what is left to infect, as in N - I - R.
        is_share = all(x.op == "const" for x in gains)
        is_pool = moving.isdisjoint(gains) and opened == "states"
        together = is_share or is_pool or all(term.sign > 0 for term in terms)
        is_sum = f.op in ("add", "sub") and bool(gains)
        return [Product(1, (f,))] if is_sum and together and opened != "all" else terms

    return split(rate)


class EquationTerms:
    """`new` and `rest` add up to each derivative. `moves` says where each state's people go.

    A gain of an infected state is a new infection if it grows with infection and needs someone to
    infect, unless it only moves cases from state to state. In a model with no such gain, as when
    b * I * (1 - I) is multiplied out, it need only grow with infection. `values` are typical ones
    of the parameters and states.
    """

    def __init__(
        self,
        derivatives: Mapping[str, Expr],
        infected: Collection[str],
        values: Mapping[str, float],
    ) -> None:
        self._states, self._infected, self._values = set(derivatives), set(infected), values
        self._moving = depending_on(derivatives.values(), derivatives)
        self._parts: defaultdict[frozenset[Expr], list[tuple[str, Product]]] = defaultdict(list)
        self._drained, exposed = set[str](), set[str]()  # the latter, by infection
        for state, rate in derivatives.items():
            for part in terms_of(rate, derivatives, "all"):
                self._parts[self._driver(part)].append((state, part))
                if state in (read := self._read(*part.above)):
                    self._drained.add(state)
                    exposed |= {state} - self._infected if read & self._infected else set()
        self.new: dict[str, Expr] = {}
        self.rest = dict(derivatives)
        self.moves: list[tuple[str, str, bool]] = []  # from, to, and whether by infection
        opened: Opened
        for opened in ("states", "parameters"):
            for state in infected:
                terms = terms_of(derivatives[state], derivatives, opened)
                new = [t for t in terms if opened == "parameters" or self._needs_a_host(t)]
                if new := [term for term in new if self._adds_cases(term, state)]:
                    self.new[state] = total(term.size for term in new)
                    self.rest[state] = total(t.sign * t.size for t in terms if t not in new)
                    factors = (self._read(f) for term in new for f in term.above)
                    drawn = {s for read in factors if not read & self._infected for s in read}
                    self.moves += [(source, state, True) for source in drawn & exposed]
            if self.new:
                break
        for source, target in self._transfers():
            self.moves.append((source, target, source in exposed and target in self.new))

    def _read(self, *factors: Expr) -> set[str]:
        return self._states.intersection(symbols(*factors))

    def _driver(self, term: Product) -> frozenset[Expr]:
        """The factors that states enter."""
        return frozenset(f for f in term.above if f in self._moving)

    def _needs_a_host(self, term: Product) -> bool:
        is_pool = any(f.op == "sub" for f in self._driver(term))
        return is_pool or not self._read(*term.above) <= self._infected

    def _adds_cases(self, term: Product, state: str) -> bool:
        if term.sign < 0 or self._read(*term.above).isdisjoint(self._infected):
            return False
        parts = terms_of(term.size, self._states, "all")
        gained = {self._driver(part) for part in parts if part.sign > 0}
        parts = [part for part in parts if part.sign > 0 or self._driver(part) not in gained]
        givers = [
            {
                other
                for other, whole in self._parts[self._driver(part)]
                if other != state and whole.sign != part.sign and whole.factors() <= part.factors()
            }
            for part in parts
        ]
        return not all(states and states <= self._infected for states in givers)

    def _transfers(self) -> Iterator[tuple[str, str]]:
        """From each state that has a loss, to those whose gains make it up."""
        for parts in self._parts.values():
            sizes = evaluate([part.sign * part.size for _, part in parts], self._values)
            for (source, loss), lost in zip(parts, sizes, strict=True):
                if not lost < 0 or source not in self._read(*loss.above):
                    continue
                shares: defaultdict[str, float] = defaultdict(float)
                for (target, part), size in zip(parts, sizes, strict=True):
                    if target != source and loss.factors() <= part.factors():
                        shares[target] -= size / lost
                yield from ((source, target) for target in self._takers(shares))

    def _takers(self, shares: Mapping[str, float]) -> tuple[str, ...]:
        """Those who get most of a loss and no more than all of it, with the fewest dead ends.

        So virions that are shed, and a counter beside the state that people enter, are left out.
        """
        names = [name for name, share in shares.items() if 0 < share < 1 + _WHOLE][:_MOST_TAKERS]

        def rank(group: tuple[str, ...]) -> tuple[float, int]:
            left = 1 - sum(shares[name] for name in group)
            missed = 0 if abs(left) < _WHOLE else left if left > 0 else math.inf
            return missed, len(set(group) - self._drained)

        return min((g for n in range(len(names) + 1) for g in combinations(names, n)), key=rank)

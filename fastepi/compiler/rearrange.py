"""Rewriting expressions so that little is left to do at each stage.

Constant factors and like terms are gathered: `tau * I + mu * I` becomes `(tau + mu) * I`, whose
coefficient is then computed once a member. Only rounding changes.
"""

from collections import Counter
from collections.abc import Sequence

from ..expressions.graph import ONE, ZERO, Expr, build, node, walk
from .matrices import SMALLEST_SIDE, Matrices

Sum = dict[Expr, Expr]  # a changing term (or ONE) -> its constant coefficient
_MINUS_ONE = -ONE
_LARGEST_SIMPLE_POWER = 64
_SLOW_OPERATION = 4  # the latency of a division or a function, in additions


def rearrange(roots: Sequence[Expr], changing: set[Expr], matrices: Matrices) -> list[Expr]:
    """`changing` holds every node under `roots` that is not constant within a segment."""
    order = walk(roots, stop=lambda f: f not in changing)
    rewriter = _Rewriter(order, roots, changing, matrices)
    for f in order:
        rewriter.visit(f)
    return [rewriter.written(root) for root in roots]


def simple_power(base: Expr, exponent: Expr) -> Expr:
    """Small whole and half powers by multiplication and square roots."""
    is_whole_or_half = exponent.op == "const" and (2 * exponent.value).is_integer()
    if not is_whole_or_half or abs(exponent.value) > _LARGEST_SIMPLE_POWER:
        return node("pow", (base, exponent))
    whole, half = divmod(abs(exponent.value), 1)
    result, square = build("sqrt", base) if half else ONE, base
    for digit in reversed(f"{int(whole):b}"):
        result = result * square if digit == "1" else result
        square = square * square
    return result if exponent.value >= 0 else ONE / result


class _Rewriter:
    def __init__(
        self, order: list[Expr], roots: Sequence[Expr], changing: set[Expr], matrices: Matrices
    ) -> None:
        self._changing, self._matrices = changing, matrices
        self._uses = Counter([*roots, *(arg for f in order if f in changing for arg in f.args)])
        self._rows = Counter(f.args[len(f.args) // 2 :] for f in order if f.op == "dot")
        self._sums: dict[Expr, Sum] = {}
        self._written: dict[Expr, Expr] = {}
        self._depths: dict[Expr, int] = {}

    def visit(self, f: Expr) -> None:
        self._sums[f] = self._rewrite(f) if f in self._changing else {ONE: f}

    def _rewrite(self, f: Expr) -> Sum:
        if f.op in ("add", "sub"):
            return _merged(self._terms(f.args[0]), self._terms(f.args[1]), f.op)
        if f.op == "neg":
            return {term: -factor for term, factor in self._terms(f.args[0]).items()}
        if f.op in ("mul", "div"):
            (x, a), (y, b) = map(self._single, f.args)
            return {build(f.op, x, y): _scaled(f.op, a, b)}
        if f.op == "dot":
            return self._dot(f)
        args = [self.written(arg) for arg in f.args]
        return {simple_power(*args) if f.op == "pow" else node(f.op, args, f.value): ONE}

    def _dot(self, f: Expr) -> Sum:
        half = len(f.args) // 2
        weights, values = f.args[:half], f.args[half:]
        result: Sum = {}
        pairs = list(zip(weights, values, strict=True))
        if min(half, self._rows[values]) >= SMALLEST_SIDE:
            rows, others = self._matrices.split(weights)
            for common, row in rows.items():
                product = self._matrices.product(row, tuple(map(self.written, values)))
                term, factor = self._single(self._visited(common))
                result = _merged(result, {term * product: factor}, "add")
            pairs = [(self._visited(weight), values[j]) for j, weight in others]
        for weight, value in pairs:
            (x, a), (y, b) = self._single(weight), self._single(value)
            result = _merged(result, {x * y: _scaled("mul", a, b)}, "add")
        return result

    def _visited(self, new: Expr) -> Expr:
        for f in walk([new], stop=self._sums.__contains__):
            if f not in self._sums:
                if not self._changing.isdisjoint(f.args):
                    self._changing.add(f)
                self.visit(f)
        return new

    def _terms(self, f: Expr) -> Sum:
        """A sum used elsewhere too stays whole, to be computed once."""
        return self._sums[f] if self._uses[f] <= 1 else dict([self._single(f)])

    def _single(self, f: Expr) -> tuple[Expr, Expr]:
        """`f` as one changing term and its constant coefficient."""
        terms = self._sums[f]
        return next(iter(terms.items())) if len(terms) == 1 else (self.written(f), ONE)

    def written(self, f: Expr) -> Expr:
        if f not in self._written:
            result = ZERO
            # Terms that take longest to compute are added last.
            for term, factor in sorted(
                self._sums[f].items(), key=lambda item: self._depth(item[0])
            ):
                if result is not ZERO and (factor is _MINUS_ONE or factor.op == "neg"):
                    result = result - (-factor) * term
                else:
                    result = result + (-term if factor is _MINUS_ONE else factor * term)
            self._written[f] = result
        return self._written[f]

    def _depth(self, term: Expr) -> int:
        """How long the longest chain of operations in `term` takes."""
        depths = self._depths
        for f in walk([term], stop=depths.__contains__):
            if f not in depths:
                cost = 1 if f.op in ("add", "sub", "mul", "neg") else _SLOW_OPERATION
                depths[f] = max((depths[arg] + cost for arg in f.args), default=0)
        return depths[term]


def _scaled(op: str, a: Expr, b: Expr) -> Expr:
    # Not `build`: a literal 0 must still turn 0 * inf or 0 / 0 into NaN.
    return node(op, (a, b)) if ZERO in (a, b) and ONE not in (a, b) else build(op, a, b)


def _merged(left: Sum, right: Sum, op: str) -> Sum:
    merged = dict(left)
    for term, factor in right.items():
        merged[term] = build(op, merged.get(term, ZERO), factor)
    return merged

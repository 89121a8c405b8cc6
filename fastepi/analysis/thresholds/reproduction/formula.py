"""R0 as a formula to read. SymPy only tidies what `closed_form` has already derived."""

from __future__ import annotations

import math
import operator
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from ....expressions.graph import Expr, const, evaluate, replace, walk
from ....steady.closed_form import ClosedForm, closed_form
from .context import R0Context

_MOST_NODES = 1500  # written out as a tree
_MOST_CALLS = 4_000_000  # of Python functions, which stands in for a time limit of a few seconds
_MOST_CHARACTERS = 2500
_OPERATIONS: dict[str, Any] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv,
    "neg": operator.neg, "pow": operator.pow, "exp": sympy.exp, "log": sympy.log,
    "sqrt": sympy.sqrt, "sin": sympy.sin, "cos": sympy.cos, "tanh": sympy.tanh,
}  # fmt: skip


@dataclass(frozen=True)
class Formula:
    text: str
    latex: str
    is_local: bool  # it follows one side of a switch, or leaves out parameters that are 0


class _TooLong(BaseException):
    """Not an `Exception`, so that no handler inside SymPy swallows it."""


@contextmanager
def _limited_effort() -> Iterator[None]:
    calls, previous = 0, sys.gettrace()

    def count(frame: Any, event: str, argument: Any) -> None:
        nonlocal calls
        calls += 1
        if calls > _MOST_CALLS and frame.f_globals.get("__name__", "").startswith("sympy"):
            raise _TooLong

    sys.settrace(count)
    try:
        yield
    finally:
        sys.settrace(previous)


def formula(context: R0Context, number: float) -> Formula | None:
    """None if there is no closed form of a readable size.

    Parameters that are 0 stay in, unless that makes the formula twice as long.
    """
    zeros = [name for name, value in context.flat.parameters.items() if value == 0]
    general = _derived(context, number, zeros, {})
    special = _derived(context, number, [], dict.fromkeys(zeros, 0.0)) if zeros else None
    if general and (not special or len(general.text) < 2 * len(special.text)):
        return general
    return special


def _derived(
    context: R0Context, number: float, varied: list[str], fixed: dict[str, float]
) -> Formula | None:
    """Kept only if it comes to `number`."""
    ngm = context.next_generation(varied, context.flat)
    if (form := closed_form(ngm, fixed)) is None:
        return None
    values = dict(ngm.inputs.values)
    values |= zip(form.state, evaluate(form.state.values(), values), strict=True)
    writer = _FormulaWriter(values)
    try:
        with _limited_effort():
            written = writer.number(form)
            check = written.xreplace(writer.numbers())
            text = _Printer().doprint(written)
            agrees = check.is_real and math.isclose(check, number, rel_tol=1e-7)
            if not agrees or len(text) > _MOST_CHARACTERS:
                return None
            names = {symbol: _latex_name(symbol) for symbol in written.free_symbols}
            latex = sympy.latex(written, symbol_names=names)
            return Formula(text, latex, writer.chose or bool(fixed))
    except (_TooLong, RecursionError):
        return None


class _Printer(sympy.printing.StrPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, expr: Any, order: Any = None) -> list[Any]:
        return sorted(expr.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())

    def _print_Max(self, expr: Any) -> str:
        return f"max({', '.join(map(self._print, expr.args))})"

    def _print_Exp1(self, expr: Any) -> str:
        return "exp(1)"


def _latex_name(symbol: Any) -> str:
    name, opening, labels = symbol.name.partition("[")
    base, _, index = name.partition("_")
    if "_" in index or (
        len(base) > 1 and "\\" not in sympy.latex(sympy.Symbol(base)) and base.isalpha()
    ):
        written = "\\mathit{" + name.replace("_", "\\_") + "}"
    else:
        written = sympy.latex(sympy.Symbol(name))
    safe = "".join(c if c.isalnum() or c in "+-,." else " " for c in labels.replace("][", ","))
    return f"{written}(\\text{{{safe.strip()}}})" if opening else written


class _FormulaWriter:
    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values, self.chose = values, False
        self.symbols: dict[str, Any] = {}

    def number(self, form: ClosedForm) -> Any:
        rest = {self._symbol(s): _shortest(self._convert(x)) for s, x in form.state.items()}
        new, stays = (
            [[self._at_rest(entry, rest) for entry in row] for row in matrix]
            for matrix in (form.new, form.stays)
        )

        def entry(i: int, j: int) -> Any:
            return sympy.Add(*(f * stays[k][j] for k, f in enumerate(new[i])))

        roots, numbers = [], self.numbers()
        for block, rank_one in zip(form.blocks, form.rank_one, strict=True):
            if rank_one:
                roots.append(_tidy(sympy.Add(*(entry(i, i) for i in block)), numbers))
                continue
            (a, b), (c, d) = ([_tidy(entry(i, j), numbers) for j in block] for i in block)
            root = sympy.Pow(
                (a - d) ** 2 + 4 * b * c if a + d != 0 else b * c, sympy.S.Half, evaluate=False
            )
            roots.append(root if a + d == 0 else (a + d + root) / 2)
        return sympy.Max(*roots, evaluate=False) if len(roots) > 1 else sympy.Add(*roots)

    def numbers(self) -> dict[Any, Any]:
        return {symbol: sympy.Float(self._values[name]) for name, symbol in self.symbols.items()}

    def _at_rest(self, expr: Expr, rest: Mapping[Any, Any]) -> Any:
        converted = self._convert(expr)
        filled = converted.xreplace(rest)
        return filled if filled == converted else _shortest(filled)

    def _symbol(self, name: str) -> Any:
        return self.symbols.setdefault(name, sympy.Symbol(name))

    def _convert(self, root: Expr) -> Any:
        done: dict[Expr, Any] = {}
        sizes: dict[Expr, int] = {}
        for f in walk([root := self._one_piece(root)]):
            args = [done[arg] for arg in f.args]
            sizes[f] = 1 + sum(sizes[arg] for arg in f.args)
            if sizes[f] > _MOST_NODES or (f.op == "const" and not math.isfinite(f.value)):
                raise _TooLong
            if f.op == "const":
                done[f] = _number(f.value)
            elif f.op == "sym" and f.value.startswith("#initial:"):
                done[f] = _number(self._values[f.value])
            elif f.op == "sym":
                done[f] = self._symbol(f.value)
            elif f.op == "dot":
                done[f] = sympy.Add(*map(operator.mul, args, args[len(args) // 2 :]))
            elif f.op == "pow" and args[1].is_number and abs(args[1]) > 20:
                raise _TooLong  # huge powers take their time where no call is counted
            else:
                done[f] = _OPERATIONS[f.op](*args)
            if done[f].is_Add and sizes[f] < 40:  # p * rate + (1 - p) * rate
                done[f] = min([done[f], sympy.expand_mul(done[f])], key=sympy.count_ops)
        return done[root]

    def _one_piece(self, root: Expr) -> Expr:
        """Each switch as it stands at the model's values."""
        known = (*_OPERATIONS, "const", "sym", "dot")
        while switches := [
            f for f in walk([root], lambda f: f.op not in known) if f.op not in known
        ]:
            self.chose = True
            root = replace([root], {f: self._side(f) for f in switches})[0]
        return root

    def _side(self, f: Expr) -> Expr:
        value, *args = evaluate([f, *f.args], self._values)
        if f.op == "where":
            return f.args[1 if args[0] else 2]
        if f.op in ("min", "max"):
            return f.args[0 if value == args[0] else 1]
        if f.op == "abs":
            return f.args[0] if args[0] >= 0 else -f.args[0]
        return const(float(value))


def _number(value: float) -> Any:
    fraction = Fraction(value).limit_denominator(1000)
    return sympy.Rational(fraction) if float(fraction) == value else sympy.Float(value)


def _shortest(expr: Any) -> Any:
    return min([expr, sympy.factor(expr)], key=sympy.count_ops)


def _tidy(expr: Any, numbers: Mapping[Any, Any]) -> Any:
    """Common factors in front, and each bracket positive: 1 - p where SymPy has -(p - 1)."""

    def turned(product: Any) -> Any:
        parts = []
        for factor in product.args:
            base, power = factor.as_base_exp()
            flip = base.is_Add and power.is_Integer and base.xreplace(numbers).is_negative
            parts += [(-1) ** power, (-base) ** power] if flip else [factor]
        return sympy.Mul(*parts)

    def upright(whole: Any) -> Any:
        return whole.replace(lambda part: part.is_Mul, turned)

    return upright(sympy.factor_terms(upright(expr), sign=False))

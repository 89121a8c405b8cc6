"""R0 as a formula to read. SymPy only tidies what `closed_form` has already derived."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import sympy

from ....expressions.graph import Expr, const, evaluate, replace, walk
from ....expressions.symbols import Generated, kind_of
from ....steady.closed_form import ClosedForm, closed_form
from ....steady.field import Inputs
from .context import R0Context
from .simplifier import Simplifier, TooLarge

_MOST_NODES = 1500  # written out as a tree
_MOST_EXPANDED_NODES = 40  # a smaller sum is multiplied out, if that shortens it
_HIGHEST_POWER, _HIGHEST_NESTED_POWER = 20, 400
_MOST_CHARACTERS = 2500
_LARGEST_DENOMINATOR = 1000  # of a number that is shown as a fraction
_AGREEMENT = 1e-7  # between the formula and the number
_OPERATIONS: dict[str, Callable[..., sympy.Expr]] = {
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": operator.truediv,
    "neg": operator.neg, "pow": operator.pow, "exp": sympy.exp, "log": sympy.log,
    "sqrt": sympy.sqrt, "sin": sympy.sin, "cos": sympy.cos, "tanh": sympy.tanh,
}  # fmt: skip
_TRANSCENDENTAL = ("pow", "exp", "sin", "cos", "tanh")


@dataclass(frozen=True)
class Formula:
    text: str
    latex: str
    is_local: bool  # it follows one side of a switch, or leaves out parameters that are 0


def formula(context: R0Context, number: float) -> Formula | None:
    """None if there is no closed form of a readable size.

    Parameters that are 0 stay in, unless that makes the formula twice as long.
    """
    zeros = [name for name, value in context.flat.parameters.items() if value == 0]
    simplifier = Simplifier()
    general = _derived(context, number, zeros, {}, simplifier)
    fixed = dict.fromkeys(zeros, 0.0)
    special = _derived(context, number, [], fixed, simplifier) if zeros else None
    if general and (not special or len(general.text) < 2 * len(special.text)):
        return general
    return special


def _derived(
    context: R0Context,
    number: float,
    varied: list[str],
    fixed: dict[str, float],
    simplifier: Simplifier,
) -> Formula | None:
    """Kept only if it comes to `number`."""
    ngm = context.next_generation(varied, context.flat)
    form = closed_form(ngm, fixed)
    if form is None:
        return None
    simplifier.begin_formula()
    writer = _FormulaWriter(form, ngm.inputs, simplifier)
    try:
        written = writer.r0()
        if any(max(abs(x.p), x.q) > 10**_MOST_CHARACTERS for x in written.atoms(sympy.Rational)):
            return None  # too long, and Python may refuse to print it
        check = written.xreplace(writer.numbers())
        text = _Printer().doprint(written)
        agrees = check.is_real and math.isclose(check, number, rel_tol=_AGREEMENT)
        if not agrees or len(text) > _MOST_CHARACTERS:
            return None
        names = {symbol: _latex_name(symbol) for symbol in written.free_symbols}
        latex = sympy.latex(written, symbol_names=names)
    except (TooLarge, RecursionError):
        return None
    return Formula(text, latex, writer.chose_side or bool(fixed))


class _Printer(sympy.printing.StrPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, expr: sympy.Expr, order: str | None = None) -> list[sympy.Expr]:
        return sorted(expr.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())

    def _print_Max(self, expr: sympy.Expr) -> str:
        return f"max({', '.join(map(self._print, expr.args))})"

    def _print_Exp1(self, expr: sympy.Expr) -> str:
        return "exp(1)"


def _latex_name(symbol: sympy.Symbol) -> str:
    name, opening, labels = symbol.name.partition("[")
    base, _, index = name.partition("_")
    is_word = len(base) > 1 and base.isalpha() and "\\" not in sympy.latex(sympy.Symbol(base))
    if is_word or "_" in index:
        written = "\\mathit{" + name.replace("_", "\\_") + "}"
    else:
        written = sympy.latex(sympy.Symbol(name))
    safe = "".join(c if c.isalnum() or c in "+-,." else " " for c in labels.replace("][", ","))
    return f"{written}(\\text{{{safe.strip()}}})" if opening else written


class _FormulaWriter:
    def __init__(self, form: ClosedForm, inputs: Inputs, simplifier: Simplifier) -> None:
        self._form, self._simplifier = form, simplifier
        state = zip(form.state, evaluate(form.state.values(), inputs.values), strict=True)
        self._values = inputs.values | dict(state)
        self._symbols: dict[str, sympy.Symbol] = {}
        self.chose_side = False  # of some switch

    def r0(self) -> sympy.Expr:
        """The largest root of the blocks of F V^-1: a trace if of rank one, else a 2 x 2's."""
        form, simplifier = self._form, self._simplifier
        rest = {
            self._symbol(name): simplifier.shortest(self._convert(value))
            for name, value in form.state.items()
        }
        new = [[self._at_rest(entry, rest) for entry in row] for row in form.new]
        inverse = [[self._at_rest(entry, rest) for entry in row] for row in form.stays]

        def entry(i: int, j: int) -> sympy.Expr:
            return sympy.Add(*(f * inverse[k][j] for k, f in enumerate(new[i])))

        roots, numbers = [], self.numbers()
        for block, rank_one in zip(form.blocks, form.rank_one, strict=True):
            if rank_one:
                roots.append(simplifier.tidy(sympy.Add(*(entry(i, i) for i in block)), numbers))
                continue
            a, b, c, d = (simplifier.tidy(entry(i, j), numbers) for i in block for j in block)
            root = sympy.Pow(
                (a - d) ** 2 + 4 * b * c if a + d != 0 else b * c, sympy.S.Half, evaluate=False
            )
            roots.append(root if a + d == 0 else (a + d + root) / 2)
        return sympy.Max(*roots, evaluate=False) if len(roots) > 1 else sympy.Add(*roots)

    def numbers(self) -> dict[sympy.Symbol, sympy.Float]:
        return {symbol: sympy.Float(self._values[name]) for name, symbol in self._symbols.items()}

    def _at_rest(self, expr: Expr, rest: dict[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
        converted = self._convert(expr)
        filled = self._simplifier.substituted(converted, rest)
        return filled if filled == converted else self._simplifier.shortest(filled)

    def _symbol(self, name: str) -> sympy.Symbol:
        return self._symbols.setdefault(name, sympy.Symbol(name))

    def _convert(self, root: Expr) -> sympy.Expr:
        root = self._one_piece(root)
        done: dict[Expr, sympy.Expr] = {}
        sizes: dict[Expr, int] = {}
        powers: dict[Expr, float] = {}  # the highest to which anything inside is raised
        for f in walk([root]):
            args = [done[arg] for arg in f.args]
            sizes[f] = 1 + sum(sizes[arg] for arg in f.args)
            power = float(abs(args[1])) if f.op == "pow" and args[1].is_number else 1.0
            powers[f] = max(power, 1.0) * max((powers[arg] for arg in f.args), default=1.0)
            if (
                sizes[f] > _MOST_NODES
                or power > _HIGHEST_POWER
                or powers[f] > _HIGHEST_NESTED_POWER
            ):
                raise TooLarge
            done[f] = self._node(f, args)
            if done[f].is_Add and sizes[f] < _MOST_EXPANDED_NODES:  # p * rate + (1 - p) * rate
                expanded = sympy.expand_mul(done[f])
                self._simplifier.spend(len(expanded.args))
                done[f] = min([done[f], expanded], key=sympy.count_ops)
        return done[root]

    def _node(self, f: Expr, args: list[sympy.Expr]) -> sympy.Expr:
        if f.op == "const":
            return _number(f.value)
        if f.op == "sym" and kind_of(f.value) is Generated.INITIAL:
            return _number(self._values[f.value])
        if f.op == "sym":
            return self._symbol(f.value)
        if f.op == "dot":
            return sympy.Add(*map(operator.mul, args, args[len(args) // 2 :]))
        # SymPy's numbers never overflow, so it would work through an argument of any size.
        if f.op in _TRANSCENDENTAL and math.isinf(evaluate(f.args[-1:], self._values)[0]):
            raise TooLarge
        return _OPERATIONS[f.op](*args)

    def _one_piece(self, root: Expr) -> Expr:
        """Each switch as it stands at the model's values."""
        known = (*_OPERATIONS, "const", "sym", "dot")
        while True:
            outermost = walk([root], stop=lambda f: f.op not in known)
            sides = {f: self._side(f) for f in outermost if f.op not in known}
            if not sides:
                return root
            self.chose_side = True
            (root,) = replace([root], sides)

    def _side(self, f: Expr) -> Expr:
        value, *args = evaluate([f, *f.args], self._values)
        if f.op == "where":
            return f.args[1 if args[0] else 2]
        if f.op in ("min", "max"):
            return f.args[0 if value == args[0] else 1]
        if f.op == "abs":
            return f.args[0] if args[0] >= 0 else -f.args[0]
        return const(float(value))


def _number(value: float) -> sympy.Expr:
    if not math.isfinite(value):
        raise TooLarge
    fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    return sympy.Rational(fraction) if float(fraction) == value else sympy.Float(value)

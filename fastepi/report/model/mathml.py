"""Expressions as MathML, which browsers set without scripts or downloads."""

import re
import unicodedata
from dataclasses import dataclass, replace
from html import escape

from ...expressions.graph import Expr, walk
from ...expressions.text import number_text
from ...model.strata.dimensions import split_name

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_LETTERS = {
    spelling: unicodedata.lookup(f"greek {case} letter {name.replace('lambda', 'lamda')}")
    for name in _GREEK.split()
    for case, spelling in (("small", name), ("capital", name.title()))
}
# Precedence, from the loosest binding to the tightest.
_ANY, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _FRACTION, _POWER, _ATOM = range(10)
_INFIX = {
    "or": ("or", _OR),
    "and": ("and", _AND),
    "lt": ("&lt;", _COMPARISON),
    "le": ("&le;", _COMPARISON),
    "eq": ("=", _COMPARISON),
    "ne": ("&ne;", _COMPARISON),
    "add": ("+", _SUM),
    "sub": ("&minus;", _SUM),
}
_THIN_SPACE = '<mspace width="0.17em"></mspace>'


@dataclass(frozen=True)
class _Markup:
    """Markup, and what its neighbours need to know of it."""

    markup: str
    precedence: int = _ATOM
    is_tall: bool = False  # so brackets around it must stretch
    starts_with_word: bool = False  # or with a number
    ends_with_word: bool = False


def name_parts(name: str) -> tuple[str, str]:
    """A name's letter and its subscript: beta_s, gamma1 and S[young] have both."""
    stem, labels = split_name(name)
    match = re.fullmatch(r"([^\W\d_]+)(?:_(.+)|(\d\w*))", stem)
    if match and (len(match[1]) == 1 or match[1] in _LETTERS):
        stem, index = match[1], match[2] or match[3]
        labels = [_LETTERS.get(index, index), *labels]
    return _LETTERS.get(stem, stem), ",".join(labels)


def symbol(name: str) -> str:
    letter, index = name_parts(name)
    base, tag = f"<mi>{escape(letter)}</mi>", "mn" if index.isdecimal() else "mi"
    return f"<msub>{base}<{tag}>{escape(index)}</{tag}></msub>" if index else base


def derivative(name: str) -> str:
    d = '<mi mathvariant="normal">d</mi>'
    return f"<mfrac><mrow>{d}{symbol(name)}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>"


def math(markup: str) -> str:
    return f"<math>{markup}</math>"


def terms(root: Expr, sign: int = 1) -> list[tuple[int, Expr]]:
    """The signed terms of a sum."""
    found, pending = [], [(sign, root)]
    while pending:
        sign, term = pending.pop()
        if term.op in ("add", "sub"):
            pending += [(sign if term.op == "add" else -sign, term.args[1]), (sign, term.args[0])]
        elif term.op == "neg":
            pending.append((-sign, term.args[0]))
        else:
            found.append((sign, term))
    return found


def sum_of(signed: list[tuple[int, Expr]]) -> str:
    """Each term is an element of its own, so that a long sum breaks across lines."""
    parts = []
    for place, (sign, term) in enumerate(signed):
        operator = "+" if sign > 0 else "&minus;"
        alone = len(signed) == 1 and sign > 0
        markup = _operand(_formula(term), _ANY if alone else _PRODUCT).markup
        if place > 0:
            markup = f"<mo form=infix>{operator}</mo>{markup}"
        elif sign < 0:
            markup = f"<mo>{operator}</mo>{markup}"
        parts.append(math(markup))
    return "<wbr>".join(parts) or math("<mn>0</mn>")


def _formula(root: Expr) -> _Markup:
    done: dict[Expr, _Markup] = {}
    for node in walk([root]):
        done[node] = _node(node, [done[arg] for arg in node.args])
    return done[root]


def _node(node: Expr, args: list[_Markup]) -> _Markup:
    """One operation, given its arguments."""
    is_tall = any(arg.is_tall for arg in args)
    rows = [_operand(arg).markup for arg in args]
    match node.op:
        case "const":
            return _number(node.value)
        case "sym":
            letter, index = name_parts(node.value)
            is_word = len(letter) > 1 and not index
            return _Markup(symbol(node.value), starts_with_word=is_word, ends_with_word=is_word)
        case op if op in _INFIX:
            sign, precedence = _INFIX[op]
            # Comparisons do not chain, so one is bracketed on the left too.
            left = _operand(args[0], precedence + 1 if precedence == _COMPARISON else precedence)
            right = _operand(args[1], precedence + 1)
            return _joined([left, right], f"<mo>{sign}</mo>", precedence)
        case "mul":
            return _product(node, args, 0, 1)
        case "dot":
            half = len(args) // 2
            products = [_product(node, args, i, half + i) for i in range(half)]
            return _joined(products, "<mo>+</mo>", _SUM)
        case "div":
            return _Markup(f"<mfrac>{rows[0]}{rows[1]}</mfrac>", _FRACTION, is_tall=True)
        case "pow":
            base = _operand(args[0], _ATOM)
            markup = f"<msup>{base.markup}{rows[1]}</msup>"
            return _Markup(markup, _POWER, is_tall, base.starts_with_word)
        case "neg":
            return _joined([_Markup("<mo>&minus;</mo>"), _operand(args[0], _PRODUCT)], "", _SUM)
        case "not":
            return _joined([_Markup("<mo>not</mo>"), _operand(args[0], _ATOM)], "", _NOT)
        case "sqrt":
            return _Markup(f"<msqrt>{rows[0]}</msqrt>", _POWER, is_tall)
        case "abs":
            return _bracketed(_operand(args[0]), "|", "|")
        case "where":
            cases = (
                f"<mtr><mtd>{rows[1]}</mtd><mtd><mtext>if&nbsp;</mtext>{rows[0]}</mtd></mtr>"
                f"<mtr><mtd>{rows[2]}</mtd><mtd><mtext>otherwise</mtext></mtd></mtr>"
            )
            return _Markup(f"<mo>{{</mo><mtable>{cases}</mtable>", _SUM, is_tall=True)
    name = node.value[0] if node.op == "call" else node.op
    arguments = _bracketed(_Markup("<mo>,</mo>".join(rows), is_tall=is_tall))
    return _Markup(f"<mi>{escape(name)}</mi>{arguments.markup}", _POWER, is_tall, len(name) > 1)


def _operand(formula: _Markup, precedence: int = _ANY) -> _Markup:
    """As one element, in brackets if it binds more loosely than `precedence`."""
    if formula.precedence < precedence:
        return _bracketed(formula)
    return replace(formula, markup=f"<mrow>{formula.markup}</mrow>")


def _bracketed(inside: _Markup, left: str = "(", right: str = ")") -> _Markup:
    mo = "<mo>" if inside.is_tall else '<mo stretchy="false">'
    markup = f"<mrow>{mo}{left}</mo>{inside.markup}{mo}{right}</mo></mrow>"
    return _Markup(markup, is_tall=inside.is_tall)


def _joined(parts: list[_Markup], between: str, precedence: int) -> _Markup:
    markup, is_tall = between.join(p.markup for p in parts), any(p.is_tall for p in parts)
    return _Markup(markup, precedence, is_tall, parts[0].starts_with_word, parts[-1].ends_with_word)


def _product(node: Expr, args: list[_Markup], i: int, j: int) -> _Markup:
    """Of two of a node's arguments, with a dot if they would run together side by side."""
    left, right = _operand(args[i], _PRODUCT), _operand(args[j], _PRODUCT)
    like_mixed_number = node.args[i].op == "const" and node.args[j].op == "div"
    needs_dot = left.ends_with_word or right.starts_with_word or like_mixed_number
    return _joined([left, right], "<mo>&middot;</mo>" if needs_dot else _THIN_SPACE, _PRODUCT)


def _number(value: float) -> _Markup:
    digits, _, power = number_text(abs(value)).partition("e")
    markup = f"<mn>{digits}</mn>"
    if power:
        exponent = str(int(power)).replace("-", "&minus;")
        markup += f"<mo>&times;</mo><msup><mn>10</mn><mn>{exponent}</mn></msup>"
    if value < 0:
        return _Markup(f"<mrow><mo>&minus;</mo>{markup}</mrow>", _SUM)
    return _Markup(f"<mrow>{markup}</mrow>", _PRODUCT if power else _ATOM, starts_with_word=True)

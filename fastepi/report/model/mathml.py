"""Expressions as MathML, which browsers set without scripts or downloads."""

import re
import unicodedata
from html import escape

from ...expressions.graph import Expr, walk
from ...expressions.text import number_text

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_LETTERS = {
    spelling: unicodedata.lookup(f"greek {case} letter {name.replace('lambda', 'lamda')}")
    for name in _GREEK.split()
    for case, spelling in (("small", name), ("capital", name.title()))
}
_SIGNS = {
    "or": ("or", 1), "and": ("and", 2), "lt": ("&lt;", 4), "le": ("&le;", 4), "eq": ("=", 4),
    "ne": ("&ne;", 4), "add": ("+", 5), "sub": ("&minus;", 5),
}  # fmt: skip
_NOT, _COMPARISON, _SUM, _PRODUCT, _FRACTION, _POWER, _ATOM = 3, 4, 5, 6, 7, 8, 9
_THIN = '<mspace width="0.17em"></mspace>'


def name_parts(name: str) -> tuple[str, str]:
    """A name's letter and its subscript: beta_s, gamma1 and S[young] have both."""
    stem, _, labels = name.removesuffix("]").partition("[")
    match = re.fullmatch(r"([^\W\d_]+)(?:_(.+)|(\d\w*))", stem)
    if match and (len(match[1]) == 1 or match[1] in _LETTERS):
        stem, index = match[1], match[2] or match[3]
        labels = ",".join(filter(None, [_LETTERS.get(index, index), labels]))
    return _LETTERS.get(stem, stem), labels


def symbol(name: str) -> str:
    letter, index = (f"<mi>{escape(part)}</mi>" for part in name_parts(name))
    index = re.sub(r"<mi>(\d+)</mi>", r"<mn>\1</mn>", index)
    return letter if index == "<mi></mi>" else f"<msub>{letter}{index}</msub>"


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
        operator = f"<mo{' form=infix' * bool(place)}>{'+' if sign > 0 else '&minus;'}</mo>"
        alone = len(signed) == 1 and sign > 0
        body = _markup(term, 0 if alone else _PRODUCT)
        parts.append(math(operator * bool(place or sign < 0) + body))
    return "<wbr>".join(parts) or math("<mn>0</mn>")


def _bracketed(markup: str, left: str = "(", right: str = ")") -> str:
    stretchy = "" if "<mfrac" in markup or "<mtable" in markup else ' stretchy="false"'
    return f"<mrow><mo{stretchy}>{left}</mo>{markup}<mo{stretchy}>{right}</mo></mrow>"


def _number(value: float) -> tuple[str, int]:
    digits, _, power = number_text(abs(value)).partition("e")
    markup = f"<mn>{digits}</mn>"
    if power:
        exponent = str(int(power)).replace("-", "&minus;")
        markup += f"<mo>&times;</mo><msup><mn>10</mn><mn>{exponent}</mn></msup>"
    if value < 0:
        return f"<mrow><mo>&minus;</mo>{markup}</mrow>", _SUM
    return f"<mrow>{markup}</mrow>", _PRODUCT if power else _ATOM


def _markup(root: Expr, least: int) -> str:
    done: dict[Expr, tuple[str, int]] = {}

    def at_least(arg: Expr, strength: int = 0) -> str:
        markup, own = done[arg]
        return f"<mrow>{markup}</mrow>" if own >= strength else _bracketed(markup)

    def product(left: Expr, right: Expr) -> str:
        first, second = at_least(left, _PRODUCT), at_least(right, _PRODUCT)
        # Side by side, a number or a word would run into its neighbour.
        words = re.search(r"<mi>\w\w+</mi>(</mrow>)*$", first) or re.match(
            r"(<mrow>|<msup>)*(<mn>|<mi>\w\w)", second
        )
        fraction = right.op == "div" and left.op == "const"
        return first + ("<mo>&middot;</mo>" if words or fraction else _THIN) + second

    for f in walk([root]):
        first, last = (f.args[0], f.args[-1]) if f.args else (f, f)
        if f.op == "const":
            done[f] = _number(f.value)
        elif f.op == "sym":
            done[f] = symbol(f.value), _ATOM
        elif f.op in _SIGNS:
            sign, strength = _SIGNS[f.op]
            left = at_least(first, strength + (strength == _COMPARISON))
            done[f] = f"{left}<mo>{sign}</mo>{at_least(last, strength + 1)}", strength
        elif f.op == "mul":
            done[f] = product(first, last), _PRODUCT
        elif f.op == "div":
            done[f] = f"<mfrac>{at_least(first)}{at_least(last)}</mfrac>", _FRACTION
        elif f.op == "pow":
            done[f] = f"<msup>{at_least(first, _ATOM)}{at_least(last)}</msup>", _POWER
        elif f.op == "neg":
            done[f] = f"<mo>&minus;</mo>{at_least(first, _PRODUCT)}", _SUM
        elif f.op == "not":
            done[f] = f"<mo>not</mo>{at_least(first, _ATOM)}", _NOT
        elif f.op == "sqrt":
            done[f] = f"<msqrt>{at_least(first)}</msqrt>", _POWER
        elif f.op == "abs":
            done[f] = _bracketed(at_least(first), "|", "|"), _ATOM
        elif f.op == "where":
            cases = (
                f"<mtr><mtd>{at_least(f.args[1])}</mtd><mtd><mtext>if&nbsp;</mtext>"
                f"{at_least(first)}</mtd></mtr><mtr><mtd>{at_least(last)}</mtd>"
                "<mtd><mtext>otherwise</mtext></mtd></mtr>"
            )
            done[f] = f"<mo>{{</mo><mtable>{cases}</mtable>", _SUM
        elif f.op == "dot":
            pairs = zip(f.args, f.args[len(f.args) // 2 :], strict=False)
            done[f] = "<mo>+</mo>".join(product(*pair) for pair in pairs), _SUM
        else:
            name = escape(f.value[0] if f.op == "call" else f.op)
            arguments = _bracketed("<mo>,</mo>".join(map(at_least, f.args)))
            done[f] = f"<mi>{name}</mi>{arguments}", _POWER
    return at_least(root, least)

"""The expression language. Text is parsed against a fixed grammar and never executed."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Collection
from functools import cached_property, reduce
from typing import NamedTuple, NoReturn

from .. import limits
from ..common.schema import normal_name
from ..errors import InputError, shorten, unknown
from .graph import FUNCTIONS, Expr, const, evaluate, node, sym, walk

RESERVED = ("t", "and", "or", "not")

_LONGEST_NAME = 200
_NAME = r"[^\W\d]\w*"
_SUBSCRIPTS = r"\[[^\[\]]*\]"


def _token_pattern(subscripts: str) -> re.Pattern[str]:
    return re.compile(
        r"(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
        rf"|(?P<name>{_NAME}(?:{subscripts})?)"
        r"|(?P<operator>\*\*|<=|>=|==|!=|[-+*/^<>(),=])|(?P<space>\s+)|(?P<other>.)"
    )


_TOKEN = _token_pattern(_SUBSCRIPTS)
_TOKEN_WITH_FREE_LABELS = _token_pattern(rf"\s*{_SUBSCRIPTS}")  # a query may write x [a]
_TYPOGRAPHY = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{MULTIPLICATION SIGN}": "*",
        "\N{MIDDLE DOT}": "*",
        "\N{LESS-THAN OR EQUAL TO}": "<=",
        "\N{GREATER-THAN OR EQUAL TO}": ">=",
    }
)
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_COMPARE = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}
_HINTS = {"&": "; write 'and'", "|": "; write 'or'", "=": "; write '==' to compare"}


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


class Parsed(NamedTuple):
    expr: Expr
    # Each `call` node with the source between its brackets, in the order in which they close.
    calls: list[tuple[Expr, str]]


def check_name(name: str) -> None:
    """Refuse a name that expressions could not refer to."""
    if name in RESERVED:
        raise InputError(f"{name!r} is part of the expression language; choose another name")
    if not re.fullmatch(_NAME, name) or len(name) > _LONGEST_NAME:
        raise InputError(
            f"{shorten(name)!r} is not a name: use letters, digits and _, and start with a letter"
        )


def parse(source: str | float, calls: Collection[str] = (), free_labels: bool = False) -> Expr:
    """Read a number or an expression. Functions named in `calls` are left as `call` nodes.

    With `free_labels`, a symbol keeps its `[...]` as written: a scenario's name may be any text.
    """
    if isinstance(source, str):
        return parse_with_calls(source, calls, free_labels).expr
    if not math.isfinite(source):
        raise InputError(f"{source} is not a finite number")
    return const(source)


def parse_with_calls(source: str, calls: Collection[str], free_labels: bool = False) -> Parsed:
    """As `parse`, and with the arguments of each call exactly as they were written."""
    if len(source) > limits.EXPRESSION_LENGTH:
        raise InputError(f"an expression may have {limits.EXPRESSION_LENGTH:,} characters")
    parser = _Parser(source, calls, free_labels)
    expr = parser.whole()
    is_number = all(part.op not in ("sym", "call", "sum") for part in walk([expr]))
    return Parsed(const(evaluate([expr], {})[0]) if is_number else expr, parser.written_calls)


def _brackets(text: str) -> list[int]:
    return [match.start() for match in re.finditer(r"[()]", text)]


class _Parser:
    """Recursive descent: a method for each level of precedence, from `or` down to an atom."""

    def __init__(self, source: str, calls: Collection[str], free_labels: bool) -> None:
        # Labels are kept as written, dashes and all.
        parts = re.split(f"({_SUBSCRIPTS})", unicodedata.normalize("NFC", source))
        text = "".join(p if i % 2 else p.translate(_TYPOGRAPHY) for i, p in enumerate(parts))
        self._source, self._text, self._calls = source, text, calls
        self._free_labels = free_labels
        self.written_calls: list[tuple[Expr, str]] = []
        self._tokens = [
            _Token(match.lastgroup or "", match.group(), match.start() + 1)
            for match in (_TOKEN_WITH_FREE_LABELS if free_labels else _TOKEN).finditer(text)
            if match.lastgroup != "space"
        ]
        end = _Token("end", "", len(text) + 1)
        self._tokens += [end, end]  # `_peek` may look one ahead
        self._position = self._depth = 0

    @cached_property
    def _in_source(self) -> dict[int, int]:
        """Where each bracket was: normalising keeps them all, but may change the text's length."""
        return dict(zip(_brackets(self._text), _brackets(self._source), strict=True))

    def whole(self) -> Expr:
        result = self._disjunction()
        if self._peek().kind != "end":
            self._unexpected()
        return result

    def _peek(self, ahead: int = 0) -> _Token:
        return self._tokens[self._position + ahead]

    def _take(self, *texts: str) -> str | None:
        text = self._peek().text
        if text not in texts:
            return None
        self._position += 1
        return text

    def _fail(self, cause: str, token: _Token) -> NoReturn:
        raise InputError(f"{cause} (column {token.column} of {shorten(self._text)!r})")

    def _unexpected(self) -> NoReturn:
        token = self._peek()
        if token.kind == "end":
            self._fail("the expression ends too soon", token)
        if token.text == "[" and self._position and self._peek(-1).kind == "name":
            self._fail("write subscripts right after the name, and close them: S[young]", token)
        if token.kind == "other" and token.text not in _HINTS:
            self._fail(f"{token.text!r} is not allowed: this is arithmetic, not Python", token)
        hint = "; is an operator missing?" if token.kind in ("name", "number") else ""
        if token.text in ("if", "else"):
            hint = "; write where(condition, a, b)"
        self._fail(f"unexpected {token.text!r}{_HINTS.get(token.text, hint)}", token)

    def _disjunction(self) -> Expr:
        result = self._conjunction()
        while self._take("or"):
            result = node("or", (result, self._conjunction()))
        return result

    def _conjunction(self) -> Expr:
        result = self._negation()
        while self._take("and"):
            result = node("and", (result, self._negation()))
        return result

    def _negation(self) -> Expr:
        count = 0
        while self._take("not"):
            count += 1
        result = self._comparison()
        for _ in range(count):
            result = node("not", (result,))
        return result

    def _comparison(self) -> Expr:
        left, links = self._sum(), []
        while sign := self._take(*_COMPARE):
            right = self._sum()
            operands = (right, left) if sign in (">", ">=") else (left, right)
            links.append(node(_COMPARE[sign], operands))
            left = right
        return reduce(lambda a, b: node("and", (a, b)), links) if links else left

    def _sum(self) -> Expr:
        result = self._product()
        while sign := self._take("+", "-"):
            result = node(_ARITHMETIC[sign], (result, self._product()))
        return result

    def _product(self) -> Expr:
        result = self._signed()
        while sign := self._take("*", "/"):
            result = node(_ARITHMETIC[sign], (result, self._signed()))
        return result

    def _signed(self) -> Expr:
        self._depth += 1
        if self._depth > limits.EXPRESSION_DEPTH:
            self._fail(f"nested more than {limits.EXPRESSION_DEPTH} deep", self._peek())
        if sign := self._take("-", "+"):
            inner = self._signed()
            result = inner if sign == "+" else -inner
        else:
            result = self._atom()
            if self._take("**", "^"):
                result = node("pow", (result, self._signed()))
        self._depth -= 1
        return result

    def _close(self) -> None:
        if not self._take(")"):
            if self._peek().kind == "end":
                self._fail("a ')' is missing", self._peek())
            self._unexpected()

    def _atom(self) -> Expr:
        token = self._peek()
        if self._take("("):
            inner = self._disjunction()
            self._close()
            return inner
        if token.kind not in ("number", "name") or token.text in ("and", "or", "not"):
            self._unexpected()
        self._position += 1
        if token.kind == "name":
            if self._take("("):
                return self._call(token)
            return sym(token.text if self._free_labels else normal_name(token.text))
        value = float(token.text.replace("_", ""))
        if math.isinf(value):
            self._fail(f"{shorten(token.text)} is too large", token)
        return const(value)

    def _plain_name(self, what: str) -> str:
        token = self._peek()
        if not re.fullmatch(_NAME, token.text):
            self._fail(f"expected the name of {what}", token)
        self._position += 1
        return token.text

    def _sum_over(self) -> Expr:
        terms, dims = self._disjunction(), []
        while self._take(","):
            dims.append(self._plain_name("a dimension: sum(x) or sum(x, age)"))
        self._close()
        return node("sum", (terms,), tuple(dims))

    def _scale_of(self) -> Expr:
        array = self._plain_name("an array")
        self._close()
        return sym(f"scale({array})")

    def _call(self, token: _Token) -> Expr:
        name = token.text
        if name in ("sum", "scale") and name not in self._calls:
            return self._sum_over() if name == "sum" else self._scale_of()
        if name not in FUNCTIONS and name not in self._calls:
            self._fail(unknown("function", name, [*FUNCTIONS, "sum", *self._calls]), token)
        opening = self._peek(-1)
        args: list[Expr] = []
        keywords: list[str] = []
        while self._peek().text != ")":
            if name in self._calls and self._peek().kind == "name" and self._peek(1).text == "=":
                keywords.append(self._peek().text)
                self._position += 2
            elif keywords:
                self._fail("an unnamed argument follows a named one", self._peek())
            args.append(self._disjunction())
            if not self._take(","):
                break
        self._close()
        if name in self._calls:
            call = node("call", args, (name, tuple(keywords)))
            first, last = (self._in_source[t.column - 1] for t in (opening, self._peek(-1)))
            self.written_calls.append((call, self._source[first + 1 : last]))
            return call
        if name in ("min", "max") and len(args) > 2:
            return reduce(lambda a, b: node(name, (a, b)), args)
        if len(args) != FUNCTIONS[name]:
            self._fail(f"{name} takes {FUNCTIONS[name]} argument(s), not {len(args)}", token)
        return node(name, args)

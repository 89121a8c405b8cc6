"""Expressions as MathML."""

import math
from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ...expressions.graph import COMPARISONS, ONE, TIME, ZERO, Expr, node
from .names import MATHML

_TAGS = {
    "add": "plus", "sub": "minus", "neg": "minus", "mul": "times", "div": "divide", "pow": "power",
    "log": "ln", "sqrt": "root", "le": "leq", "ne": "neq",
}  # fmt: skip
_LOGIC = ("and", "or", "not")
_TIME_URL = "http://www.sbml.org/sbml/symbols/time"


def mathml(expr: Expr, ids: Mapping[str, str], truth: bool = False) -> Element:
    root = Element("math", xmlns=MATHML)
    pending = [(root, expr, truth)]
    while pending:
        parent, f, wants_truth = pending.pop()
        f = _typed(f, wants_truth)
        pending.extend(reversed(_write(parent, f, ids)))
    return root


def _typed(f: Expr, wants_truth: bool) -> Expr:
    """Most simulators keep numbers and truth values apart."""
    is_truth = f.op in (*COMPARISONS, *_LOGIC)
    if is_truth == wants_truth:
        return f
    return node("ne", (f, ZERO)) if wants_truth else node("where", (f, ONE, ZERO))


def _write(parent: Element, f: Expr, ids: Mapping[str, str]) -> list[tuple[Element, Expr, bool]]:
    """Add `f`'s own element, and return its arguments with the element that each goes in."""
    if f is TIME:
        SubElement(parent, "csymbol", encoding="text", definitionURL=_TIME_URL).text = "time"
    elif f.op == "sym":
        SubElement(parent, "ci").text = ids[f.value]
    elif f.op == "const" and math.isfinite(f.value):
        SubElement(parent, "cn").text = np.format_float_positional(f.value, trim="-")
    elif f.op == "const" and f.value < 0:
        return [(_apply(parent, "minus"), -f, False)]
    elif f.op == "const":
        SubElement(parent, "infinity" if f.value > 0 else "notanumber")
    elif f.op == "where":
        choice = SubElement(parent, "piecewise")
        piece, otherwise = SubElement(choice, "piece"), SubElement(choice, "otherwise")
        return [(piece, f.args[1], False), (piece, f.args[0], True), (otherwise, f.args[2], False)]
    else:
        element = _apply(parent, "plus" if f.op == "dot" else _TAGS.get(f.op, f.op))
        return [(element, arg, f.op in _LOGIC) for arg in _operands(f)]
    return []


def _apply(parent: Element, operator: str) -> Element:
    element = SubElement(parent, "apply")
    SubElement(element, operator)
    return element


def _operands(f: Expr) -> list[Expr]:
    if f.op == "dot":
        return [node("mul", pair) for pair in zip(f.args, f.args[len(f.args) // 2 :], strict=False)]
    if f.op not in ("add", "mul"):
        return list(f.args)
    op, later = f.op, []
    while f.op == op:
        f, last = f.args
        later.append(last)
    return [f, *reversed(later)]

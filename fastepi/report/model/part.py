"""The part of a page that shows the model: its diagram, equations and values."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape

import pandas as pd

from ...errors import shorten
from ...expressions.graph import Expr, sym, symbols, walk
from ...expressions.text import to_text
from ...model.core import ModelCore
from ..contents import ReportTable, Section
from ..files import ReportFiles
from ..html import grid, image, paragraph, section_body
from . import mathml
from .diagram import FlowDiagram, flow_diagram

_MOST_EQUATIONS = 40
_MOST_SYMBOLS = 4000  # in all the equations, written out
_MOST_ROWS = 100
_LONGEST_RATE = 40  # a longer one appears under its flow's name


def model_part(model: ModelCore, free: Mapping[str, str], files: ReportFiles) -> str:
    structure = model.structure
    parts = [paragraph(f"{model.name}: {model.about}" if model.about else model.name)]
    if diagram := flow_diagram(model):
        parts.append(image("flows", _caption(diagram), diagram.svg, files))
    definitions = [*structure.lets.values(), *structure.equations.values()]
    definitions += [flow.rate for flow in structure.flows.values()]
    if len(structure.states) > _MOST_EQUATIONS or _size(definitions) > _MOST_SYMBOLS:
        counts = f"{len(structure.states):,} states and {len(structure.flows):,} flows"
        parts += [paragraph(f"With {counts}, the model is shown as declared."), _declared(model)]
    else:
        parts.append(_equations(model))
    events = [
        (
            name,
            shorten(", ".join(map(to_text, event.times)), 200),
            f"{state} = {shorten(to_text(new), 200)}",
        )
        for name, event in structure.events.items()
        for state, new in event.assignments.items()
    ]
    if events:
        parts.append(grid(["event", "on day", "change"], events[:_MOST_ROWS]))
    table = ReportTable(
        "values", "Parameters and initial states, as the study sets them.", _values(model, free)
    )
    return "\n".join([*parts, section_body(Section("", tables=[table]), files)])


def _caption(diagram: FlowDiagram) -> str:
    caption = "Flows, with infections in orange; grey arrows enter or leave the model."
    if diagram.has_strata:
        caption += " A box stands for all its strata or stages."
    if diagram.has_dashed_box:
        caption += " A dashed box has an equation but no flows."
    return caption


def _size(roots: list[Expr]) -> int:
    """The symbols in these expressions when written out, with nothing shared."""
    sizes: dict[Expr, int] = {}
    for node in walk(roots):
        sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
    return sum(sizes[root] for root in roots)


def _equations(model: ModelCore) -> str:
    s = model.structure
    named = {name for name, flow in s.flows.items() if _size([flow.rate]) > _LONGEST_RATE}
    written = [*s.lets.values(), *s.equations.values(), *(flow.rate for flow in s.flows.values())]
    named |= {node.value for node in walk(written) if node.op == "sym" and node.value in s.flows}
    rows = []
    for state in s.states:
        terms = mathml.terms(s.equations[state]) if state in s.equations else []
        changes = [(name, flow) for name, flow in s.flows.items() if flow.changes.get(state)]
        for name, flow in sorted(changes, key=lambda item: item[1].changes[state] < 0):
            change, rate = flow.changes[state], sym(name) if name in named else flow.rate
            terms.append((1 if change > 0 else -1, abs(change) * rate))
        rows.append((mathml.derivative(state), terms))
    definitions = {**{name: s.flows[name].rate for name in s.flows if name in named}, **s.lets}
    rows += [(mathml.symbol(name), mathml.terms(expr)) for name, expr in definitions.items()]
    body = "\n".join(
        f"<tr><td>{mathml.math(left + '<mo>=</mo>')}</td><td>{mathml.sum_of(terms)}</td></tr>"
        for left, terms in rows
    )
    return f'<div class="wide"><table class="equations">{body}</table></div>' if rows else ""


def _declared(model: ModelCore) -> str:
    parts = []
    for table in ("dimensions", "flows", "equations", "let"):
        entries = list(model.document.get(table, {}).items())
        if entries:
            title = table
            if len(entries) > _MOST_ROWS:
                title += f" (the first {_MOST_ROWS} of {len(entries):,})"
            rows = [(name, shorten(_inline(entry), 400)) for name, entry in entries[:_MOST_ROWS]]
            parts.append(f"<h3>{escape(title)}</h3>{grid([], rows)}")
    return "\n".join(parts)


def _inline(entry: object) -> str:
    if isinstance(entry, Mapping):
        return "; ".join(f"{key} = {_inline(value)}" for key, value in entry.items())
    if isinstance(entry, bool):
        return str(entry).lower()
    return ", ".join(map(_inline, entry)) if isinstance(entry, list) else str(entry)


def _values(model: ModelCore, free: Mapping[str, str]) -> pd.DataFrame:
    rows = []
    for name, value in model.values.items():
        source = value.mark or ""
        if name in free:
            source = free[name]
        elif value.expr.op != "const":
            source = shorten(to_text(value.expr), 120)
        label = f"{name}(0)" if name in model.structure.states else name
        unfixed = name in free or not free.keys().isdisjoint(symbols(value.expr))
        rows.append((label, None if unfixed else model.numbers[name], source, value.about))
    return pd.DataFrame(rows, columns=["name", "value", "source", "about"], dtype=object)

"""Sections as HTML. Every piece of text passes through `escape` here."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any
from urllib.parse import quote

from .files import ReportFiles, to_csv
from .section import Plot, ReportTable, Section

_EXPONENT = re.compile(r"e\+0?")
_ROWS_SHOWN = 200
_ROWS_UNFOLDED = 45


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def folded(summary: str, html: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{html}</details>"


def link(path: str, text: str) -> str:
    return f'<a href="{quote(path, errors="replace")}">{escape(text)}</a>'


def _cell(value: Any) -> str:
    if isinstance(value, float):
        whole = value.is_integer() and abs(value) < 1e12
        text = "undefined" if math.isnan(value) else f"{value:.0f}" if whole else f"{value:.5g}"
        return f'<td class="number">{_EXPONENT.sub("e", text)}</td>'
    if isinstance(value, int) and not isinstance(value, bool):
        return f'<td class="number">{value}</td>'
    return f"<td>{'' if value is None else escape(str(value))}</td>"


def grid(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    cells = [[_cell(value) for value in row] for row in rows]
    numeric = [any(c.startswith("<td class") for c in cs) for cs in zip(*cells, strict=False)]
    head = "".join(
        ('<th class="number">' if right else "<th>") + f"{escape(str(name))}</th>"
        for name, right in zip(header, numeric or [False] * len(header), strict=False)
    )
    body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in cells)
    return f'<div class="wide"><table>{f"<tr>{head}</tr>" if head else ""}\n{body}</table></div>'


def image(name: str, caption: str, svg: bytes, files: ReportFiles) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    saved = link(files.add(name, "svg", svg), "SVG")
    return (
        f'<figure><img alt="{escape(caption)}" src="{source}">'
        f"<figcaption>{escape(caption)} {saved}</figcaption></figure>"
    )


def _plot(plot: Plot, files: ReportFiles) -> str:
    from .figures.style import to_svg

    return image(plot.name, plot.caption, to_svg(plot.figure()), files)


def _cells(column: Any) -> list[Any]:
    """A missing number is undefined; a missing label is only blank."""
    pairs = zip(column.tolist(), column.isna(), strict=True)
    return [None if missing and column.dtype.kind != "f" else cell for cell, missing in pairs]


def _table(table: ReportTable, files: ReportFiles) -> str:
    frame = table.frame
    saved = link(files.add(table.name, "csv", to_csv(frame)), "CSV")
    shown = frame.head(_ROWS_SHOWN)
    columns = [_cells(shown.iloc[:, column]) for column in range(shown.shape[1])]
    html = grid(list(frame.columns), zip(*columns, strict=True))
    if len(frame) > _ROWS_SHOWN:
        html = folded(f"The first {_ROWS_SHOWN} of {len(frame):,} rows", html)
    elif len(frame) > _ROWS_UNFOLDED:
        html = folded(f"{len(frame)} rows", html)
    return f'<p class="caption">{escape(table.caption)} {saved}</p>{html}'


def section_body(section: Section, files: ReportFiles) -> str:
    return "\n".join(
        [
            *map(paragraph, section.paragraphs),
            *(f"<pre>{escape(text)}</pre>" for text in section.code),
            *(_plot(plot, files) for plot in section.plots),
            *(_table(table, files) for table in section.tables),
        ]
    )

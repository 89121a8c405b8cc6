"""Sections and pages as HTML. Every piece of text passes through `escape` here."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from .._version import __version__
from ..common.tables import to_csv
from .contents import Plot, ReportTable, Section
from .files import PAGE_MARK, ReportFiles

if TYPE_CHECKING:
    import pandas as pd

# A page loads nothing and runs nothing, whatever text it holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NOT_IN_XML = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]")
_EXPONENT = re.compile(r"e\+0?")
_ROWS_SHOWN = 200
_ROWS_UNFOLDED = 45


def whole_page(title: str, body: Iterable[str], more_style: str = "") -> str:
    """A page that needs no other file. `body` is lines of HTML."""
    style = Path(__file__).with_name("page.css").read_text("utf-8") + more_style
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'{PAGE_MARK} {__version__}">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>",
        f"<style>\n{style}</style>",
        f"</head>\n<body>\n<h1>{escape(title)}</h1>",
        *body,
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def folded(summary: str, html: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>{html}</details>"


def link(path: str, text: str) -> str:
    return f'<a href="{quote(path, errors="replace")}">{escape(text)}</a>'


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _cell_text(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if math.isnan(value):
        return "undefined"
    if value.is_integer() and abs(value) < 1e12:
        return f"{value:.0f}"
    return _EXPONENT.sub("e", f"{value:.5g}")


def _cell(tag: str, text: str, is_number: bool) -> str:
    style = ' class="number"' if is_number else ""
    return f"<{tag}{style}>{escape(text)}</{tag}>"


def grid(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A table. Numbers, and the titles above them, are set to the right."""
    rows = list(rows)
    head = "".join(
        _cell("th", str(name), any(_is_number(row[column]) for row in rows))
        for column, name in enumerate(header)
    )
    cells = ["".join(_cell("td", _cell_text(v), _is_number(v)) for v in row) for row in rows]
    body = "\n".join(f"<tr>{row}</tr>" for row in cells)
    return f'<div class="wide"><table>{f"<tr>{head}</tr>" if head else ""}\n{body}</table></div>'


def image(name: str, caption: str, svg: bytes, files: ReportFiles) -> str:
    svg = _NOT_IN_XML.sub(b"", svg)
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    saved = link(files.add(name, "svg", svg), "SVG")
    return (
        f'<figure><img alt="{escape(caption)}" src="{source}">'
        f"<figcaption>{escape(caption)} {saved}</figcaption></figure>"
    )


def _plot(plot: Plot, files: ReportFiles) -> str:
    from .figures.style import to_svg

    return image(plot.name, plot.caption, to_svg(plot.figure()), files)


def _cells(column: pd.Series) -> list[object]:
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

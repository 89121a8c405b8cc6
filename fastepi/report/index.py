"""One page that links the reports of a folder's studies."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple
from html import escape
from pathlib import Path

from .._version import __version__
from ..study.published import COLUMNS
from .entry import StudyEntry
from .files import PAGE_MARK, ReportFiles
from .html import folded, grid, link, paragraph
from .page import _POLICY

_ROWS_UNFOLDED = 16
_STYLE = "h3 { margin-bottom: 0; } h3 + p { margin-top: 0; }\n"


def write_index(
    name: str,
    entries: Sequence[StudyEntry],
    files: Sequence[str],
    notes: Sequence[str],
    results: Path,
) -> Path:
    """`files` names the file that each entry comes from."""
    taken = {entry.study for entry in entries}
    stem = next(stem for n in range(len(taken) + 1) if (stem := "index" + "_" * n) not in taken)
    ended = _counted([entry.status for entry in entries])
    verdicts = _counted([row.verdict for entry in entries for row in entry.published])
    style = Path(__file__).with_name("page.css").read_text("utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'{PAGE_MARK} {__version__}">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(name)}</title>\n<style>\n{style}{_STYLE}</style>",
        f"</head>\n<body>\n<h1>{escape(name)}</h1>",
        paragraph(f"Studies: {ended}." + f" Published values: {verdicts}." * bool(verdicts)),
        *(paragraph(note, "note") for note in notes),
        *map(_part, entries, files),
        "</body>\n</html>\n",
    ]
    return ReportFiles(results / stem).finish("\n".join(lines))


def _counted(words: Sequence[str]) -> str:
    return ", ".join(f"{word} {count}" for word, count in Counter(words).most_common())


def _part(entry: StudyEntry, file: str) -> str:
    title = entry.title or entry.study
    parts = [
        f"<h3>{link(entry.report, title) if entry.report else escape(title)}</h3>",
        paragraph(file, "caption"),
    ]
    if entry.message:
        parts.append(paragraph(f"{entry.status.capitalize()}: {entry.message}", "note"))
    if entry.notes:
        summary = f"{len(entry.notes)} note{'s' * (len(entry.notes) > 1)}"
        parts.append(folded(summary, "".join(map(paragraph, entry.notes))))
    if entry.published:
        table = grid(COLUMNS, [astuple(row) for row in entry.published])
        summary = f"Published values: {_counted([row.verdict for row in entry.published])}"
        parts.append(folded(summary, table) if len(entry.published) > _ROWS_UNFOLDED else table)
    return "\n".join(parts)

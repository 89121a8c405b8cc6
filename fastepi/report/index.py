"""One page that links the reports of a folder's studies."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple
from html import escape
from pathlib import Path

from ..study.published import COLUMNS
from .entry import StudyEntry
from .files import ReportFiles
from .html import folded, grid, link, paragraph, whole_page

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
    stem = "index"
    while any(entry.study == stem for entry in entries):
        stem += "_"
    summary = f"Studies: {_counted([entry.status for entry in entries])}."
    verdicts = [row.verdict for entry in entries for row in entry.published]
    if verdicts:
        summary += f" Published values: {_counted(verdicts)}."
    lines = [
        paragraph(summary),
        *(paragraph(note, "note") for note in notes),
        *map(_part, entries, files),
    ]
    return ReportFiles(results / stem).finish(whole_page(name, lines, _STYLE))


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
        summary = "1 note" if len(entry.notes) == 1 else f"{len(entry.notes)} notes"
        parts.append(folded(summary, "".join(map(paragraph, entry.notes))))
    if entry.published:
        table = grid(COLUMNS, [astuple(row) for row in entry.published])
        summary = f"Published values: {_counted([row.verdict for row in entry.published])}"
        parts.append(folded(summary, table) if len(entry.published) > _ROWS_UNFOLDED else table)
    return "\n".join(parts)

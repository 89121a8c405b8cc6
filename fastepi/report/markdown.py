"""Verdicts as Markdown, alone or kept up to date within a page."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

from ..common.files import write_atomically
from ..common.text_tables import cell_text
from ..errors import InputError
from ..study.published import COLUMNS, DIFFERS, Comparison, Comparisons

BEGIN, END = "<!-- fastepi compare -->", "<!-- end of fastepi compare -->"


def escaped(text: str) -> str:
    """Text with Markdown's marks escaped. An underscore within a word needs no escape."""
    marks = r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(marks, lambda mark: "\\" + mark[0], " ".join(text.split()))


def _cell(row: Comparison, column: str) -> str:
    value = getattr(row, column)
    if isinstance(value, float):
        return cell_text(value, ".5g", undefined="")
    return f"**{value}**" if (column, value) == ("verdict", DIFFERS) else escaped(value)


def to_markdown(comparisons: Comparisons) -> str:
    """The count of each verdict, then a table for each study."""
    counts = Counter(row.verdict for rows in comparisons.values() for row in rows).most_common()
    lines = [f"Verdicts: {', '.join(f'{verdict} {count}' for verdict, count in counts)}."]
    for study, rows in comparisons.items():
        columns = [name for name in COLUMNS if name != "note" or any(row.note for row in rows)]
        if study:
            lines += ["", f"### {escaped(study)}"]
        table = [columns, ["---"] * len(columns), *([_cell(r, c) for c in columns] for r in rows)]
        lines += ["", *(f"| {' | '.join(cells)} |" for cells in table)]
    return "\n".join(lines)


def around_marks(page: Path) -> tuple[str, str]:
    """The page up to and from its two marks."""
    try:
        text = page.read_bytes().decode("utf-8")
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "it is not UTF-8"
        raise InputError(f"cannot be read: {cause}", file=str(page)) from None
    before, begin, rest = text.partition(BEGIN)
    _, end, after = rest.partition(END)
    if not end:
        cause = f"put the lines {BEGIN} and {END} where the table goes"
        raise InputError(cause, file=str(page))
    return before + begin, end + after


def write_into(page: Path, markdown: str) -> None:
    before, after = around_marks(page)
    write_atomically(page.resolve(), f"{before}\n\n{markdown}\n\n{after}".encode())

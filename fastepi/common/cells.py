"""Cutting delimited text into rows of cells.

`free_rows` takes a table with anything around it, and `grid_rows` a file that is all table. They
choose the separator by different rules, and users' files depend on both.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from ..errors import InputError, shorten
from .numbers import Cell, is_bare_number, is_number

Row = tuple[int, list[Cell]]  # with its line in the file
SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",")  # a tie goes to the first
_SAMPLE_CHARACTERS = 50_000
_SEPARATOR_HINT = re.compile(r'"?sep=(.)"?')  # a first line that Excel understands
_QUOTED_LINES = re.compile(r'(?:"(?:[^"\n]|"")*"\n+){2,}')


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The line and the cells of each row that holds anything."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError("a cell never ends; is a quote left open?", f"line {line}") from None


def without_text_mark(cell: str) -> str:
    """The cell without the apostrophe or ="..." that tells a spreadsheet to keep it as text."""
    if cell.startswith(("'", "=")):
        return re.sub(r"""^(?:="(.*)"|'(.*)'|'(.*))$""", r"\1\2\3", cell)
    return cell


def trimmed(cells: Iterable[Cell]) -> list[Cell]:
    """A row without the empty cells at its end."""
    row = list(cells)
    while row and row[-1] == "":
        row.pop()
    return row


def free_rows(
    text: str, separator: str | None, is_value: Callable[[Cell], bool]
) -> tuple[list[Row], str]:
    """Rows of any length, titles and comments included, and the separator.

    Unless it is given, the separator is the one that yields the most cells that pass `is_value`.
    """
    if hint := _SEPARATOR_HINT.match(text):
        separator = separator or hint[1]
        text = re.sub(".*", "", text, count=1)  # the line stays, so that lines keep their numbers
    if text.lstrip().startswith(("<", "{", "[{")):
        raise InputError("holds a web page, XML or JSON, not a table; save the table as CSV")
    # A spreadsheet that did not know the separator saves a whole row as one quoted cell.
    if not separator and _QUOTED_LINES.fullmatch(text[:_SAMPLE_CHARACTERS] + "\n"):
        text = "\n".join(line[1:-1].replace('""', '"') for line in text.split("\n"))
    separator = separator or _likeliest_separator(text, is_value)
    rows = _trimmed_rows(text, separator)
    width = Counter(len(row) for _, row in rows).most_common(1)[0][0] if rows else 0
    for place, (line, row) in enumerate(rows):
        last = str(row[-1])
        if "\n" in last and last.count(separator) >= width - 1 and text.count('"') % 2:
            raise InputError("a quote is opened and never closed", f"line {line}")
        # Or only some rows were saved that way.
        if len(row) == 1 and width > 2 and separator != SPACES and last.count(separator) >= 2:
            inner = [cells for _, cells in _trimmed_rows(last, separator)]
            if len(inner) == 1 and any(map(is_number, inner[0])):
                rows[place] = line, inner[0]
    return rows, separator


def _trimmed_rows(text: str, separator: str) -> list[Row]:
    if separator == SPACES:
        text = re.sub(r"[ \t]+", " ", text)
    rows = ((line, trimmed(map(without_text_mark, row))) for line, row in _split(text, separator))
    return [(line, row) for line, row in rows if row]


def _likeliest_separator(text: str, is_value: Callable[[Cell], bool]) -> str:
    sample = text[:_SAMPLE_CHARACTERS]

    def score(separator: str) -> int:
        rows = [row for _, row in _trimmed_rows(sample, separator) if len(row) > 1]
        return sum(is_value(cell) for row in rows for cell in row)

    scores = {mark: score(mark) for mark in _SEPARATORS if mark in sample}
    best = max(scores, key=lambda mark: scores[mark], default=",")
    best_score = scores.get(best, 0)
    is_in_first_line = best_score > 0 and best in text.partition("\n")[0]
    return SPACES if score(SPACES) > best_score and not is_in_first_line else best


def grid_rows(text: str, names: Sequence[str]) -> tuple[list[list[str]], str]:
    """Rows of one length, without comments, and the separator. `names` are expected cells."""
    # Lines are emptied, not removed, so that the others keep their numbers.
    lines = [line if line.strip() and not line.startswith("#") else "" for line in text.split("\n")]
    first = next((place for place, line in enumerate(lines) if line), 0)
    if _SEPARATOR_HINT.fullmatch(lines[first]):
        lines[first] = ""
    lines = [line.strip(" ") for line in lines]
    separator = _first_separator([line for line in lines if line], names)
    rows = [row for _, row in _split("\n".join(lines), separator)]
    if not rows:
        raise InputError("the file is empty")
    while not any(row[-1] for row in rows):  # a spreadsheet's empty columns
        rows = [row[:-1] for row in rows]
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:  # R leaves out the corner
        rows[0].insert(0, "")
    for row in rows:
        if len(row) != len(rows[0]):
            raise InputError(
                f"the row {shorten(separator.join(row))!r} has {len(row)} cells, "
                f"but the first has {len(rows[0])}"
            )
    return rows, separator


def _first_separator(lines: Sequence[str], names: Sequence[str]) -> str:
    """The first of semicolon, tab, bar, comma and space that divides lines, outside quotes."""
    unquoted = [re.sub(r'"[^"]*"', "_", line) for line in lines]
    for mark in ";\t":
        if any(mark in line for line in unquoted):
            return mark
    if lines and _has_bars(lines, unquoted) and not any("|" in name for name in names):
        return "|"
    has_commas = any("," in line for line in unquoted)
    return SPACES if lines and " " in unquoted[-1] and not has_commas else ","


def _has_bars(lines: Sequence[str], unquoted: Sequence[str]) -> bool:
    """Whether bars separate cells, and do not merely occur in those of a column of text."""
    counts = {line.count("|") for line in unquoted}
    if 0 in counts or all("," in line for line in unquoted):
        return False
    if " " not in unquoted[-1]:
        return True
    cells = (cell.strip(' "') for line in lines for cell in line.split("|"))
    return len(counts) == 1 and any(map(is_bare_number, cells))

"""One self-contained page for a study and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from .._version import __version__
from ..analysis.findings import Findings
from ..study.spec import StudySpec
from . import study_parts
from .files import PAGE_MARK, ReportFiles
from .html import paragraph, section_body
from .model.part import model_part
from .section import Section

# The page loads nothing and runs nothing, whatever text it holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    study: StudySpec,
    result: Findings,
    sections: Sequence[Section],
    free: Mapping[str, str],
    store_path: str,
) -> Path:
    """Write X.html beside the store X.zarr, with its figures and tables in X.report.

    `free` says what the study does to each value that it does not leave fixed.
    """
    files = ReportFiles(store_path)
    parts = [(section.title, section_body(section, files)) for section in sections]
    parts.append(("Study", study_parts.settings(study)))
    if study.has_model:
        parts.append(("Model", model_part(study.model, free, files)))
    parts.append(("Methods", study_parts.methods(study, result)))

    title = escape(study.title or files.page.stem)
    contents = (f'<a href="#part-{i}">{escape(name)}</a>' for i, (name, _) in enumerate(parts))
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'{PAGE_MARK} {__version__}">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>",
        f"<style>\n{Path(__file__).with_suffix('.css').read_text('utf-8')}</style>",
        f"</head>\n<body>\n<h1>{title}</h1>",
        paragraph(study.about) if study.about else "",
        f"<nav>{' '.join(contents)}</nav>",
        *(paragraph(note, "note") for note in result.notes),
        *(
            f'<section id="part-{i}">\n<h2>{escape(name)}</h2>\n{body}\n</section>'
            for i, (name, body) in enumerate(parts)
        ),
        "</body>\n</html>\n",
    ]
    return files.finish("\n".join(lines))

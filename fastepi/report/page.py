"""One self-contained page for a study and its result."""

from __future__ import annotations

import gc
from html import escape
from os import PathLike
from pathlib import Path

from .._version import __version__
from ..analysis.findings import Result
from ..study.spec import Study
from . import study_parts
from .files import PAGE_MARK, ReportFiles
from .html import paragraph, section_body
from .model.part import model_part

# The page loads nothing and runs nothing, whatever text it holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(study: Study, result: Result, store_path: str | PathLike[str]) -> Path:
    """Write X.html beside the store X.zarr, with its figures and tables in X.report."""
    collecting = gc.isenabled()
    gc.disable()  # drawing makes so many objects that looking for garbage adds a third to its time
    try:
        return _write(study, result, ReportFiles(store_path))
    finally:
        if collecting:
            gc.enable()


def _write(study: Study, result: Result, files: ReportFiles) -> Path:
    parts = [(section.title, section_body(section, files)) for section in result._sections()]
    parts.append(("Study", study_parts.settings(study)))
    if study._model is not None:
        parts.append(("Model", model_part(study, files)))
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

"""One self-contained page for a study and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from ..analysis.findings import Findings
from ..study.spec import StudySpec
from . import study_parts
from .contents import Section
from .files import ReportFiles
from .html import paragraph, section_body, whole_page
from .model.part import model_part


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

    contents = (f'<a href="#part-{i}">{escape(name)}</a>' for i, (name, _) in enumerate(parts))
    lines = [
        paragraph(study.about) if study.about else "",
        f"<nav>{' '.join(contents)}</nav>",
        *(paragraph(note, "note") for note in result.notes),
        *(
            f'<section id="part-{i}">\n<h2>{escape(name)}</h2>\n{body}\n</section>'
            for i, (name, body) in enumerate(parts)
        ),
    ]
    return files.finish(whole_page(study.title or files.page.stem, lines))

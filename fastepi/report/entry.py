"""A study as the index of its folder lists it."""

from dataclasses import dataclass, field
from typing import Any

from ..study.published import Comparison


@dataclass
class StudyEntry:
    """How one study of a folder ended. Its fields are keys of `fastepi run FOLDER --json`."""

    study: str
    title: str = ""
    status: str = ""
    message: str = ""
    report: str | None = None
    seconds: float = 0.0
    reused: bool = False
    notes: list[str] = field(default_factory=list)
    published: list[Comparison] = field(default_factory=list)
    result: Any = None  # in its JSON form

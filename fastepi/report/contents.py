"""The parts of a report. All text in them is plain text, escaped when it is written."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plot:
    name: str  # also the name of its file
    caption: str
    draw: Callable[[Figure], None]
    size: tuple[float, float] = (7.0, 4.0)  # inches

    def figure(self) -> Figure:
        from .figures.style import drawn

        return drawn(self.draw, self.size)


@dataclass(frozen=True)
class ReportTable:
    name: str  # also the name of its file
    caption: str
    frame: pd.DataFrame


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    plots: Sequence[Plot] = ()
    tables: Sequence[ReportTable] = ()
    code: Sequence[str] = ()  # text to copy, shown after the paragraphs

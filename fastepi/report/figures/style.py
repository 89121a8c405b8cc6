"""One look for every figure."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "legend.frameon": False,
    "svg.fonttype": "none",  # text stays text, which is smaller and can be edited
    "svg.hashsalt": "fastepi",  # the same figure gives the same file
    "text.parse_math": False,  # a user's $ is a dollar sign
}


def drawn(draw: Callable[[Figure], None], size: tuple[float, float]) -> Figure:
    with mpl.rc_context(STYLE):
        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
    return figure


def legend_below(axes: Axes, handles: Sequence[Artist]) -> None:
    """Under the whole figure that holds `axes`."""
    axes.figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 3))


def to_svg(figure: Figure) -> bytes:
    stream = io.StringIO()
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the viewer's fonts draw the text
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Date", "Creator")))
    return stream.getvalue().encode("utf-8", "replace")

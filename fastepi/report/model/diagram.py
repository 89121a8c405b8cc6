"""A model's flow diagram, as SVG."""

from __future__ import annotations

import itertools
import textwrap
from dataclasses import dataclass, field
from html import escape

from ...errors import shorten
from ...model.core import ModelCore
from ...model.strata.dimensions import split_name
from .graph_layout import Vertex, arrange, columns_of
from .mathml import name_parts

_MOST_STATES = 24
_MOST_ARROWS = 60
# Lengths are in pixels.
_BOX = 36.0  # the height of a state's box
_STUB = 17.0  # an arrow that enters or leaves the model
_LINE = 13.0  # the height of a line of an arrow's label
_BEND = 24.0  # the gap between two columns
_MARGIN = 10.0
_PASSAGE = 14  # the height kept free where an arrow passes through a column
_LETTER, _SUBSCRIPT, _LABEL_LETTER = 10, 7, 5.8  # the widths of characters
_PLAIN, _INFECTION, _FAINT = "#444444", "#D55E00", "#999999"


@dataclass(frozen=True)
class FlowDiagram:
    svg: bytes
    has_strata: bool  # some box stands for several strata or stages
    has_dashed_box: bool  # some state has no flows


@dataclass
class _Arrow:
    source: str
    target: str
    names: list[str] = field(default_factory=list)
    infection: bool = False
    path: list[Vertex] = field(default_factory=list)  # from left to right

    @property
    def lines(self) -> list[str]:
        names = [shorten(name, 30) for name in self.names[:2]]
        if len(self.names) > 2:
            names.append("...")
        return textwrap.wrap(", ".join(names).replace("_", " "), 13)


def _declared_name(name: str) -> str:
    return split_name(name)[0]


def flow_diagram(model: ModelCore) -> FlowDiagram | None:
    """All strata of a state share a box. None if there are no flows, or too many to read."""
    states = list(dict.fromkeys(map(_declared_name, model.structure.states)))
    arrows: dict[tuple[str, str], _Arrow] = {}
    entered: set[str] = set()  # from outside the model
    left: set[str] = set()
    for name, flow in model.structure.flows.items():
        sources, targets = (
            list(map(_declared_name, ends)) for ends in (flow.sources, flow.targets)
        )
        if not sources:
            entered.update(targets)
        if not targets:
            left.update(sources)
        for ends in itertools.product(sources, targets):
            if ends[0] != ends[1]:
                arrow = arrows.setdefault(ends, _Arrow(*ends))
                if _declared_name(name) not in arrow.names:
                    arrow.names.append(_declared_name(name))
                arrow.infection |= flow.infection
    if not arrows or len(states) > _MOST_STATES or len(arrows) > _MOST_ARROWS:
        return None
    drawing, strata = _Drawing(states, list(arrows.values()), entered, left), model.structure.strata
    has_strata = bool(strata.stages) or any(state in strata.arrays for state in states)
    return FlowDiagram(drawing.svg().encode(), has_strata, bool(drawing.without_flows))


class _Drawing:
    def __init__(
        self, states: list[str], arrows: list[_Arrow], entered: set[str], left: set[str]
    ) -> None:
        self.arrows, self.entered, self.left = arrows, entered, left
        column = columns_of(states, [(arrow.source, arrow.target) for arrow in arrows])
        self.nodes = {name: Vertex(column[name], _BOX + 2 * _STUB + 4) for name in states}
        linked = {end for arrow in arrows for end in (arrow.source, arrow.target)}
        self.without_flows = set(states) - linked - entered - left
        self.widths = [0.0] * (max(column.values()) + 1)
        for arrow in arrows:
            self._route(arrow)
        self.vertices = list(dict.fromkeys(vertex for arrow in arrows for vertex in arrow.path))
        arrange(self.vertices)
        self._place_below([self.nodes[name] for name in states if name not in linked])
        for name, node in self.nodes.items():
            letter, index = name_parts(shorten(name, 20))
            self._widen(node.column, max(_LETTER * len(letter) + _SUBSCRIPT * len(index) + 16, 44))
        self.starts = list(itertools.accumulate((w + _BEND for w in self.widths), initial=_MARGIN))

    def _place_below(self, nodes: list[Vertex]) -> None:
        """Boxes that no arrow joins go in rows under the rest."""
        bottom = max(vertex.y + vertex.height / 2 for vertex in self.vertices)
        across = len(self.widths) // 2 + 1
        for place, node in enumerate(nodes):
            row, column = divmod(place, across)
            node.column, node.y = 2 * column, bottom + (row + 0.4) * node.height

    def _widen(self, column: int, width: float) -> None:
        self.widths[column] = max(self.widths[column], width)

    def _route(self, arrow: _Arrow) -> None:
        first, last = sorted(
            (self.nodes[arrow.source], self.nodes[arrow.target]), key=lambda v: v.column
        )
        between = [Vertex(column, _PASSAGE) for column in range(first.column + 1, last.column)]
        arrow.path = [first, *between, last]
        for vertex, following in itertools.pairwise(arrow.path):
            vertex.after.append(following)
            following.before.append(vertex)
        labelled = self._labelled(arrow)
        labelled.height = 2 * _LINE * len(arrow.lines) + 6
        self._widen(labelled.column, _LABEL_LETTER * max([4, *map(len, arrow.lines)]))

    def _labelled(self, arrow: _Arrow) -> Vertex:
        """Where the label goes: next to the source."""
        return arrow.path[1 if arrow.path[0] is self.nodes[arrow.source] else -2]

    def svg(self) -> str:
        vertices = [*self.vertices, *self.nodes.values()]
        top = min(vertex.y - vertex.height / 2 for vertex in vertices) - _MARGIN
        height = max(vertex.y + vertex.height / 2 for vertex in vertices) + _MARGIN - top
        width = self.starts[-1] - _BEND + _MARGIN
        heads = (
            f'<marker id="head{colour[1:]}" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="6" '
            f'markerHeight="6" orient="auto"><path d="M0 0L10 5L0 10z" fill="{colour}"/></marker>'
            for colour in (_PLAIN, _INFECTION, _FAINT)
        )
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}" '
            f'viewBox="0 {top:.0f} {width:.0f} {height:.0f}" text-anchor="middle" '
            'font-family="Helvetica, Arial, sans-serif" font-size="12">',
            f"<defs>{''.join(heads)}</defs>",
            *map(self._arrow, self.arrows),
            *map(self._box, self.nodes),
            "</svg>",
        ]
        return "\n".join(parts)

    def _arrow(self, arrow: _Arrow) -> str:
        first, *between, last = arrow.path
        colour, vertex = _INFECTION if arrow.infection else _PLAIN, self._labelled(arrow)
        points = [(self._sides(first)[1], _port(first, between[0], first.after))]
        for passed in between:
            start, end = self._sides(passed)
            by_a_box = passed in (between[0], between[-1])
            level = [start + 6, end - 6] if by_a_box else [(start + end) / 2]
            points += [(x, passed.y) for x in level]
        points.append((self._sides(last)[0], _port(last, between[-1], last.before)))
        path = _curve(points if first is self.nodes[arrow.source] else points[::-1])
        return _line(path, colour) + "".join(
            f'<text x="{sum(self._sides(vertex)) / 2:.1f}" y="{vertex.y - 4 - _LINE * up:.1f}" '
            f'fill="{colour}">{escape(line)}</text>'
            for up, line in enumerate(reversed(arrow.lines))
        )

    def _sides(self, vertex: Vertex) -> tuple[float, float]:
        return self.starts[vertex.column], self.starts[vertex.column] + self.widths[vertex.column]

    def _box(self, name: str) -> str:
        node = self.nodes[name]
        (start, end), top = self._sides(node), node.y - _BOX / 2
        x, (letter, index) = (start + end) / 2, map(escape, name_parts(shorten(name, 20)))
        dashed = ' stroke-dasharray="4 3"' if name in self.without_flows else ""
        svg = (
            f'<rect x="{start:.1f}" y="{top:.1f}" width="{end - start:.1f}" height="{_BOX}" rx="5" '
            f'fill="#e3f0f8" stroke="#0072B2"{dashed}/>'
            f'<text x="{x:.1f}" y="{node.y + 5:.1f}" font-size="16">{letter}'
            f'<tspan dy="4" font-size="11">{index}</tspan></text>'
        )
        if name in self.entered:
            svg += _line(f"M{x:.1f} {top - _STUB:.1f}v{_STUB}", _FAINT)
        if name in self.left:
            svg += _line(f"M{x:.1f} {top + _BOX:.1f}v{_STUB}", _FAINT)
        return svg


def _port(node: Vertex, toward: Vertex, neighbours: list[Vertex]) -> float:
    """Edges meet a box's side apart from each other, in the order in which they arrive."""
    place = sorted(neighbours, key=lambda vertex: vertex.y).index(toward)
    return node.y + _BOX * ((place + 0.5) / len(neighbours) - 0.5) * 0.9


def _curve(points: list[tuple[float, float]]) -> str:
    """A monotone cubic through the points: each slope is the harmonic mean of two secants."""
    secants = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in itertools.pairwise(points)]
    inner = [2 * a * b / (a + b) if a * b > 0 else 0.0 for a, b in itertools.pairwise(secants)]
    slopes = [secants[0], *inner, secants[-1]]
    path = f"M{points[0][0]:.1f} {points[0][1]:.1f}"
    for place, ((x0, y0), (x1, y1)) in enumerate(itertools.pairwise(points)):
        third = (x1 - x0) / 3
        leaving, arriving = y0 + third * slopes[place], y1 - third * slopes[place + 1]
        path += f"C{x0 + third:.1f} {leaving:.1f} {x1 - third:.1f} {arriving:.1f} {x1:.1f} {y1:.1f}"
    return path


def _line(path: str, colour: str) -> str:
    return (
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.3" '
        f'marker-end="url(#head{colour[1:]})"/>'
    )

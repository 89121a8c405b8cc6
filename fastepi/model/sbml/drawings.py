"""Layout and render information. It cannot change a result, so libsbml is not shown it."""

import re
from xml.parsers.expat import XMLParserType

# Level 3's packages, and the annotations that Level 2 has in their place.
_NAMESPACE = (
    r"https?://(www\.sbml\.org/sbml/level\d/version\d+/(layout|render)/"
    r"|projects\.eml\.org/bcb/sbml/(level2|render))"
)
_LISTS = ("listOfLayouts", "listOfRenderInformation", "listOfGlobalRenderInformation")
_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")
_ATTRIBUTE = re.compile(rb"""\s([^\s=:]+)(?::([^\s=]+))?\s*=\s*(?:"[^"]*"|'[^']*')""")


def is_drawing(name: str) -> bool:
    """Of an element or attribute, as expat names it: its namespace, a space and its own name."""
    return bool(re.match(_NAMESPACE, name)) or name.rpartition(" ")[2] in _LISTS


class Drawings:
    """Finds them in `raw` while `parser` reads it. Lines keep their numbers, for messages."""

    def __init__(self, raw: bytes, parser: XMLParserType) -> None:
        self._raw, self._parser = raw, parser
        self._spans: list[tuple[int, int]] = []
        self._open: tuple[int, re.Match[bytes]] | None = None  # a drawing's depth and first tag
        self._prefixes: dict[str, list[bool]] = {}  # for each binding, whether it is a drawing's
        parser.StartNamespaceDeclHandler = self._bind
        parser.EndNamespaceDeclHandler = lambda prefix: self._bindings(prefix).pop()

    def _bindings(self, prefix: str | None) -> list[bool]:
        return self._prefixes.setdefault(prefix or "", [False])

    def _bind(self, prefix: str | None, namespace: str | None) -> None:
        self._bindings(prefix).append(is_drawing(namespace or ""))

    def enter(self, name: str, depth: int) -> bool:
        """Whether the element that starts here is part of a drawing."""
        if self._open is None and (tag := _TAG.match(self._raw, self._parser.CurrentByteIndex)):
            if depth > 1 and is_drawing(name):
                self._open = depth, tag
                return True
            for found in _ATTRIBUTE.finditer(self._raw, *tag.span()):
                prefix = found[2] if found[1] == b"xmlns" else found[1]
                if found[2] and self._bindings(prefix.decode())[-1]:
                    self._spans.append(found.span())
        return self._open is not None

    def leave(self, depth: int) -> None:
        if self._open and self._open[0] == depth:
            tag, self._open = self._open[1], None
            is_empty = tag[0].endswith(b"/>")
            end = (
                tag.end() if is_empty else self._raw.index(b">", self._parser.CurrentByteIndex) + 1
            )
            self._spans.append((tag.start(), end))

    def blanked(self) -> bytes:
        kept = bytearray(self._raw)
        for start, end in self._spans:
            kept[start:end] = re.sub(rb"[^\n]", b" ", self._raw[start:end])
        return bytes(kept)

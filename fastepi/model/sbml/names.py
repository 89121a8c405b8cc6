"""Names that do not collide, and the XML namespaces in use."""

import re
import unicodedata
from collections.abc import Iterable

CORE = "http://www.sbml.org/sbml/level3/version2/core"
MATHML = "http://www.w3.org/1998/Math/MathML"
XHTML = "http://www.w3.org/1999/xhtml"
OURS = "urn:fastepi:sbml:1"  # annotations for what SBML has no word for


class Names:
    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)

    def fresh(self, wish: str) -> str:
        name, count = wish, 1
        while name in self._taken:
            count += 1
            name = f"{wish}_{count}"
        self._taken.add(name)
        return name


def is_id(name: str) -> bool:
    return re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) is not None


def as_id(name: str) -> str:
    """The nearest SBML id: Greek letters are spelt out, and `S[young]` becomes `S_young`."""
    if is_id(name):
        return name
    spelt = "".join(map(_spelt, unicodedata.normalize("NFKD", name)))
    word = re.sub(r"[^A-Za-z0-9]+", "_", spelt).strip("_") or "x"
    return f"_{word}" if word[0].isdigit() else word


def _spelt(letter: str) -> str:
    words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"]:
        return words[-1].capitalize() if letter.isupper() else words[-1].lower()
    return "" if unicodedata.combining(letter) else letter

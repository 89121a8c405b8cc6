"""From a file to libsbml's model, refusing what cannot be read safely or in full."""

import codecs
import json
import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

from ... import limits
from ...errors import InputError, shorten
from .drawings import Drawings, is_drawing
from .names import OURS

_DEEPEST = 400  # libsbml recurses, and crashes on very deep XML
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"), (b"<\0", "utf-16-le"), (b"\0<", "utf-16-be"),
)  # fmt: skip
# libsbml's codes for faults in annotations and notes, which cannot change a result.
_HARMLESS = (range(10401, 10500), range(10801, 10900))


def require_libsbml() -> Any:
    try:
        import libsbml
    except ImportError:
        raise InputError("reading SBML needs libsbml: pip install python-libsbml") from None
    return libsbml


def read_xml(path: Path) -> str:
    """The text, decoded as its byte-order mark or its declaration says."""
    try:
        with path.open("rb") as stream:
            raw = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(f"is over the limit of {limits.FILE_BYTES >> 20} MiB")
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", raw)
    encoding = declared[1].decode() if declared else "UTF-8"
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding)
    try:
        return raw.decode(encoding).replace("\r\n", "\n")
    except (LookupError, UnicodeError):
        raise InputError(f"cannot be decoded as {shorten(encoding)}; save it as UTF-8") from None


def parse_sbml(text: str) -> Any:
    """libsbml's document, which owns its model and so must outlive it."""
    libsbml = require_libsbml()
    body = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    body = _screened(body)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    for error in map(document.getError, range(document.getNumErrors())):
        harmless = any(error.getErrorId() in codes for codes in _HARMLESS)
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not harmless:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            cause = f"not valid SBML: {error.getShortMessage()}: {shorten(detail, 300)}"
            raise InputError(cause, f"line {error.getLine()}")
    if document.getModel() is None:
        raise InputError("the SBML holds no <model>")
    return document


def _screened(text: str) -> str:
    """`text` without its drawings, once it is known to be safe for libsbml."""
    raw = text.encode("utf-8", "replace")
    parser = expat.ParserCreate("UTF-8", namespace_separator=" ")
    drawings = Drawings(raw, parser)
    depth = 0

    def refuse(cause: str) -> None:
        raise InputError(cause, f"line {parser.CurrentLineNumber}")

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if drawings.enter(tag, depth):
            return
        if depth > _DEEPEST:
            refuse(f"elements are nested more than {_DEEPEST} deep")
        if depth > 1:
            return
        root = tag.rpartition(" ")[2]
        if root != "sbml":
            refuse(f"this is not SBML: it starts with <{shorten(root)}>, not <sbml>")
        if attributes.get("level") == "1":
            refuse("SBML Level 1 is not supported; convert the file to Level 2 or 3")
        for key, value in attributes.items():
            if key.endswith(" required") and value.strip() in ("true", "1") and not is_drawing(key):
                package = re.search(r"(\w+)/version\d+ required", key)
                refuse(f"the SBML package {package[1] if package else key!r} is not supported")

    def leave(_: str) -> None:
        nonlocal depth
        drawings.leave(depth)
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = lambda *_: refuse(
        "a DOCTYPE is not supported, since it can bring in other files; remove it"
    )
    try:
        parser.Parse(raw, True)
    except expat.ExpatError as error:
        cause = f"not valid XML: {expat.ErrorString(error.code)}"
        raise InputError(cause, f"line {error.lineno}") from None
    return drawings.blanked().decode()


def place_of(element: Any, name: str | None = None) -> str:
    """An element as users find it: `line 12, reaction 'infection'`."""
    name = name or element.getId()
    kind = f"line {element.getLine()}, {element.getElementName()}"
    return f"{kind} {shorten(name)!r}" if name else kind


def facts_of(element: Any) -> dict[str, Any]:
    """What an export by fastepi noted on `element`."""
    if not element.isSetAnnotation():
        return {}
    annotation = element.getAnnotation()
    for child in map(annotation.getChild, range(annotation.getNumChildren())):
        if child.getURI() == OURS:
            try:
                facts = json.loads(_characters(child))
            except (ValueError, RecursionError):
                facts = None
            if not isinstance(facts, dict):
                raise InputError("its <fastepi> annotation is damaged", place_of(element))
            return facts
    return {}


def notes_of(element: Any) -> str:
    return " ".join(_characters(element.getNotes()).split()) if element.isSetNotes() else ""


def _characters(node: Any) -> str:
    children = (_characters(node.getChild(i)) for i in range(node.getNumChildren()))
    return str(node.getCharacters()) + "".join(children)

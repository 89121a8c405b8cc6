"""An SBML file as a model."""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ...common.schema import validate
from ...errors import InputError, located, warn
from ..core import ModelCore
from ..schema import ModelFile
from .elements import read_network
from .events import drop_observers
from .signs import signed_states
from .source import facts_of, parse_sbml, read_xml
from .translation import translate
from .writing import to_sbml


def read_sbml(path: Path) -> ModelCore:
    with located(file=str(path)):
        text = read_xml(path)
        source = parse_sbml(text)
        facts = facts_of(source.getModel())
        original = _original(facts, path)
        exported = to_sbml(original) if original else None
        if original and exported == text:
            return original
        document, messages = _translated(source)
        if original and exported and _translated(parse_sbml(exported))[0] == document:
            return original
        model = _with_signs(document, path)
    if original:
        model, lost = _with_extras(model, original)
        if lost:
            messages.append(f"changed since fastepi wrote it, so its {lost} could not be kept")
    for message in messages:
        warn(f"{path}: {message}")
    return model


def _translated(source: Any) -> tuple[dict[str, Any], list[str]]:
    net = read_network(source.getModel())
    messages = drop_observers(net)
    return translate(net), messages


def _original(facts: dict[str, Any], path: Path) -> ModelCore | None:
    """The model that an export recorded. It counts only if the SBML around it still agrees."""
    document, values, marks = (facts.get(key, {}) for key in ("document", "set", "marks"))
    if not document or not all(isinstance(table, dict) for table in (document, values, marks)):
        return None
    try:
        validate(ModelFile, document)  # refuses `file` keys, which would read other files
        model = ModelCore(document, path.stem, str(path)).with_values(values)
    except InputError:
        return None
    marked = {
        table: {
            name: dataclasses.replace(value, mark=marks.get(name))
            for name, value in getattr(model.structure, table).items()
        }
        for table in ("parameters", "states")
    }
    return model if model.marks == marks else model.with_structure(**marked)


def _with_signs(document: dict[str, Any], path: Path) -> ModelCore:
    def model_with(signed: Collection[str]) -> ModelCore:
        marked = {name: {**entry, "signed": name in signed} for name, entry in states.items()}
        return ModelCore({**document, "states": marked}, path.stem, str(path))

    states = document.get("states", {})
    declared = [name for name, entry in states.items() if entry.get("signed")]
    return model_with(signed_states(model_with(states), declared))


def _with_extras(model: ModelCore, original: ModelCore) -> tuple[ModelCore, str]:
    """`model` with what SBML cannot hold, where that still fits; and the names of the rest."""
    lost = ["dimensions"] if original.dimensions else []
    for key in ("presets", "infected", "show"):
        if key in original.document:
            document = {**model.document, key: original.document[key]}
            try:
                model = ModelCore(document, model.name, model.file)
            except InputError:
                lost.append(key)
    return model, " and ".join(lost)

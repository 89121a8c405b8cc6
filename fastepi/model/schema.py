"""The keys of a model file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool

from .document import Bounds, Formula, Number, Schema

Mark = Literal["assumed", "corrected", "derived", "tuned"]


def _long_form(entry: Any) -> Any:
    return entry if isinstance(entry, dict) else {"value": entry}


def _listed(entry: Any) -> Any:
    return entry if isinstance(entry, list) else [entry]


class ValueEntry(Schema):
    value: Formula
    about: str = ""
    mark: Mark | None = None


class ParameterEntry(ValueEntry):
    range: Bounds | None = None


class StateEntry(ValueEntry):
    signed: StrictBool = False


class FlowEntry(Schema):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    changes: dict[str, Number] | None = None
    rate: Formula
    infection: StrictBool = False
    about: str = ""


class EventEntry(Schema):
    at: Annotated[list[Formula], BeforeValidator(_listed)]
    set: dict[str, Formula]
    about: str = ""


class ModelFile(Schema):
    name: str | None = None
    about: str = ""
    infected: list[str] | None = None
    parameters: dict[str, Annotated[ParameterEntry, BeforeValidator(_long_form)]] = {}
    states: dict[str, Annotated[StateEntry, BeforeValidator(_long_form)]] = {}
    let: dict[str, Formula] = {}
    flows: dict[str, FlowEntry] = {}
    equations: dict[str, Formula] = {}
    events: dict[str, EventEntry] = {}
    presets: dict[str, dict[str, Annotated[ValueEntry, BeforeValidator(_long_form)]]] = {}

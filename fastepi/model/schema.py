"""The keys of a model file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool

from ..common.schema import Bounds, Formula, Number, Schema, Whole

Mark = Literal["assumed", "corrected", "derived", "tuned"]


def _long_form(entry: Any) -> Any:
    return entry if isinstance(entry, dict) else {"value": entry}


def _listed(entry: Any) -> Any:
    return entry if isinstance(entry, list) else [entry]


def _preset_form(entry: Any) -> Any:
    by_label = isinstance(entry, dict) and entry.keys().isdisjoint(("value", "about", "mark"))
    return {"value": entry} if by_label else _long_form(entry)


def _unread(entry: Any) -> None:
    raise ValueError("give either a 'value', or a 'file' in quotes and perhaps its 'column'")


Over = Annotated[list[str], BeforeValidator(_listed)]


class ArrayEntry(Schema):
    value: Any  # checked against its dimensions when read
    # Reading a file puts its `value` in the place of these two.
    file: Annotated[None, BeforeValidator(_unread)] = None
    column: Annotated[None, BeforeValidator(_unread)] = None
    about: str = ""
    mark: Mark | None = None


class ParameterEntry(ArrayEntry):
    over: Over = []
    range: Bounds | None = None


class StateEntry(ArrayEntry):
    over: Over = []
    stages: Whole = Field(1, ge=1)
    signed: StrictBool = False


class LetEntry(Schema):
    value: Any
    over: Over = []
    about: str = ""


class FlowEntry(Schema):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    changes: dict[str, Number] | None = None
    rate: Formula
    infection: StrictBool = False
    any_stage: StrictBool = False
    about: str = ""


class EventEntry(Schema):
    at: Annotated[list[Formula], BeforeValidator(_listed)]
    set: dict[str, Formula]
    about: str = ""


class ModelFile(Schema):
    name: str | None = None
    about: str = ""
    infected: list[str] | None = None
    show: list[str] | None = Field(None, min_length=1)
    dimensions: dict[str, Any] = {}
    parameters: dict[str, Annotated[ParameterEntry, BeforeValidator(_long_form)]] = {}
    states: dict[str, Annotated[StateEntry, BeforeValidator(_long_form)]] = {}
    let: dict[str, Annotated[LetEntry, BeforeValidator(_long_form)]] = {}
    flows: dict[str, FlowEntry] = {}
    equations: dict[str, Formula] = {}
    events: dict[str, EventEntry] = {}
    presets: dict[str, dict[str, Annotated[ArrayEntry, BeforeValidator(_preset_form)]]] = {}

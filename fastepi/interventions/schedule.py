"""Scenarios: named changes to parameters, as pieces of straight lines in time."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ..common.schema import Document, without
from ..errors import InputError, shorten
from ..expressions.graph import TIME, ZERO, Expr, const, symbols, where
from ..expressions.parser import parse
from ..model.core import ModelCore
from ..model.strata.dimensions import scaled_array
from ..model.strata.indexing import without_labels
from ..model.structure import Value

_ISO_DATE = re.compile(r"\s*(\d{4}-\d\d-\d\d)\s*")


class MissingStartError(InputError):
    """A day is given as a date, and nothing says which date day 0 is."""


@dataclass(frozen=True)
class Piece:
    """From `start` until `stop`, a parameter is `intercept + slope * t`."""

    start: Expr
    stop: Expr
    intercept: Expr
    slope: Expr = ZERO


@dataclass(frozen=True)
class Scenario:
    """Expressions here are expanded, and their parameters have the baseline's values."""

    name: str
    about: str = ""
    outright: dict[str, Expr] = field(default_factory=dict)  # with no timing: as in [set]
    pieces: dict[str, list[Piece]] = field(default_factory=dict)  # a later one covers an earlier


def follow(pieces: list[Piece], usual: Expr) -> Expr:
    """The value at t. Intercept and slope are chosen apart, which a kernel does once a segment."""
    intercept, slope = usual, ZERO
    for piece in pieces:
        inside = (TIME >= piece.start) & (TIME < piece.stop)
        intercept = where(inside, piece.intercept, intercept)
        slope = where(inside, piece.slope, slope)
    return intercept + slope * TIME


def changes_over_time(expr: Expr, model: ModelCore) -> bool:
    return any(name == "t" or name in model.structure.states for name in symbols(expr))


def read_day(given: Any, start: datetime.date | None) -> Expr:
    """A day written as a number, a date or an expression."""
    match = _ISO_DATE.fullmatch(given) if isinstance(given, str) else None
    if match:
        try:
            given = datetime.date.fromisoformat(match[1])
        except ValueError as error:
            raise InputError(f"{match[1]} is not a date: {error}") from None
    if isinstance(given, datetime.date) and not isinstance(given, datetime.datetime):
        if start is None:
            raise MissingStartError("a date needs the study's 'start', the date of day 0")
        return const((given - start).days)
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise InputError(f"expected a day, a date or an expression, got {shorten(str(given))}")
    return parse(given)


def with_factors(model: ModelCore, table: Any) -> ModelCore:
    """The model with each factor `scale(array)` that `table` names wired in."""
    names = [name for text in _texts(table, keys=True) for name in _names_in(text, model)]
    for name in dict.fromkeys(filter(scaled_array, names)):
        with suppress(InputError):  # reported with its place when the table is read
            model = model.varying([name])
    return model


def with_scenario_parameters(model: ModelCore, table: Document) -> tuple[ModelCore, list[str]]:
    """The model with a parameter for each new name that the scenarios use, and those names."""
    # Only a scenario's own `about` is prose. Elsewhere the word may name a scenario or a value.
    entries = [without(e, "about") if isinstance(e, dict) else e for e in table.values()]
    model = with_factors(model, entries)
    used = dict.fromkeys(name for text in _texts(entries) for name in _names_in(text, model))
    names = [name for name in used if name.isidentifier() and not model.declares(name)]
    if not names:
        return model, []
    added = dict.fromkeys(names, Value(ZERO, "a setting of the scenarios"))
    return model.with_structure(parameters={**model.structure.parameters, **added}), names


def _texts(entry: Any, keys: bool = False) -> list[str]:
    """Every string in a table's values, however deep, and with `keys` in its keys too."""
    if isinstance(entry, Mapping):
        entry = [*entry, *entry.values()] if keys else list(entry.values())
    if isinstance(entry, list):
        return [text for item in entry for text in _texts(item, keys)]
    return [entry] if isinstance(entry, str) else []


def _names_in(text: str, model: ModelCore) -> list[str]:
    try:
        return [name for name in symbols(without_labels(parse(text), model.strata)) if name != "t"]
    except InputError:
        return []

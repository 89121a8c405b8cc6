"""A model as SBML Level 3 Version 2.

The XML is written here because libsbml rounds numbers to 15 digits, which changes the model.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ...expressions.corners import CORNERS
from ...expressions.graph import (
    COMPARISONS,
    TIME,
    ZERO,
    Expr,
    build,
    const,
    depending_on,
    evaluate,
    symbols,
    walk,
)
from ...expressions.lines import crossing, gaps, lines
from ..core import ModelCore
from ..structure import Event, Flow, Value
from .math_writing import mathml
from .names import CORE, OURS, XHTML, Names, as_id, is_id

_LISTS = (
    "UnitDefinitions", "Compartments", "Species", "Parameters", "InitialAssignments", "Rules",
    "Reactions", "Events",
)  # fmt: skip
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def to_sbml(model: ModelCore) -> str:
    """The model, at the values in force, as the text of an SBML file."""
    root = Element("sbml", xmlns=CORE, level="3", version="2")
    root.append(_SbmlWriter(model).element())
    indent(root)
    text = _NOT_XML.sub(" ", tostring(root, encoding="unicode"))
    # Character references keep the file right whatever encoding it is saved in.
    text = text.encode("ascii", "xmlcharrefreplace").decode()
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _describe(element: Element, about: str = "", **facts: Any) -> None:
    if about:
        SubElement(SubElement(element, "notes"), "p", xmlns=XHTML).text = about
    facts = {key: fact for key, fact in facts.items() if fact}
    if facts:
        ours = SubElement(SubElement(element, "annotation"), "fastepi", xmlns=OURS)
        ours.text = json.dumps(facts)


class _SbmlWriter:
    def __init__(self, model: ModelCore) -> None:
        self.model, self.structure = model, model.structure
        self.names = Names(filter(is_id, model.names))
        self.ids = {n: n if is_id(n) else self.names.fresh(as_id(n)) for n in model.names}
        self.compartment = self.names.fresh("population")
        self.lists = {kind: Element(f"listOf{kind}") for kind in _LISTS}

    def element(self) -> Element:
        model, s = self.model, self.structure
        day = SubElement(self.lists["UnitDefinitions"], "unitDefinition", id="day")
        seconds = {"kind": "second", "exponent": "1", "scale": "0", "multiplier": "86400"}
        SubElement(SubElement(day, "listOfUnits"), "unit", seconds)
        place = {"id": self.compartment, "spatialDimensions": "3", "size": "1", "constant": "true"}
        SubElement(self.lists["Compartments"], "compartment", place, units="dimensionless")
        for name, value in s.states.items():
            self.species(name, value)
        for name, value in s.parameters.items():
            self.parameter(name, value)
        for name, expr in s.lets.items():
            _describe(self.named("Parameters", "parameter", name, constant="false"), let=True)
            self.formula("Rules", "assignmentRule", expr, variable=self.ids[name])
        for name, expr in s.equations.items():
            self.formula("Rules", "rateRule", expr, variable=self.ids[name])
        for name, flow in s.flows.items():
            self.reaction(name, flow)
        for position, (name, event) in enumerate(s.events.items()):
            self.events(name, event, priority=len(s.events) - position)
        # Events that set nothing: a solver stops at them, and so cannot step over a switch.
        for trigger in _switch_triggers(list(model.derivatives.values()), s.states):
            self.event("switch", trigger, "", at_start=False)

        element = Element("model", id=self.names.fresh(as_id(s.name)), name=s.name)
        element.attrib |= {"timeUnits": "day", "substanceUnits": "item", "extentUnits": "item"}
        _describe(element, s.about, document=model.document, set=model.overrides, marks=model.marks)
        element.extend(entries for entries in self.lists.values() if len(entries))
        return element

    def named(self, kind: str, tag: str, name: str, **attributes: str) -> Element:
        return SubElement(self.lists[kind], tag, {"id": self.ids[name], "name": name} | attributes)

    def formula(self, kind: str, tag: str, expr: Expr, **attributes: str) -> None:
        SubElement(self.lists[kind], tag, attributes).append(mathml(expr, self.ids))

    def species(self, name: str, value: Value) -> None:
        element = self.named(
            "Species",
            "species",
            name,
            compartment=self.compartment,
            initialAmount=repr(self.model.numbers[name]),
            hasOnlySubstanceUnits="true",
            boundaryCondition="false",
            constant="false",
        )
        _describe(element, value.about, mark=value.mark, signed=value.signed)
        if value.expr.op != "const":
            self.formula(
                "InitialAssignments", "initialAssignment", value.expr, symbol=self.ids[name]
            )

    def parameter(self, name: str, value: Value) -> None:
        derived = value.expr.op != "const"
        number, constant = repr(self.model.numbers[name]), "false" if derived else "true"
        element = self.named("Parameters", "parameter", name, value=number, constant=constant)
        _describe(element, value.about, mark=value.mark, range=value.range)
        if derived:  # a rule, unlike an initial assignment, follows a change made in a simulator
            self.formula("Rules", "assignmentRule", value.expr, variable=self.ids[name])

    def reaction(self, name: str, flow: Flow) -> None:
        element = self.named("Reactions", "reaction", name, reversible="false")
        _describe(element, flow.about, infection=flow.infection)
        for tag, states in (("listOfReactants", flow.sources), ("listOfProducts", flow.targets)):
            if states:
                side = SubElement(element, tag)
                for state in states:
                    share = {"stoichiometry": repr(abs(flow.changes[state])), "constant": "true"}
                    SubElement(side, "speciesReference", {"species": self.ids[state]} | share)
        read = [n for n in symbols(flow.rate) if n in self.structure.states]
        modifiers = [state for state in read if state not in flow.changes]
        if modifiers:
            side = SubElement(element, "listOfModifiers")
            for state in modifiers:
                SubElement(side, "modifierSpeciesReference", species=self.ids[state])
        SubElement(element, "kineticLaw").append(mathml(flow.rate, self.ids))

    def events(self, name: str, event: Event, priority: int) -> None:
        seen: dict[float, Expr] = {}
        days = evaluate(self.model.expand(*event.times), self.model.inputs)
        for time, day in zip(event.times, map(float, days), strict=True):
            # An event never happens before day 0, and happens once on a day that is listed twice.
            trigger = TIME >= time
            if time.op != "const" or day < 0:
                trigger &= time >= 0
            if day in seen:
                trigger &= build("ne", time, seen[day])
            seen.setdefault(day, time)
            element = self.event(name, trigger, event.about, at_start=True)
            SubElement(element, "priority").append(mathml(const(priority), self.ids))
            if event.assignments:
                changes = SubElement(element, "listOfEventAssignments")
                for state, expr in event.assignments.items():
                    change = SubElement(changes, "eventAssignment", variable=self.ids[state])
                    change.append(mathml(expr, self.ids))

    def event(self, name: str, trigger: Expr, about: str, at_start: bool) -> Element:
        element = SubElement(self.lists["Events"], "event", id=self.names.fresh(as_id(name)))
        element.set("useValuesFromTriggerTime", "false")
        _describe(element, about)
        before = "false" if at_start else "true"
        condition = SubElement(element, "trigger", initialValue=before, persistent="true")
        condition.append(mathml(trigger, self.ids, truth=True))
        return element


def _switch_triggers(roots: list[Expr], states: Iterable[str]) -> list[Expr]:
    """Conditions, one of which turns true whenever `roots` jump or bend because of the time."""
    known = lines(roots)
    of_time_alone = depending_on(roots, ["t"]) - depending_on(roots, states)
    triggers: list[Expr] = []
    for f in walk(roots):
        if f in of_time_alone and f.op in CORNERS:
            between = gaps(f, known)
            triggers += [TIME >= crossing(gap) for gap in between if gap[0] is not ZERO]
            if not between and f.op in COMPARISONS:
                triggers += [f, ~f]
    return list(dict.fromkeys(triggers))

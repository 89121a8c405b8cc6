"""From libsbml's elements to a `Network`."""

import math
from collections import ChainMap
from collections.abc import Iterator, Mapping
from typing import Any

from ...errors import InputError, located, shorten, unknown
from ...expressions.graph import ONE, ZERO, Expr, const, sym, symbols, total
from ...expressions.parser import RESERVED, check_name
from ...expressions.symbols import is_generated
from .math_reading import MathReader
from .names import Names
from .network import Network, SbmlEvent
from .source import facts_of, notes_of, place_of

_TAKEN = (*RESERVED, "time")  # results have a `time` coordinate


def read_network(model: Any) -> Network:
    return _NetworkReader(model).read()


def _references(reaction: Any) -> Iterator[tuple[Any, float]]:
    yield from ((reference, 1.0) for reference in reaction.getListOfProducts())
    yield from ((reference, -1.0) for reference in reaction.getListOfReactants())


def _is_name(text: str) -> bool:
    try:
        check_name(text)
    except InputError:
        return False
    return text.isidentifier()


class _NetworkReader:
    def __init__(self, model: Any) -> None:
        self.model, self.math = model, MathReader(model, self.rate_of)
        self.exported = "document" in facts_of(model)
        self.elements: dict[str, Any] = {}
        for element in (
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
            *model.getListOfReactions(),
            *(
                r
                for each in model.getListOfReactions()
                for r, _ in _references(each)
                if r.isSetId()
            ),
        ):
            if self.elements.setdefault(element.getId(), element) is not element:
                raise InputError("this id is used twice", place_of(element))
        self.net = Network(Names([*self.elements, *_TAKEN]))
        self.names = {id_: self.name_for(element) for id_, element in self.elements.items()}
        self.scope = {id_: sym(name) for id_, name in self.names.items()}
        self.assigned = {r.getVariable() for r in model.getListOfRules() if r.isAssignment()}
        self.ruled = {rule.getVariable() for rule in model.getListOfRules()}
        self.changed = self.ruled | {
            change.getVariable()
            for event in model.getListOfEvents()
            for change in event.getListOfEventAssignments()
        }
        self.started = {start.getSymbol() for start in model.getListOfInitialAssignments()}
        self.amounts: dict[str, str] = {}  # the state behind a concentration whose volume varies
        self.rates: dict[str, str] = {}  # the formula for each rateOf

    def name_for(self, element: Any) -> str:
        id_, label = element.getId(), element.getName()
        if self.exported and not label.isascii() and _is_name(label):
            return self.net.names.fresh(label)
        return self.net.names.fresh(f"{id_}_") if id_ in _TAKEN else str(id_)

    def read(self) -> Network:
        model, net = self.model, self.net
        net.name = model.getName() if self.exported else None
        net.about = notes_of(model) if self.exported else model.getName()
        if model.getNumConstraints():
            raise InputError("constraints are not supported", place_of(model.getConstraint(0)))
        for id_, element in self.elements.items():
            net.places[self.names[id_]] = place_of(element)
            self.describe(self.names[id_], element)
        for elements, read in (
            (model.getListOfCompartments(), self.compartment),
            (model.getListOfSpecies(), self.species),
            (model.getListOfParameters(), self.parameter),
            (model.getListOfReactions(), self.reaction),
            (model.getListOfRules(), self.rule),
            (model.getListOfInitialAssignments(), self.initial_assignment),
            (model.getListOfEvents(), self.event),
        ):
            for element in elements:
                with located(place_of(element)):
                    read(element)
        self.define_rates()
        return net

    def describe(self, name: str, element: Any) -> None:
        facts, label = facts_of(element), element.getName()
        if facts.pop("let", False):
            self.net.lets.add(name)
        if self.exported:
            defaults = {"signed": False} if element.getElementName() == "species" else {}
            facts = {"about": notes_of(element)} | defaults | facts
        elif label != name:
            facts["about"] = shorten(label, 200)
        self.net.details[name] = facts

    def formula(self, element: Any, scope: Mapping[str, Expr] | None = None) -> Expr:
        return self.math.read(element.getMath(), scope or self.scope)

    def declare(self, id_: str, number: float) -> None:
        """A size or a stoichiometry. If nothing can change it, it is no parameter."""
        name = self.names[id_]
        if id_ in self.changed or id_ in self.started:
            self.net.initial[name] = const(number)
        else:
            self.scope[id_] = self.net.formulas[name] = const(number)
            self.net.lets.add(name)

    def compartment(self, element: Any) -> None:
        self.declare(element.getId(), element.getSize() if element.isSetSize() else 1.0)

    def parameter(self, element: Any) -> None:
        number = element.getValue() if element.isSetValue() else math.nan
        self.net.initial[self.names[element.getId()]] = const(number)

    def lookup(self, id_: str, kind: str) -> Any:
        if id_ not in self.elements or self.elements[id_].getElementName() != kind:
            known = [i for i, each in self.elements.items() if each.getElementName() == kind]
            raise InputError(unknown(kind, id_, known))
        return self.elements[id_]

    def divisor(self, species: Any) -> Expr:
        """The species' amount over what its id stands for."""
        compartment = self.lookup(species.getCompartment(), "compartment")
        is_amount = species.getHasOnlySubstanceUnits()
        if is_amount or compartment.getSpatialDimensionsAsDouble() == 0:
            return ONE
        return self.scope[compartment.getId()]

    def species(self, element: Any) -> None:
        net, id_, home = self.net, element.getId(), element.getCompartment()
        name, divisor = self.names[id_], self.divisor(element)
        net.species.append(name)
        value = const(math.nan)
        if element.isSetInitialAmount():
            value = element.getInitialAmount() / divisor
        elif element.isSetInitialConcentration():
            value = element.getInitialConcentration() * (
                self.scope[home] if divisor is ONE else ONE
            )
        if divisor is not ONE and home in self.changed:
            if id_ not in self.ruled:
                amount = self.amounts[id_] = net.names.fresh(f"{name}_amount")
                net.formulas[name] = sym(amount) / divisor
                net.places[amount], net.details[amount] = net.places[name], net.details[name]
                net.hidden.add(amount)
                net.amounts_in[amount] = divisor
                given = element.isSetInitialAmount()
                value = const(element.getInitialAmount()) if given else value * divisor
                name = amount
            elif id_ not in self.assigned:
                net.concentrations_in[name] = divisor
        net.initial[name] = value
        if not (element.getBoundaryCondition() or element.getConstant()):
            net.states.add(name)

    def stoichiometry(self, reference: Any, scope: Mapping[str, Expr]) -> Expr:
        if reference.isSetStoichiometryMath():
            return self.formula(reference.getStoichiometryMath(), scope)
        if reference.isSetId():
            return self.scope[reference.getId()]
        return const(_stoichiometry(reference))

    def reaction(self, element: Any) -> None:
        net, name, law = self.net, self.names[element.getId()], element.getKineticLaw()
        if element.isSetFast() and element.getFast():
            raise InputError("fast reactions are not supported")
        if law is None:
            raise InputError("a reaction without a kinetic law is not supported")
        for reference, _ in _references(element):
            if reference.isSetId():
                self.declare(reference.getId(), _stoichiometry(reference))
        local: dict[str, Expr] = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            own = net.names.fresh(f"{name}_{parameter.getId()}")
            net.initial[own] = const(parameter.getValue() if parameter.isSetValue() else math.nan)
            net.places[own], local[parameter.getId()] = place_of(parameter), sym(own)
        rate = self.formula(law, ChainMap(local, self.scope))
        groups = self.changes(element)
        if list(groups) == [ONE]:
            net.formulas[name], net.changes[name] = rate, groups[ONE]
            return
        # A flow's changes are numbers, so any other factor goes into the rate of a flow of its own.
        net.formulas[name] = rate
        net.lets.add(name)
        for factor, changes in groups.items():
            flow = net.names.fresh(f"{name}_flow")
            net.formulas[flow], net.changes[flow] = sym(name) * factor, changes
            net.details[flow] = net.details[name]

    def changes(self, reaction: Any) -> dict[Expr, dict[str, float]]:
        """What one unit of the reaction adds to each state: numbers, grouped by a common factor."""
        groups: dict[Expr, dict[str, float]] = {}
        for reference, sign in _references(reaction):
            id_ = reference.getSpecies()
            species = self.lookup(id_, "species")
            if species.getBoundaryCondition() or species.getConstant():
                continue
            if id_ in self.ruled:
                raise InputError(f"{id_!r} has a rule, so it must be a boundary species here")
            factor = ONE if id_ in self.amounts else 1 / self.divisor(species)
            conversion = species.getConversionFactor() or self.model.getConversionFactor()
            if conversion:
                factor *= self.scope[self.lookup(conversion, "parameter").getId()]
            count = self.stoichiometry(reference, self.scope)
            number = sign * math.prod(f.value for f in (count, factor) if f.op == "const")
            factor = math.prod((f for f in (count, factor) if f.op != "const"), start=ONE)
            changes, state = groups.setdefault(factor, {}), self.amounts.get(id_, self.names[id_])
            changes[state] = changes.get(state, 0.0) + number
        groups = {f: {s: n for s, n in each.items() if n} for f, each in groups.items()}
        return {factor: changes for factor, changes in groups.items() if changes}

    def assignment(self, id_: str, element: Any) -> tuple[str, Expr]:
        """The name that an assignment to `id_` changes, and its new value."""
        if id_ not in self.elements or self.elements[id_].getElementName() == "reaction":
            raise InputError(unknown("species, parameter or compartment", id_, self.net.initial))
        if id_ in self.assigned and element.getElementName() != "assignmentRule":
            raise InputError(f"{id_!r} already has an assignment rule")
        return self.amounts.get(id_, self.names[id_]), self.formula(element)

    def rule(self, element: Any) -> None:
        net = self.net
        if element.isAlgebraic():
            raise InputError("algebraic rules are not supported")
        name, value = self.assignment(element.getVariable(), element)
        if name in net.formulas or name in net.derivatives:
            raise InputError(f"{name!r} has two rules")
        if element.isRate():
            net.derivatives[name] = value
            net.states.add(name)
        else:
            net.formulas[name], net.places[name] = value, place_of(element)
            net.states.discard(name)
            del net.initial[name]

    def initial_assignment(self, element: Any) -> None:
        name, value = self.assignment(element.getSymbol(), element)
        self.net.initial[name] = value * self.net.amounts_in.get(name, ONE)

    def event(self, element: Any) -> None:
        changes, trigger = element.getListOfEventAssignments(), element.getTrigger()
        if not len(changes):
            return
        if trigger is None:
            raise InputError("its <trigger> is missing")
        ids = [change.getVariable() for change in changes]
        event = SbmlEvent(
            name=element.getId() or "event",
            place=place_of(element),
            about=notes_of(element) if self.exported else shorten(element.getName(), 200),
            trigger=self.formula(trigger),
            may_fire_at_start=not trigger.getInitialValue(),
            persistent=trigger.getPersistent(),
            delay=self.formula(element.getDelay()) if element.isSetDelay() else ZERO,
            priority=self.formula(element.getPriority()) if element.isSetPriority() else None,
            reads_when_triggered=element.getUseValuesFromTriggerTime(),
            assignments=dict(map(self.assignment, ids, changes)),
        )
        self.net.events.append(event)

    def rate_of(self, x: Expr) -> Expr:
        if x.op == "const":
            return ZERO
        if x.op != "sym" or is_generated(x.value) or x.value == "t":
            raise InputError("rateOf is supported only of an id, outside function definitions")
        if x.value not in self.rates:
            self.rates[x.value] = self.net.names.fresh(f"{x.value}_rate")
        return sym(self.rates[x.value])

    def define_rates(self) -> None:
        net = self.net
        for name, rate in self.rates.items():
            if name in net.formulas and symbols(net.formulas[name]):
                cause = f"rateOf({name}) is not supported, since a formula defines {name!r}"
                raise InputError(cause, net.places.get(name))
            flows = (c[name] * sym(flow) for flow, c in net.changes.items() if name in c)
            net.formulas[rate] = net.derivatives.get(name) or total(flows)


def _stoichiometry(reference: Any) -> float:
    number = reference.getStoichiometry() / reference.getDenominator()
    return 1.0 if math.isnan(number) else float(number)

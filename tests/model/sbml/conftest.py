"""Small SBML files from a few words, and libRoadRunner as the judge."""

import libsbml
import numpy as np
import pytest
import roadrunner

import fastepi


def _fill(element, **attributes):
    for key, value in attributes.items():
        if key == "math":
            value = libsbml.parseL3Formula(str(value))
            assert value is not None, libsbml.getLastParseL3Error()
        getattr(element, f"set{key[0].upper()}{key[1:]}")(value)
    return element


def _reaction(model, name, reactants, products, law, local=None):
    reaction = _fill(model.createReaction(), id=name, reversible=False, fast=False)
    for side, create in ((reactants, reaction.createReactant), (products, reaction.createProduct)):
        counts = side if isinstance(side, dict) else dict.fromkeys(side.split(), 1)
        for species, count in counts.items():
            reference = _fill(create(), species=species, constant=True, stoichiometry=1)
            if not isinstance(count, str):
                reference.setStoichiometry(count)
            elif model.getLevel() == 2:
                _fill(reference.createStoichiometryMath(), math=count)
            else:
                _fill(reference, id=count, constant=False)
    kinetics = _fill(reaction.createKineticLaw(), math=law)
    create = kinetics.createLocalParameter if model.getLevel() == 3 else kinetics.createParameter
    for key, value in (local or {}).items():
        _fill(create(), id=key, value=value)


def _event(model, when, set, at_start=False, early=True, persistent=True, delay=None, rank=None):
    event = _fill(model.createEvent(), id=f"e{model.getNumEvents()}")
    event.setUseValuesFromTriggerTime(early)
    _fill(event.createTrigger(), math=when, initialValue=not at_start, persistent=persistent)
    if delay is not None:
        _fill(event.createDelay(), math=delay)
    if rank is not None:
        _fill(event.createPriority(), math=rank)
    for variable, value in set.items():
        _fill(event.createEventAssignment(), variable=variable, math=value)


@pytest.fixture
def sbml(tmp_path):
    """Write an SIR model with the given parts added or exchanged, and return its path."""

    def write(level=(3, 2), edit=None, **parts):
        def part(key, **defaults):
            return (defaults | parts.get(key, {})).items()

        document = libsbml.SBMLDocument(*level)
        model = document.createModel()
        changed = {*parts.get("rules", {}), *parts.get("rates", {})}
        changed |= {name for event in parts.get("events", []) for name in event["set"]}
        for name, math in part("functions"):
            _fill(model.createFunctionDefinition(), id=name, math=math)
        for name, size in part("compartments", town=1):
            place = _fill(model.createCompartment(), id=name, size=size, spatialDimensions=3)
            place.setConstant(name not in changed)
        for name, given in part("species", S=990, I=10, R=0):
            species = _fill(model.createSpecies(), id=name, compartment="town", constant=False)
            _fill(species, hasOnlySubstanceUnits=False, boundaryCondition=False)
            _fill(species, **given if isinstance(given, dict) else {"initialConcentration": given})
        for name, value in part("parameters", beta=0.4, gamma=0.1):
            parameter = _fill(model.createParameter(), id=name, constant=name not in changed)
            if value is not None:
                parameter.setValue(value)
        for name, math in part("initial"):
            _fill(model.createInitialAssignment(), symbol=name, math=math)
        for name, math in part("rules"):
            _fill(model.createAssignmentRule(), variable=name, math=math)
        for name, math in part("rates"):
            _fill(model.createRateRule(), variable=name, math=math)
        for name, reaction in part(
            "reactions",
            infection=("S", "I", "town * beta * S * I / 1000"),
            recovery=("I", "R", "town * gamma * I"),
        ):
            _reaction(model, name, *reaction)
        for event in parts.get("events", []):
            _event(model, **event)
        if edit:
            edit(model)
        path = tmp_path / f"model{len(list(tmp_path.iterdir()))}.xml"
        path.write_text(libsbml.writeSBMLToString(document))
        return path

    return write


@pytest.fixture
def agree():
    """Check a model against libRoadRunner's run of a file, to a share of each largest value."""

    def check(path, model=None, days=40, names=None, within=1e-6, max_step=None, **solver):
        model = model or fastepi.load_model(path)
        runner = roadrunner.RoadRunner(str(path))
        runner.integrator.relative_tolerance = 1e-11
        runner.integrator.absolute_tolerance = 1e-14
        runner.integrator.maximum_num_steps = 10**6
        if max_step:
            runner.integrator.maximum_time_step = max_step
        if names is None:
            document = libsbml.readSBMLFromFile(str(path))
            names = {
                s.getId(): s.getId() if s.getHasOnlySubstanceUnits() else f"[{s.getId()}]"
                for s in document.getModel().getListOfSpecies()
            }
        theirs = np.array(runner.simulate(0, days, days + 1, list(names.values())))
        outputs = {f"y{i}": f"series({name})" for i, name in enumerate(names)}
        solver = {"method": "tsit5"} | solver  # much the quickest to compile
        ours = fastepi.simulate(model, days, outputs=outputs, **solver)
        for i, name in enumerate(names):
            allowed = within * np.abs(theirs[:, i]).max()
            np.testing.assert_allclose(ours[f"y{i}"], theirs[:, i], 0, allowed, err_msg=name)

    return check

"""An event that resizes a compartment keeps the amounts in it."""

import numpy as np
import pytest

import fastepi

HELD = {"initialConcentration": 2, "boundaryCondition": True}
SPECIES = {
    "ruled": HELD,
    "held": HELD,
    "fixed": HELD | {"constant": True},
    "counted": {"initialAmount": 3, "hasOnlySubstanceUnits": True, "boundaryCondition": True},
}
RATES = {"ruled": "0.5 - ruled / 10", "counted": "0.25"}


def on(day, set, **options):
    return {"when": f"time >= {day}", "set": set, **options}


RESIZED = {
    "directly": {"events": [on(2.5, {"town": "0.5"}), on(6.5, {"town": "3 * town"})]},
    "under a rate rule": {"rates": {"town": "0.25"}, "events": [on(2.5, {"town": "0.5"})]},
    "with new concentrations": {"events": [on(2.5, {"S": "500", "town": "4", "ruled": "8"})]},
    "through a parameter": {
        "rules": {"town": "2 * width"},
        "events": [on(2.5, {"width": "3"}), on(4.5, {"width": "width / 2", "beta": "0.1"})],
    },
    "through a state": {
        "rules": {"town": "width^2"},
        "rates": {"width": "0"},
        "events": [on(2.5, {"width": "width + counted / 4"}, delay=2)],
    },
}


@pytest.mark.parametrize("how", RESIZED)
def test_every_kind_of_species_matches_roadrunner(how, sbml, agree):
    parts = RESIZED[how] | {"rates": RATES | RESIZED[how].get("rates", {})}
    agree(sbml(species=SPECIES, parameters={"width": 1}, **parts), days=10, max_step=0.25)


def series(path, name):
    return fastepi.simulate(path, 4, outputs=[name], method="tsit5")[name].values


def test_a_concentration_under_a_rate_rule_jumps(sbml):
    rates = {"x": "0.5", "town": "0.25"}
    path = sbml(species={"x": HELD}, rates=rates, events=[on(2, {"town": "0.5"})])
    np.testing.assert_allclose(series(path, "x"), [2, 2.5, 9, 9.5, 10])


def test_only_the_event_dilutes_it_where_a_rule_gives_the_size(sbml):
    # libRoadRunner differs here before any event: it dilutes x as the size grows with time.
    parts = {"parameters": {"width": 1}, "rules": {"town": "width + time"}, "rates": {"x": "0.5"}}
    path = sbml(species={"x": HELD}, events=[on(2, {"width": "7"})], **parts)
    np.testing.assert_allclose(series(path, "x"), [2, 2.5, 1, 1.5, 2])


def test_a_delayed_concentration_meets_the_size_of_its_own_day(sbml):
    path = sbml(species={"x": HELD}, rates={"town": "1"}, events=[on(1, {"x": "8"}, delay=2)])
    np.testing.assert_allclose(series(path, "x"), [2, 1, 2 / 3, 8, 8 * 4 / 5])


@pytest.mark.parametrize("rates", [{}, {"x": "0"}])
@pytest.mark.parametrize(("rank", "after"), [(1, 8), (3, 2)])
def test_two_events_at_one_time_act_in_turn(rates, rank, after, sbml):
    events = [on(2, {"town": "4"}, rank=2), on(2, {"x": "8"}, rank=rank)]
    path = sbml(species={"x": HELD}, rates=rates, events=events)
    np.testing.assert_allclose(series(path, "x"), [2, 2, after, after, after])


def test_a_size_that_depends_on_what_it_dilutes_is_refused(sbml):
    parts = {"parameters": {"width": 1}, "rules": {"town": "width + x"}, "rates": {"x": "1"}}
    with pytest.raises(fastepi.InputError, match=r"event 'e1'.*depends on a concentration in it"):
        fastepi.load_model(sbml(species={"x": HELD}, events=[on(2, {"width": "4"})], **parts))


def test_a_resizing_that_a_state_triggers_is_not_dropped(sbml):
    def move(model):
        model.getSpecies("x").setCompartment("ward")

    events = [{"when": "I > 20", "set": {"ward": "4"}}]
    parts = {"compartments": {"ward": 1}, "species": {"x": HELD}, "rates": {"x": "1"}}
    with pytest.raises(fastepi.InputError, match="only events at set times"):
        fastepi.load_model(sbml(events=events, edit=move, **parts))

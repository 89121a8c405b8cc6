import numpy as np
import pytest

import fastepi
from fastepi.api.front import inner


def on(when, set, **options):
    return {"when": when, "set": set, **options}


HALVE, SEED = {"S": "S / 2"}, {"I": "I + 50"}
TIMES = {"start": 10.5, "stop": 20.5, "flag": 1, "noted": 0}
EVENTS = {
    "at and after a day": [on("time >= 5", HALVE), on("time > 8", SEED), on("12 < time", SEED)],
    "at the start": [
        on("time >= 0", HALVE, at_start=True),
        on("time >= 0", {"R": "77"}),
        on("time > 0", SEED),
        on("flag == 1", {"gamma": "0.2"}, at_start=True),
        on("time < 3", {"beta": "0"}),
    ],
    "conditions and windows": [
        on("flag == 1 && time > start", {"beta": "beta / 2"}),
        on("flag == 0 && time > 2", SEED),
        on("time >= stop && time < stop + 9", {"beta": "0.5", "R": "R + 100 * beta"}),
        on("(time > 2.5 && time < 7) || 2 * time - 1 > 60", SEED),
        on("!(time < 15.5)", HALVE, persistent=False),
    ],
    "delays": [
        on("time > 3.5", {"R": "R + I", "gamma": "gamma + time / 100"}, delay=4),
        on("time > 4.5", {"S": "S - I", "beta": "beta + gamma"}, delay="start + 0.2", early=False),
        on("time > 5.5", {"gamma": "0.05"}, delay=0),
    ],
    "priorities": [
        on("time >= 5.5", {"S": "S - 100", "beta": "beta + 0.1"}, rank=1, early=False),
        on("time >= 5.5", {"S": "S / 2", "beta": "beta * 2"}, rank="2 * flag", early=False),
    ],
    "values from the trigger's time": [
        on("time >= 5.5", {"S": "S / 2", "beta": "0.8"}, rank=2),
        on("time >= 5.5", {"R": "R + S", "gamma": "beta / 2"}, rank=1),
    ],
    "parameters from states": [
        on("time >= 9.5", {"noted": "I"}),
        on("time >= 12.5", {"beta": "noted / 1000"}),
    ],
    "a rate of time that may be zero": [
        on("time * flag > 4.5", SEED),
        on("time * noted > 4.5", HALVE),
        on("time * noted < 4.5 && start < time && time < stop", {"beta": "exp(-time / 5)"}),
    ],
    "many steps": [on(f"time > {day / 2}", {"beta": day % 5 / 8}) for day in range(70, 0, -1)],
    "many linked steps": [on(f"time > start + {n}", {"beta": "beta * 0.9"}) for n in range(7)],
}


@pytest.mark.parametrize("name", EVENTS)
def test_matches_roadrunner(name, sbml, agree):
    agree(sbml(parameters=TIMES, events=EVENTS[name]), max_step=0.25)


def test_level_2_trigger_that_starts_true_does_not_fire(sbml, agree):
    agree(sbml(level=(2, 4), events=[on("time >= 0", HALVE), on("time > 3.5", SEED, delay=0)]))


def test_a_boundary_species_that_an_event_sets(sbml, agree):
    edge = {"initialConcentration": 1, "boundaryCondition": True}
    agree(sbml(species={"edge": edge}, events=[on("time > 3.5", {"edge": "2"})]))


def test_trigger_on_equality(sbml):
    path = sbml(parameters=TIMES, events=[on("time == 7", {"noted": "R"})])
    run = fastepi.simulate(path, 10)
    np.testing.assert_allclose(run["noted"], np.where(run.time >= 7, run["R"][7], 0))


LOCKDOWN = [on("time > start", {"beta": "beta / 4"}), on("time > stop", {"beta": "beta + 0.2"})]


@pytest.mark.parametrize("values", [{"beta": 0.6}, {"start": 30.5}, {"start": -1}])
def test_set_is_the_same_as_editing_the_file(values, sbml, agree):
    model = fastepi.load_model(sbml(parameters=TIMES, events=LOCKDOWN), set=values)
    assert list(model.states) == ["S", "I", "R"]
    agree(sbml(parameters=TIMES | values, events=LOCKDOWN), model)


def test_a_stepped_parameter_over_time(sbml):
    path = sbml(parameters=TIMES, events=LOCKDOWN)
    run = fastepi.simulate(path, 30, set={"start": [5.5, 25.5]}, outputs=["beta_now"])
    expected = [[0.4, 0.1, 0.3, 0.3], [0.4, 0.4, 0.6, 0.15]]
    np.testing.assert_allclose(run["beta_now"].sel(time=[0, 10, 22, 30]), expected)


def test_following_the_value_before_any_event_warns(sbml):
    path = sbml(parameters=TIMES, events=LOCKDOWN)
    with pytest.warns(fastepi.FastepiWarning, match="at time t it is beta_now"):
        run = fastepi.simulate(path, 30, outputs={"last": "final(beta)"})
    assert run["last"] == 0.4


def test_a_scenario_changes_the_current_value(sbml, cli, tmp_path):
    (tmp_path / "study.toml").write_text(
        f"""
        model = "{sbml(parameters=TIMES, events=LOCKDOWN).name}"
        days = 30
        outputs = {{ rate = "series(beta_now)", cases = "total(infection)" }}
        [scenarios]
        half = {{ from = 15, to = 25, set = {{ beta = "beta / 2" }} }}
        none = {{ from = 0, set = {{ beta = 0 }} }}
        """
    )
    done = cli("run", "study.toml", "-o", "out.zarr", "--no-report", "--workers", 1)
    assert done.returncode == 0, done.stderr
    found = fastepi.open_store("out.zarr").dataset.squeeze("member")
    rate = found["rate"].sel(scenario="half", time=[5, 12, 17, 22, 27])
    np.testing.assert_allclose(rate, [0.4, 0.1, 0.05, 0.15, 0.3], rtol=1e-6)
    assert found["cases"].sel(scenario="none") == 0


def test_an_event_that_only_takes_notes_is_left_out_aloud(sbml):
    path = sbml(parameters=TIMES, events=[on("I > 100", {"noted": "time"})])
    with pytest.warns(fastepi.FastepiWarning, match="event 'e1'.*noted is left out"):
        model = fastepi.load_model(path)
    assert "noted" not in inner(model).names

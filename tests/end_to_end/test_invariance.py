"""Properties that need no reference. FASTEPI_TEST_SEEDS=N tries N random models for each."""

import os
from functools import cache

import numpy as np
import pytest
from pytest import approx

import fastepi
from support.rewriting import REWRITINGS, random_epidemic

pytestmark = pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")

SEEDS = range(int(os.environ.get("FASTEPI_TEST_SEEDS", 2)))
DAYS = 120


def results(written):
    """In the units that the model had at first."""
    model, people, days = written.model(), written.people, written.days
    r0 = fastepi.r0(model)
    outputs = {
        "final": f"final(R) * {people}",
        "peak": f"peak(I) * {people}",
        "total": f"total(I) * {people * days}",
        "R0": "r0()",
    }
    run = fastepi.simulate(model, DAYS // days, outputs=outputs | written.outputs)
    found = {name: float(run[name]) for name in outputs} | {"value": r0.value}
    found |= {f"elasticity to {name}": x for name, x in r0.elasticities.items() if x}
    found["effective"] = r0.effective(int(DAYS // days)).iloc[-1]
    for i, one in enumerate(fastepi.equilibria(model)):
        found[f"I at equilibrium {i}"] = one.state["I"] * people
        found[f"growth at equilibrium {i}"] = one.eigenvalues[0].real / days
    return found


@cache
def original(seed):
    written = random_epidemic(np.random.default_rng(seed))
    return written, results(written)


@pytest.mark.parametrize("rewriting", REWRITINGS, ids=lambda f: f.__name__)
@pytest.mark.parametrize("seed", SEEDS)
def test_another_way_to_write_a_model_changes_nothing(seed, rewriting):
    written, expected = original(seed)
    assert results(rewriting(written, np.random.default_rng(seed))) == approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_few_cases_grow_exactly_if_r0_exceeds_one(seed):
    rng = np.random.default_rng(1000 + seed)
    written = random_epidemic(rng, timed=False)
    model = rng.choice(REWRITINGS[:2])(written, rng).model()
    threshold = fastepi.r0(model).critical("beta")
    betas = threshold * np.array([0.5, 0.98, 1.02, 1.2])
    few = {"beta": betas, "I": 1e-12 * written.parameters["K"]}
    run = fastepi.simulate(model, DAYS, set=few, outputs={"R0": "r0()", "I": "series(I)"})
    grows = (run.I[:, -1] > run.I[:, -2]).values.tolist()
    assert grows == (run.R0 > 1).values.tolist() == [False, False, True, True]

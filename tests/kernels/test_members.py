"""A member's result is its own: neighbours, failures, lanes and threads do not touch it."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import fastepi
from fastepi.api.front import inner
from fastepi.compiler.solver import Solver
from fastepi.outputs.in_memory import run_rows
from fastepi.outputs.ode import OdeEvaluator
from fastepi_kernels.status import Status
from support.engine import run, sample

OUTPUTS = {
    "waves": "waves(daily(notification), skip=20)",
    "cases": "log(total(notification))",
    "top": "peak(H)",
    "when": "peak_time(H)",
    "curve": "series(I_S**1.3)",
    "then": "at(S, lockdown_end)",
}


def ensemble(method="auto"):
    model = fastepi.load_model("sardar2022")
    vary = sample(model, 101) | {"lockdown_end": np.linspace(50, 300, 101)}
    vary["tau"][::10] = 1e5  # stiff
    vary["beta"][5::20] = np.nan
    evaluator = OdeEvaluator(
        inner(model), OUTPUTS, 424, Solver(method=method, max_steps=3000), list(vary)
    )
    return evaluator, np.array(list(vary.values())).T


def flat(batch):
    return np.column_stack([batch.status, *batch.values.values()])


@pytest.mark.parametrize("method", ["auto", "dop853"])
def test_bit_identical_alone_in_any_batch_and_from_any_thread(method):
    evaluator, rows = ensemble(method)
    together = flat(run_rows(evaluator, rows))
    assert 0 < np.count_nonzero(together[:, 0]) < 20
    for size in (1, 8, 13):
        with ThreadPoolExecutor(3) as threads:
            parts = threads.map(
                partial(run_rows, evaluator),
                [rows[i : i + size] for i in range(0, len(rows), size)],
            )
        np.testing.assert_array_equal(np.concatenate([flat(part) for part in parts]), together)
    np.testing.assert_array_equal(flat(run_rows(evaluator, rows[::-1]))[::-1], together)
    assert flat(run_rows(evaluator, rows[:0])).shape == (0, together.shape[1])


def test_bit_identical_at_another_lane_count(monkeypatch):
    evaluator, rows = ensemble()
    usual = flat(run_rows(evaluator, rows))
    monkeypatch.setenv("FASTEPI_LANES", "2")
    np.testing.assert_array_equal(flat(run_rows(ensemble()[0], rows)), usual)


def test_each_failure_has_its_own_status_and_spares_the_rest():
    model = fastepi.Model(
        parameters={"none": 1, "square": 0, "drain": 0, "root": 0, "spin": 0, "growth": 0},
        states={"y": 1, "z": 1},
        equations={
            "y": "none / none * square * y**2 - drain + growth * y",
            "z": "sqrt(1 - root * t) * 1e-3 + spin * cos(spin * t) / 2",
        },
    )
    faults = {
        "none": (0, Status.UNDEFINED),
        "square": (1, Status.BLOW_UP),
        "drain": (0.3, Status.NEGATIVE),
        "root": (0.2, Status.UNDEFINED),
        "spin": (1e5, Status.OUT_OF_STEPS),
        "growth": (100, Status.BLOW_UP),
    }
    vary = {name: np.full(len(faults) + 1, value) for name, value in model.parameters.items()}
    for member, (name, (value, _)) in enumerate(faults.items()):
        vary[name][member] = value
    found = run(
        model, 10, {"y": "final(y)", "z": "series(z)", "plain": "drain"}, vary, max_steps=20_000
    )
    assert found["status"].tolist() == [status for _, status in faults.values()] + [0]
    assert all(np.isnan(found[name][:-1]).all() for name in ("y", "z", "plain"))
    np.testing.assert_allclose(found["z"][-1], 1 + np.arange(11) * 1e-3, rtol=1e-12)


def test_a_negative_start_fails():
    model = fastepi.Model(parameters={"N": 100}, states={"S": "N - 10", "I": 10})
    assert run(model, 5, {"S": "final(S)"}, {"N": [5, 50]})["status"].tolist() == [
        Status.NEGATIVE,
        0,
    ]

import numpy as np
import pytest
from scipy import stats

import fastepi
from fastepi.api.front import inner
from fastepi.errors import InputError


def waiting(flows, stages=3, **tables):
    return fastepi.Model(
        parameters={"gamma": 0.2, "mu": 0.05},
        states={"I": {"value": 1, "stages": stages}, "R": 0, "D": 0},
        flows={"recovery": {"from": "I", "to": "R", "rate": "gamma * I"}, **flows},
        **tables,
    )


def test_the_wait_is_erlang_with_the_same_mean():
    run = fastepi.simulate(waiting({}, 4), 30)
    assert list(run.data_vars) == ["I", "R", "D"]
    np.testing.assert_allclose(run.I, stats.gamma.sf(run.time, 4, scale=5 / 4), rtol=1e-7)


def test_competing_exits_keep_their_shares_and_the_mean():
    lets = {"a": "I * mu", "b": "where(t >= 0, a, 0)"}
    model = waiting({"death": {"from": "I", "to": "D", "rate": "(a + b) / 2"}}, let=lets)
    outputs = {"I": "series(I)", "wait": "total(I)", "dead": "final(D)", "died": "total(death)"}
    run = fastepi.simulate(model, 100, outputs=outputs)
    np.testing.assert_allclose(run.I[:20], stats.gamma.sf(range(20), 3, scale=4 / 3), rtol=1e-7)
    assert [run.wait, run.dead, run.died] == pytest.approx([4, 0.2, 0.2], rel=1e-7)


def test_an_exit_from_any_stage_is_a_constant_hazard():
    model = waiting({"death": {"from": "I", "to": "D", "rate": "mu * I", "any_stage": True}})
    run = fastepi.simulate(model, 30, outputs=["I", "death", "I[stage1]"])
    survival = stats.gamma.sf(run.time, 3, scale=5 / 3) * np.exp(-0.05 * run.time)
    np.testing.assert_allclose(run.I, survival, rtol=1e-7)
    np.testing.assert_allclose(run.death, 0.05 * survival, rtol=1e-7)
    np.testing.assert_allclose(run["I[stage1]"], np.exp(-0.65 * run.time), rtol=1e-7)


def test_moving_between_strata_keeps_the_stage():
    model = fastepi.Model(
        dimensions={"age": 2},
        states={"I": {"over": "age", "value": [1, 0], "stages": 3}},
        flows={
            "recovery": {"from": "I", "rate": "I / 5"},
            "ageing": {"from": "I", "to": "I[age + 1]", "rate": "0.3 * I"},
        },
    )
    run = fastepi.simulate(model, 20)
    survival = stats.gamma.sf(run.time, 3, scale=5 / 3)
    np.testing.assert_allclose(run.I.sum("age"), survival, rtol=1e-7)
    np.testing.assert_allclose(run.I.sel(age=1), survival * np.exp(-0.3 * run.time), rtol=1e-7)


def test_stages_leave_r0_and_the_final_size_alone():
    document = inner(fastepi.load_model("seir")).document
    states = {n: {**s, "stages": {"E": 2, "I": 3}.get(n, 1)} for n, s in document["states"].items()}
    staged = fastepi.Model(**document | {"states": states}).with_values({"I": 25, "beta": 0.2})
    assert staged.states["S"] == 1e6 - 25 and staged.states["I[stage1]"] == 25
    run = fastepi.simulate(staged, 1500, outputs={"R0": "r0()", "left": "final(S)"})
    assert run.R0 == pytest.approx(2)
    assert run.left == pytest.approx(
        (1e6 - 25) * np.exp(-2 * (1 - float(run.left) / 1e6)), rel=1e-7
    )


def test_an_event_adds_to_the_first_stage_and_takes_from_all():
    events = {"arrive": {"at": 2, "set": {"I": "I + 3"}}, "cull": {"at": 4, "set": {"I": "I / 2"}}}
    left = stats.gamma(3, scale=5 / 3).sf
    run = fastepi.simulate(waiting({}, events=events), 9)
    assert run.I[-1] == pytest.approx((left(9) + 3 * left(7)) / 2, rel=1e-7)


@pytest.mark.parametrize("rate", ["mu", "min(mu * I, 1)", "mu * I + 1", "mu / I"])
def test_an_exit_with_no_rate_per_head_is_refused(rate):
    with pytest.raises(InputError, match=r"\[flows\] death.rate: 'I' has stages"):
        waiting({"death": {"from": "I", "rate": rate}})


def test_stages_are_named_when_one_is_needed():
    with pytest.raises(InputError, match=r"name 'I\[stage1\]'"):
        inner(waiting({})).varying(["I"])
    with pytest.raises(InputError, match="'I' has no stage4"):
        waiting({}, let={"x": "I[stage4]"})

"""A failure names its cause, and the remedy that it names works."""

import json
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastepi
from fastepi.api.front import inner
from fastepi.ensemble.overview import overview
from fastepi.expressions.graph import evaluate
from fastepi.outputs.diagnosis import verdict
from fastepi.outputs.diagnosis.interpreter import Interpreter
from fastepi.outputs.ode import OdeEvaluator
from fastepi.study.spec import StudySpec
from fastepi_kernels.status import Status


def drain(rate, source=100, **tables):
    return fastepi.Model(
        parameters={"k": 0.5, "p": 0.5},
        states={"A": source, "B": 0},
        flows={"move": {"from": "A", "to": "B", "rate": rate}},
        **tables,
    )


def ode(start=1, **equations):
    return fastepi.Model(states=dict.fromkeys(equations, start), equations=equations)


def fault(model, status, days=50, **values):
    """The part that needs no kernel."""
    return verdict.model_fault(inner(model), values, days, [], status)


def failure(model, days, **options):
    with pytest.raises(fastepi.FastepiError, match="could not be integrated") as caught:
        fastepi.simulate(model, days, **options)
    return str(caught.value)


NEGATIVE = {
    "a fixed outflow": (drain("8"), {}, "A went negative on day 12.5: the flow move takes from it"),
    "a short window": (drain("where(t > 9 and t < 9.1, 2000, 0)"), {}, "on day 9.05: the flow"),
    "the wrong state": (drain("k * (B + 1)"), {}, f"day {2 * np.log(101):.2f}: .* when A is empty"),
    "beside a root": (
        ode(1, x="-sqrt(x)", y="-0.1"),
        {},
        "y went negative on day 10: its equation",
    ),
    "a wrong sign": (drain("-k * A"), {}, "B went negative on day 0: .* Remove its minus sign"),
    "a share": (drain("(1 - p) * A"), {"p": 3}, "`1 - p` is -2, with p = 3. A share cannot"),
    "a parameter": (drain("r * A", let={"r": "k * p"}), {"p": -1}, "since p = -1. Keep p at 0"),
    "a season": (drain("(1 + 2 * cos(t + 3)) * A"), {}, r"max\(0, 1 \+ 2 \* cos\(t \+ 3\)\)"),
    "a stage": (
        drain("k * A", {"value": 9, "stages": 2}),
        {"k": -1},
        r"A\[stage2\] went negative .*A\[stage1 to stage2\].* since k = -1",
    ),
    "a start": (drain("A", "1 - p"), {"p": 4}, "A starts negative, at -3, since `1 - p`"),
    "an event": (
        drain("k * A", events={"cull": {"at": 2, "set": {"A": "A - 50"}}}),
        {},
        f"on day 2: the event cull sets it to `A - 50`, which is {100 / np.e - 50:.4g}",
    ),
    "an oscillator": (ode(x="v", v="-x"), {}, f"v went .* day {np.pi / 4:.2f}: .*signed = true"),
}


@pytest.mark.parametrize("name", NEGATIVE)
def test_a_negative_state(name):
    model, values, expected = NEGATIVE[name]
    said = fault(model, Status.NEGATIVE, **values)
    assert re.search(expected, said), said
    assert ("signed" in said) == (name in ("beside a root", "an oscillator"))


@pytest.mark.parametrize(
    ("model", "values", "status", "expected"),
    [
        (drain("A / p"), {"p": 0}, Status.UNDEFINED, "`A / p` divides by 0, since p = 0"),
        (drain("A", "-log(p)"), {"p": 0}, Status.UNDEFINED, "initial value of A .* logarithm of 0"),
        (drain("k * A"), {"k": np.nan}, Status.UNDEFINED, "move is undefined on day 0: k is nan"),
        (drain("A * sqrt(7 - t)"), {}, Status.UNDEFINED, "on day 7: .* `7 - t`, which goes below"),
        (ode(0.125, x="x * x"), {}, Status.BLOW_UP, r"x grew without bound.* day 8, .*`x \* x`"),
        (ode(x="1 / (5 - x)"), {}, Status.STALLED, "infinite on day 8: .* `5 - x`, which reaches"),
        (ode(x="2.5 - floor(x)"), {}, Status.OUT_OF_STEPS, r"`floor\(x\)` .* from day 2.67"),
    ],
    ids=["quotient", "start", "input", "root", "growth", "pole", "floor"],
)
def test_an_undefined_or_endless_run(model, values, status, expected):
    said = fault(model, status, **values)
    assert re.search(expected, said), said


def test_a_pole_is_named_even_if_a_step_across_it_ends_below_zero():
    assert "infinite on day 5" in fault(ode(x="1 / (5 - t)"), Status.NEGATIVE)


def test_a_sound_model_has_no_fault():
    model = fastepi.load_model("seir")
    assert [fault(model, status, 300) for status in range(2, 7)] == [None] * 5


def test_growth_from_nothing_is_not_called_unbounded():
    model = ode(0, births="1e9", x="1e4 * (1 - v)", v="1e4 * x")
    assert fault(model, Status.OUT_OF_STEPS) is None


def test_an_empty_group_is_named_and_the_guard_cures_it():
    def model(share):
        return fastepi.Model(
            dimensions={"age": ["young", "old"]},
            parameters={"N": {"over": "age", "value": [10, 0]}},
            states={"I": {"over": "age", "value": [1, 0]}},
            let={"force": f"sum({share})"},
            flows={"infection": {"to": "I", "rate": "force * (N - I)"}},
        )

    said = failure(model("I / N"), 5, method="tsit5")
    assert "in force, `I[old] / N[old]` divides by 0, since N[old] = 0" in said
    cured = fastepi.simulate(model(re.search("`(where.*)`", said)[1]), 5, method="tsit5")
    np.testing.assert_allclose(cured["I"].sel(time=5), [10 / (1 + 9 * np.exp(-5)), 0], 1e-7)


def test_a_chattering_switch_is_named_and_its_smooth_form_runs():
    def model(w):
        rate = "(w * 0.12 + (1 - w) * 0.3) * S * I / 1e6"
        equations = {"S": f"-{rate}", "I": f"{rate} - 0.2 * I"}
        return fastepi.Model(states={"S": 999990, "I": 10}, let={"w": w}, equations=equations)

    said = failure(model("where(I > 5000, 1, 0)"), 730)
    reached = solve_ivp(
        lambda t, y: [-0.3e-6 * y[0] * y[1], 0.3e-6 * y[0] * y[1] - 0.2 * y[1]],
        (0, 100), [999990, 10], events=lambda t, y: y[1] - 5000, rtol=1e-10,
    ).t_events[0][0]  # fmt: skip
    assert f"the switch `5000 < I` in w chatters from day {reached:.2f}" in said
    assert "max_steps" not in said
    smooth = fastepi.simulate(model(re.search("`w = (.*?)`", said)[1]), 730)
    assert float(smooth["I"][100]) == pytest.approx(5000, rel=0.02)


@pytest.mark.parametrize(
    ("k", "solver", "keys"),
    [
        (0.5, {"max_steps": 3}, ["max_steps"]),
        (0.5, {"max_steps": 500, "max_step": 0.01}, ["max_steps"]),
        (1e7, {"max_steps": 5000, "method": "dop853"}, ["method"]),
    ],
    ids=["few steps", "short steps", "stiff"],
)
def test_each_setting_named_cures_the_member(k, solver, keys):
    model = drain("k * (A - B)").with_values({"k": k})
    cures = dict(re.findall(r"(\w+) = (\S+)", failure(model, 20, **solver).split("It runs")[1]))
    assert list(cures) == keys
    for key, value in cures.items():
        run = fastepi.simulate(model, 20, **solver | {key: json.loads(value)})
        assert float(run["A"][-1]) == pytest.approx(50)


def test_atol_is_named_where_it_is_the_cure():
    said = failure(drain("k * A"), 400, max_steps=150)
    atol = float(re.search(r"atol = (\S+)", said)[1])
    run = fastepi.simulate(drain("k * A"), 400, max_steps=150, atol=atol)
    assert float(run["B"][-1]) == pytest.approx(100)


def test_the_interpreter_agrees_with_numpy():
    model = inner(fastepi.load_model("seir_age"))
    names, rates = ["t", *model.states], list(model.derivatives.values())
    point = np.random.default_rng(0).uniform(0, 1000, len(names))
    expected = evaluate(rates, model.inputs | dict(zip(names, point, strict=True)))
    np.testing.assert_allclose(Interpreter(rates, model.inputs, names)(point), expected, 1e-11)


def test_a_diagnosis_that_breaks_leaves_the_plain_reason(monkeypatch):
    monkeypatch.setattr(verdict, "Retrace", None)
    assert failure(drain("k"), 400, method="tsit5").endswith("a state went negative")


def test_the_first_failure_among_members_is_explained():
    with pytest.warns(fastepi.FastepiWarning, match="in member 1, A went negative on day 25: the"):
        fastepi.simulate(drain("k"), 50, set={"k": [1, 4, 5]}, method="tsit5")


def test_a_store_explains_its_failures(tmp_path, monkeypatch):
    design = {"kind": "table", "values": {"k": [1, 4, 5]}}
    study = fastepi.Study(drain("k"), days=50, design=design, outputs={"left": "final(A)"})
    fastepi.run(study, tmp_path / "store.zarr", workers=1)
    store, cause = (
        fastepi.Store(tmp_path / "store.zarr"),
        "A went negative on day 25: the flow move",
    )
    assert store.failures["reason"][0].startswith(cause)
    assert f"member 1, with k = 4.0: {cause}" in overview(inner(store), False).notes[0]
    monkeypatch.setattr(StudySpec, "from_store", None)
    (note,) = overview(inner(store), False).notes
    assert note.endswith("a state went negative. One is member 1, with k = 4.0.")


def test_a_control_explains_a_baseline_that_fails():
    model = fastepi.Model(parameters={"u": 0}, states={"x": 1}, equations={"x": "x * x - u * x"})
    control = {"choose": {"u": [0, 5]}, "cost": "x + u^2"}
    notes = fastepi.run(fastepi.Study(model, days=2, control=control)).notes
    assert re.search("baseline could not be run.*x grew without bound.* on day 1,", notes[-1])


def test_notes_on_outputs_reach_simulations_and_named_runs(monkeypatch):
    def caveats(self, rows):
        return [f"{len(rows)} seen"] if self.model.numbers["k"] < 1 else []

    monkeypatch.setattr(OdeEvaluator, "caveats", caveats)
    with pytest.warns(fastepi.FastepiWarning, match="^256 seen$"):
        fastepi.simulate(drain("k"), 5, set={"k": np.linspace(0, 1, 1000)}, method="tsit5")
    runs = {"slow": {}, "fast": {"set": {"k": 2}}}
    study = fastepi.Study(drain("k"), days=5, solver={"method": "tsit5"}, simulate={"runs": runs})
    assert fastepi.run(study).notes == ["slow: 1 seen"]

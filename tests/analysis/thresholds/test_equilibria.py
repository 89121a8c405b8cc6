import json

import numpy as np
import pytest
from pytest import approx

import fastepi
from fastepi import InputError, Study
from fastepi.expressions.graph import evaluate, sym
from fastepi.steady.routh import growing_modes
from support import textbook
from support.sweeps import sweep


@pytest.mark.parametrize(
    "preset", ["bistable", "fig3b_tuned", "bistable_fast", "fig3b_literal", "three_endemic"]
)
def test_srivastav(reference, preset):
    expected = reference("srivastav2021")["presets"][preset]["equilibria"].values()
    found = fastepi.equilibria("srivastav2021", preset=preset)
    for one, known in zip(found, expected, strict=True):
        assert list(one.state.values()) == approx(known["state"], rel=1e-8)
        assert one.stable == known["stable"]
        lead = complex(*known["leading_eigenvalue"])
        assert np.abs(one.eigenvalues / lead - 1).min() < 1e-6


def test_pal_with_and_without_a_disease_free_state():
    free, endemic = fastepi.equilibria("pal2022", preset="fig3_above")
    assert (free.stability, endemic.stability, endemic.state["P"]) == ("unstable", "stable", 0)
    levels = [endemic.state[name] for name in ("I_u", "I_n", "I_h")]
    assert levels == approx([30216.92, 1692.77, 2169.61], abs=0.005)
    (only,) = fastepi.equilibria("pal2022", preset="fig3_below", set={"Lambda": 1})
    assert only.kind == "endemic" and only.stable


def test_states_seventeen_orders_apart():
    model = textbook.model(
        {"mu": 1e-4}, {"S": 1e10, "I": 1, "V": 0},
        "> S: 1e6", "!S > I: 5e3 * S * V", "I >: 0.1 * I", *textbook.deaths("S"),
        equations={"V": "1e-14 * I - V"},
    )  # fmt: skip
    assert fastepi.equilibria(model)[1].state == approx({"S": 2e9, "I": 8e6, "V": 8e-8}, 1e-10, 0)


def test_conserved_totals_and_counters():
    free, endemic = found = fastepi.equilibria(textbook.SIRS)
    assert free.state == approx({"S": 1000, "I": 0, "R": 0})
    assert endemic.state == approx({"S": 400, "I": 600 / 21, "R": 12000 / 21})
    assert endemic.stable and len(endemic.eigenvalues) == 2 and "C" in found.notes[0]
    _, endemic = fastepi.equilibria(textbook.BALANCED)
    assert endemic.stable and endemic.state["S"] == approx(1e10 * 0.1001 / 0.5)


def test_a_continuum_is_listed_once():
    found = fastepi.equilibria(textbook.SIR, set={"beta": 0.1})
    assert [(one.state["S"], one.stability) for one in found] == [(1000, "neutral")]
    assert "continuum" in found.notes[-1]


def test_boundary_equilibria():
    found = fastepi.equilibria(textbook.TWO_STRAINS)
    assert [one.state["S"] for one in found] == approx([1, 1 / 2, 1 / 3])
    assert [one.stable for one in found] == [False, False, True]
    hosts = fastepi.equilibria(textbook.LOGISTIC_HOST)
    assert [one.state["S"] for one in hosts] == approx([0, 1e6, 2e5])
    cubic = fastepi.equilibria(textbook.equations({}, x="x - x**3"))
    assert sorted((round(one.state["x"], 9), one.stable) for one in cubic) == [
        (-1, 1),
        (0, 0),
        (1, 1),
    ]


def test_routh_table_agrees_with_eigenvalues():
    rng, size = np.random.default_rng(0), 5
    matrices = rng.normal(size=(2000, size, size)) * 10 ** rng.uniform(-4, 0, (2000, size, 1))
    count = growing_modes([[sym(f"{i},{j}") for j in range(size)] for i in range(size)])
    values = {f"{i},{j}": matrices[:, i, j] for i in range(size) for j in range(size)}
    (counts,) = evaluate([count], values)
    decided = np.isfinite(counts)
    assert decided.mean() > 0.9
    assert (counts == (np.linalg.eigvals(matrices).real > 0).sum(1))[decided].all()


def test_map_finds_the_roots_of_srivastavs_quadratic(tmp_path):
    outputs = {"R0": "r0()", "n": "endemic_equilibria()", "top": "endemic(I_s)"}
    outputs |= {"stable": "stable_equilibria()", "level": "equilibrium(I_s)"}
    vary = {"beta2": [2e-6, 2e-5], "I0": [1, 300]}
    result = sweep(tmp_path, "srivastav2021", vary, outputs, 96, preset="bistable_fast")
    data = result.dataset.compute()
    beta2, cap = np.meshgrid(data.beta2, data.I0, indexing="ij")
    k1, k3, m, silent = 0.195, 0.0352, 0.0102, 0.076 / 0.1098
    inflow = 0.114 + 0.1 * silent + 0.03 * 0.0048 / 0.135 * silent
    number = 0.95 * 4000 * (3.75e-6 * silent + beta2 * inflow / k3) / k1
    low = inflow * 20 / k1 * (1 - 1 / number) / k3
    roots = [np.where((number > 1) & (low <= cap), low, np.nan)]
    b, d = 0.95 * (3.75e-6 * silent + beta2 * inflow / m), 0.95 * beta2 * 0.025 * cap / m
    middle = k1 * (d - 0.005) + 20 * b
    with np.errstate(invalid="ignore"):
        for sign in (-1, 1):
            exposed = (middle + sign * np.sqrt(middle**2 - 80 * k1 * b * d)) / (2 * k1 * b)
            sick = (inflow * exposed - 0.025 * cap) / m
            roots.append(np.where((sick > cap) & (k1 * exposed < 20), sick, np.nan))
    count = np.isfinite(roots).sum(0)
    assert (data.n == count).all() and set(count.flat) == {0, 1, 2, 3}
    np.testing.assert_allclose(data.top, np.fmax.reduce(roots), 1e-8)
    np.testing.assert_allclose(data.R0, number, 1e-12)
    assert (data.level.values[count == 0] == 0).all()
    assert set(data.stable.values[count == 1]) == {1} and data.stable.max() == 2
    assert "R0 = 1" in [text.get_text() for text in result.plot("stable").legends[0].get_texts()]


def test_long_run(tmp_path):
    outputs = {"fate": "long_run()", "stable": "stable_equilibria()"}
    data = sweep(tmp_path, textbook.CYCLING, {"K": {"values": [0.5, 2, 2.9, 4]}}, outputs).dataset
    assert list(data.fate.values) == [1, 2, 2, 4] and list(data.stable.values) == [1, 1, 1, 0]


def test_long_run_depends_on_the_start(tmp_path):
    outputs = {"any": "long_run()", "few": "long_run(S=3990, I_s=10)", "many": "long_run(I_s=100)"}
    vary = {"beta2": {"values": [2e-6, 7.5e-6, 1.2e-5]}}
    result = sweep(tmp_path, "srivastav2021", vary, outputs, preset="bistable_fast")
    assert [list(result.dataset[name].values) for name in outputs] == [
        [1, 3, 2],
        [1, 1, 2],
        [1, 2, 2],
    ]
    labels = [label.get_text() for label in result.plot("any").axes[0].get_yticklabels()]
    assert labels == ["dies out", "settles", "dies out or settles"]


def test_a_point_with_no_answer_is_marked(tmp_path):
    model = textbook.equations({"a": 1}, x="a - x**2")
    outputs = {"x_": "equilibrium(x)", "n": "stable_equilibria()"}
    result = sweep(tmp_path, model, {"a": {"values": [-1, 4]}}, outputs)
    np.testing.assert_allclose(result.dataset.x_, [np.nan, 2])
    assert "n is undecided at 1 of 2 points" in result.notes


def test_series_become_a_family_of_curves(tmp_path):
    result = sweep(tmp_path, textbook.SIR, {"beta": [0.3, 0.6]}, {"y": "series(I)"}, 3, days=40)
    lines = result.plot("y").axes[0].lines
    assert [line.get_label() for line in lines] == ["0.3", "0.45", "0.6"]
    run = fastepi.simulate(textbook.SIR, 40, set={"beta": 0.45})
    assert lines[1].get_ydata() == approx(run.I.values, rel=1e-4)


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("equilibrium(C)", "only accumulates"),
        ("equilibrium()", r"write equilibrium\(x"),
        ("endemic(peak(I))", "output function"),
        ("long_run(Z=1)", "unknown state 'Z'"),
        ("r0(f1)", "unknown infection flow"),
    ],
)
def test_bad_outputs(output, message):
    with pytest.raises(InputError, match=message):
        Study(
            textbook.SIRS, vary={"w": [0, 1]}, design={"kind": "lhs", "n": 4}, outputs={"y": output}
        )


def test_command_and_study(cli, tmp_path):
    listed = json.loads(cli("equilibria", "khajanchi2021", "--json").stdout)["equilibria"]
    assert [(one["kind"], one["stable"]) for one in listed] == [("disease-free", 0), ("endemic", 1)]
    (tmp_path / "s.toml").write_text('model = "sardar2022"\n[equilibria]\n')
    assert "endemic" in cli("run", "s.toml").stdout
    assert "Eigenvalues" in (tmp_path / "s.html").read_text()

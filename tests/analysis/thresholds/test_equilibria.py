import json

import numpy as np
import pytest
from pytest import approx

import fastepi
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


def test_series_become_a_family_of_curves(tmp_path):
    result = sweep(tmp_path, textbook.SIR, {"beta": [0.3, 0.6]}, {"y": "series(I)"}, 3, days=40)
    lines = result.plot("y").axes[0].lines
    assert [line.get_label() for line in lines] == ["0.3", "0.45", "0.6"]
    run = fastepi.simulate(textbook.SIR, 40, set={"beta": 0.45})
    assert lines[1].get_ydata() == approx(run.I.values, rel=1e-4)


def test_command_and_study(cli, tmp_path):
    listed = json.loads(cli("equilibria", "khajanchi2021", "--json").stdout)["equilibria"]
    assert [(one["kind"], one["stable"]) for one in listed] == [("disease-free", 0), ("endemic", 1)]
    (tmp_path / "s.toml").write_text('model = "sardar2022"\n[equilibria]\n')
    assert "endemic" in cli("run", "s.toml").stdout
    assert "Eigenvalues" in (tmp_path / "s.html").read_text()

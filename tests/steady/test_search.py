"""The equilibria of many members at once, and their stability."""

import numpy as np
import pytest

from fastepi import InputError, Study
from fastepi.expressions.graph import evaluate, sym
from fastepi.steady.routh import growing_modes
from support import textbook
from support.sweeps import sweep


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


def test_a_point_with_no_answer_is_marked(tmp_path):
    model = textbook.equations({"a": 1}, x="a - x**2")
    outputs = {"x_": "equilibrium(x)", "n": "stable_equilibria()"}
    result = sweep(tmp_path, model, {"a": {"values": [-1, 4]}}, outputs)
    np.testing.assert_allclose(result.dataset.x_, [np.nan, 2])
    assert "n is undecided at 1 of 2 points" in result.notes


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

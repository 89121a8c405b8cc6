"""Special points that lie close together are all found, whatever the range."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import fastepi
from support import textbook

# Ruan and Wang (2003). It has a Bogdanov-Takens point at p = 0.75.
RUAN_WANG = textbook.model(
    {"A": 6, "p": 0.735}, {"I": 1, "R": 0},
    "!> I: I**2 * (A - I - R) / (1 + p * I**2)", "I >: 2 * I", "> R: 4 * I", "R >: R",
)  # fmt: skip
AROUND_ONE = [(0.5, 1.5), (0, 130), (0.97, 1.002)]


def assert_points(result, *expected):
    found = [(point.kind, point.value) for point in result.points]
    assert found == [(kind, approx(value, rel=1e-9)) for kind, value in expected]


def doubts(result):
    return [note for note in result.notes if "eigenvalue" in note or "missing" in note]


def oscillator(real, frequency, x="x", y="y"):
    """The eigenvalues at the origin are real +- i frequency, and nothing else is at rest."""
    growth = f"({real} - {x}**2 - {y}**2)"
    return {x: f"{growth} * {x} - {frequency} * {y}", y: f"{growth} * {y} + {frequency} * {x}"}


@pytest.mark.parametrize("bounds", [(1, 20), (5, 10), (1, 7.2113)])
@pytest.mark.parametrize("p", [0.735, 0.7499, 0.75, 0.7501])
def test_fold_and_hopf_point_near_a_bogdanov_takens_point(p, bounds):
    def at_rest(i):
        return 2 * (1 + p * i**2) / i + 5 * i

    # The fold is the least A at rest, and the trace is 0 at I^2 = 1 / (1 + 3 p). Past p = 0.75
    # that is on the branch of saddles, and no Hopf point.
    hopf = [("hopf", at_rest((1 + 3 * p) ** -0.5))] if p < 0.75 else []
    result = fastepi.bifurcate(RUAN_WANG, {"A": bounds}, set={"p": p})
    assert_points(result, ("fold", 2 * math.sqrt(2 * (2 * p + 5))), *hopf)
    assert ["Bogdanov-Takens" in note for note in doubts(result)] == ([True] if p == 0.75 else [])


def test_stable_window_between_two_hopf_points_of_long_immunity():
    stages, waning = 40, 0.02
    rate = stages * waning

    def real_part(rank, b):
        """Of the Jacobian in I and the stages of R, with S = 1 less their sum."""
        jacobian = rate * (np.eye(stages + 1, k=-1) - np.eye(stages + 1))
        jacobian[0], jacobian[1, 0] = -(b - 1) / (1 + 1 / waning), 1
        values = np.linalg.eigvals(jacobian)
        slowest = values[np.abs(values - [0.16j, 0.25j][rank]).argmin()]
        return slowest.real

    model = textbook.model(
        {"b": 2}, {"S": 0.99, "I": 0.01, "R": {"value": 0, "stages": stages}},
        "!S > I: b * S * I", "I > R: I", f"R > S: {waning} * R",
    )  # fmt: skip
    result = fastepi.bifurcate(model, {"b": (0.5, 30)})
    assert [point.kind for point in result.points] == ["transcritical", *["hopf"] * 4]
    window = [brentq(lambda b, k=k: real_part(k, b), 2.9, 3.1) for k in (0, 1)]
    assert [point.value for point in result.points[2:4]] == approx(sorted(window), rel=1e-8)
    endemic = result.branches[1]
    inside = (endemic.values > 2.99) & (endemic.values < 3.05)
    assert endemic.stable[inside].any() and not doubts(result)


@pytest.mark.parametrize("bounds", AROUND_ONE)
@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        pytest.param(
            {"x": "p - 1 + 3e-4 * x - x**3"},
            [("fold", 1 - 2e-6), ("fold", 1 + 2e-6)],
            id="folds near a cusp",
        ),
        pytest.param(
            oscillator("1e-8 - (p - 1)**2", 1),
            [("hopf", 0.9999), ("hopf", 1.0001)],
            id="a pair crosses and returns",
        ),
        pytest.param(
            oscillator("(1e-6 - (p - 1)**2) * (p - 1) / (1 + p**3)", 1),
            [("hopf", 0.999), ("hopf", 1), ("hopf", 1.001)],
            id="a pair crosses three times",
        ),
        pytest.param(
            oscillator("1 - p", 1) | oscillator("p - 1.00001", 1.7, "u", "v") | {"z": "-1e-4 * z"},
            [("hopf", 1), ("hopf", 1.00001)],
            id="one pair returns as another leaves",
        ),
        pytest.param({"x": "y", "y": "x + (p - 1) * y"}, [], id="a neutral saddle"),
        pytest.param({"x": "(p - 1) * x - x**3"}, [("transcritical", 1)], id="a pitchfork"),
        pytest.param(
            {"x": "1e-6 * (p - 1) * x - 1e-3 * y", "y": "1e-3 * x", "z": "-0.1 * z"},
            [("hopf", 1)],
            id="a slow pair",
        ),
    ],
)
def test_normal_forms(rates, expected, bounds):
    result = fastepi.bifurcate(textbook.equations({"p": 0}, **rates), {"p": bounds})
    assert_points(result, *expected)
    assert not doubts(result)


@pytest.mark.parametrize("bounds", AROUND_ONE)
def test_points_close_to_a_threshold(bounds):
    def sis(incidence):
        flows = f"!S > I: {incidence}", "I > S: I"
        return fastepi.bifurcate(
            textbook.model({"p": 1}, {"S": 0.9, "I": 0.1}, *flows), {"p": bounds}
        )

    # At rest p (1 + k I) (1 - I) = 1, so the least p is 4 k / (1 + k)^2.
    backward = sis("p * S * I * (1 + 1.001 * I)")
    assert_points(backward, ("fold", 4 * 1.001 / 2.001**2), ("transcritical", 1))
    brief = sis("(1 + 1e-6) / (1 + (p - 1)**2) * S * I")
    assert_points(brief, ("transcritical", 0.999), ("transcritical", 1.001))


@pytest.mark.parametrize(
    "rates",
    [oscillator("-(p - 1)**2", 1), {"x": "p - 1 - x**3"}, {"x": "(floor(p) - 0.5) * (x - 1)"}],
    ids=["touch", "cusp", "jump"],
)
def test_what_no_point_explains_gets_a_note(rates):
    result = fastepi.bifurcate(textbook.equations({"p": 0}, **rates), {"p": (0.3, 2.6)})
    (note,) = doubts(result)
    assert not result.points and "meets the imaginary axis" in note
    assert float(note.partition("p = ")[2].partition(", where")[0]) == approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("rates", "criticalities"),
    [
        (oscillator("z", 1) | {"z": "p - 1 - z**2"}, ["degenerate"]),
        (oscillator("p - 1", 1) | oscillator("p - 1", 1, "u", "v"), ["degenerate"]),
        (
            oscillator("p - 1", 1) | oscillator("p - 1", 2, "u", "v"),
            ["degenerate", "supercritical"],
        ),
    ],
    ids=["at a fold", "twice the same pair", "twice the frequency"],
)
def test_hopf_point_without_a_lyapunov_coefficient(rates, criticalities):
    result = fastepi.bifurcate(textbook.equations({"p": 0}, **rates), {"p": (0.5, 1.5)})
    hopf = [point for point in result.points if point.kind == "hopf"]
    assert sorted(point.criticality for point in hopf) == criticalities
    assert [point.value for point in hopf] == approx([1] * len(hopf))


@pytest.mark.parametrize(
    "rate", ["max(0, {})", "max({}, 0)", "abs({})", "where(I > 0, {}, 0)", "min(1, max(0, {}))"]
)
@pytest.mark.parametrize(("k", "direction"), [(0, "forward"), (3, "backward")])
def test_threshold_on_a_tied_switch(rate, k, direction):
    model = textbook.model(
        {"beta": 0.3, "mu": 0.01, "k": k}, {"S": 0.9, "I": 0.1}, "> S: mu", "S >: mu * S",
        "!S > I: " + rate.format("beta * S * I * (1 + 10 * k * I)"), "I >: 0.1 * I",
    )  # fmt: skip
    result = fastepi.bifurcate(model, {"beta": (0.05, 0.15)})
    # At rest S = 1 - 10 I, so this is the model above with 10 I for I.
    fold = [("fold", 0.1 * 4 * k / (1 + k) ** 2)] if k else []
    assert_points(result, *fold, ("transcritical", 0.1))
    assert result.points[-1].direction == direction and not doubts(result)


@pytest.mark.parametrize("share", ["min(1, S)", "min(S, 1)"])
def test_direction_where_a_full_compartment_is_tied_with_its_cap(share):
    flows = f"!S > I: p * {share} * I * (1 + I / 2)", "I > S: I"
    model = textbook.model({"p": 1}, {"S": 0.5, "I": 0.5}, *flows)
    (point,) = fastepi.bifurcate(model, {"p": (0.5, 2)}).points
    # With S = 1 - I the rate is p I (1 - I / 2 - ...) - I. Taking the cap would turn the sign.
    assert (point.value, point.a, point.direction) == (approx(1), approx(-1), "forward")


@pytest.mark.parametrize("bounds", [(0, 1.2), (0.09, 0.51)])
def test_equal_strains_coexist_along_an_upright_branch(bounds):
    result = fastepi.bifurcate(textbook.TWO_STRAINS, {"b1": bounds})
    assert_points(result, *(("transcritical", value) for value in (0.1, 0.2, 0.2)))
    assert [point.direction for point in result.points] == ["forward", "degenerate", "degenerate"]


def test_a_tie_at_an_end_of_the_range_is_no_border():
    """Treatment of min(I, cap) switches off only where cap is 0, and R0 is 0.75 elsewhere."""
    flows = {
        "infection": {"from": "S", "to": "I", "rate": "1.5 * S * I", "infection": True},
        "recovery": {"from": "I", "to": "S", "rate": "I + min(I, cap)"},
    }
    model = fastepi.Model(parameters={"cap": 0.01}, states={"S": 0.99, "I": 0.01}, flows=flows)
    points = fastepi.bifurcate(model, vary={"cap": [0, 0.1]}).table
    assert points["kind"].tolist() == ["fold"]
    assert points["value"][0] == pytest.approx(1 / 24)  # the top of I / 2 - 3 I**2 / 2

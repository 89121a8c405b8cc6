import json
import math

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import fastepi
from fastepi import InputError, Model
from fastepi.expressions.graph import evaluate
from fastepi.expressions.parser import parse
from support import textbook

PAPERS = ["sardar2022", "pal2022", "khajanchi2021", "upadhyay2022", "srivastav2021"]


@pytest.mark.parametrize(
    ("model", "number", "infected"),
    [
        (textbook.SIR, 2.5, ["I"]),
        (textbook.SIRS, 2.5, ["I"]),
        (textbook.BALANCED, 0.7 * 0.5 / 0.1001, ["I"]),
        (textbook.ROSS_MACDONALD, math.sqrt(0.09 * 0.2 * 5 / 0.005), ["I", "V"]),
        (textbook.TWO_STRAINS, 3, ["I", "J"]),
        (textbook.SUPERINFECTION, 4, ["I", "J"]),
        (textbook.LOGISTIC_HOST, 5, ["I"]),
        (textbook.LEAKY_VACCINE, 3 * 0.06 / 0.51, ["I"]),
        (textbook.SQUARED_INCIDENCE, 0, ["I"]),
    ],
)
def test_textbook_numbers(model, number, infected):
    result = fastepi.r0(model)
    assert (result.value, result.infected) == (approx(number, rel=1e-10), infected)
    assert result.parts.value.sum() == approx(number)


@pytest.mark.parametrize(
    "model", [*PAPERS, textbook.SIRS, textbook.ROSS_MACDONALD, textbook.LOGISTIC_HOST]
)
def test_elasticities_match_differences(model):
    model = fastepi.load_model(model)
    result = fastepi.r0(model)
    linked = {"mu", "Pi", "N", "N_init", "life_expectancy", *list(model.parameters)[:4]}
    for name in sorted(linked & model.parameters.keys()):
        value = model.parameters[name]
        low, high = (fastepi.r0(model, set={name: value * f}).value for f in (1 - 1e-4, 1 + 1e-4))
        assert result.elasticities[name] == approx((high - low) / 2e-4 / result.value, abs=1e-7)


@pytest.mark.parametrize("model", [*PAPERS, textbook.ROSS_MACDONALD, textbook.TWO_STRAINS])
def test_formula_holds_at_other_values(model):
    model = fastepi.load_model(model)
    result, rng = fastepi.r0(model), np.random.default_rng(1)
    other = {name: value * rng.uniform(0.6, 1) for name, value in model.parameters.items()}
    (value,) = evaluate([parse(result.formula)], other)
    assert value == approx(fastepi.r0(model, set=other).value, rel=1e-9)
    assert "\\frac" in result.latex


def test_sardar_parts_and_disease_free_state():
    result, p = fastepi.r0("sardar2022"), fastepi.load_model("sardar2022").parameters
    mu, omega, onset = p["mu"], p["omega"], p["sigma"] * p["beta"] / (p["mu"] + p["sigma"])
    silent = onset * p["chi"] * p["rho"] / (mu + p["gamma1"])
    sick = onset * (1 - p["chi"]) / (mu + p["gamma2"] + p["tau"])
    out = (mu + omega) / (mu + omega + (1 - p["theta"]) * p["l"])
    assert list(result.parts.value) == approx(
        [out * silent, out * sick, (1 - out) * silent, (1 - out) * sick], rel=1e-9
    )
    assert result.state["S_L"] == approx(p["N"] * p["l"] / (mu + omega + p["l"]))
    later = fastepi.r0("sardar2022", set={"lockdown_end": 50}, time=60)
    assert later.state["S_L"] == 0 and "t = 60" in later.notes[0]


def test_upadhyay_at_the_stated_state():
    assert fastepi.r0("upadhyay2022").value == approx(4.909e-4, rel=1e-4)
    stated = fastepi.r0("upadhyay2022", at={"S": "Lambda / mu"})
    assert stated.value == approx(1.316600, abs=1e-6)
    assert stated.critical("sigma") == approx(0.135932, abs=1e-6)
    assert stated.elasticities["rho"] == approx(-0.512146, abs=1e-6)


def test_nearest_point_is_where_the_offset_is_normal_to_the_curve():
    result = fastepi.r0("upadhyay2022", preset="fig3_point", set={"q": 0.4}, at={"S": 1})

    def curve(rho):
        return 0.05 / (rho + 3.914e-5 + 0.1) - 0.00103914

    rho = brentq(lambda x: x - 0.1 - (curve(x) - 0.2) * 0.05 / (x + 0.10003914) ** 2, 0, 1)
    assert result.nearest(["rho", "sigma"]) == approx({"rho": rho, "sigma": curve(rho)}, rel=1e-6)
    even = fastepi.r0(textbook.SIR).nearest(["beta", "gamma"], relative=True)
    x = 3.5 / 7.25  # the foot of the perpendicular from (1, 1) to y = 2.5 x
    assert even == approx({"beta": 0.5 * x, "gamma": 0.2 * 2.5 * x}, rel=1e-6)


def test_critical_values():
    assert fastepi.r0("pal2022", preset="fig3_below").critical("beta1") == approx(
        0.2345257, abs=1e-7
    )
    assert math.isnan(fastepi.r0("pal2022").critical("beta1"))
    assert fastepi.r0(textbook.BALANCED).critical("p") == approx(1 - 0.1001 / 0.5)
    assert fastepi.r0(textbook.SIRS).critical("N") == approx(400)


def test_effective_number():
    run = fastepi.simulate(textbook.SIR, 80)
    assert fastepi.r0(textbook.SIR).effective(80).values == approx(2.5 * run.S.values / 1000)
    capped = fastepi.r0("srivastav2021", preset="bistable_fast").effective(6000)
    assert capped[0] > 1.5 and capped[6000] == approx(1, abs=1e-6)


def test_stratified_number_is_the_dominant_eigenvalue():
    rng, size = np.random.default_rng(0), 64
    contact, people = rng.uniform(0, 1, (size, size)), rng.uniform(1e3, 1e5, size)
    gamma = rng.uniform(0.1, 0.3, size)
    flows = {}
    for i in range(size):
        force = " + ".join(f"{contact[i, j] / people[j]:.17g} * I{j}" for j in range(size))
        flows[f"a{i}"] = {"from": f"S{i}", "to": f"E{i}", "rate": f"b * S{i} * ({force})"}
        flows[f"a{i}"]["infection"] = True
        flows[f"b{i}"] = {"from": f"E{i}", "to": f"I{i}", "rate": f"0.2 * E{i}"}
        flows[f"c{i}"] = {"from": f"I{i}", "to": f"R{i}", "rate": f"{gamma[i]:.17g} * I{i}"}
    states = {
        f"{kind}{i}": start
        for i in range(size)
        for kind, start in zip("SEIR", (people[i] - 1, 0, 1, 0), strict=True)
    }
    result = fastepi.r0(Model(parameters={"b": 0.01}, states=states, flows=flows))
    matrix = 0.01 * people[:, None] * contact / people / gamma
    assert result.value == approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-10)
    assert result.formula is None and result.elasticities == approx({"b": 1})


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (textbook.BRUSSELATOR, {}, "needs its infected states"),
        (textbook.SIR.with_infections([]), {}, "infection = true"),
        ("pal2022", {"set": {"Lambda": 1}}, "no disease-free state, because I_u gains 1"),
        ("pal2022", {"at": {"SS": 1}}, "did you mean 'S'"),
        ("pal2022", {"at": {"S": "R"}}, "changes over time"),
        ("pal2022", {"at": {"E": 1}}, "'E' is infected"),
        (textbook.SIR, {"set": {"gamma": 0}}, "way out"),
        (
            textbook.model({}, {"S": 1, "I": 1}, "!S > I: S * I", "I >: I", "> S: 1"),
            {},
            "never comes",
        ),
        (textbook.model({}, {"S": 1, "I": 1}, "!S > I: S * (I + 1)", "I >: I"), {}, "disease-free"),
    ],
)
def test_messages(model, keys, message):
    with pytest.raises(InputError, match=message):
        fastepi.r0(model, **keys)


def test_command_and_study(cli, tmp_path):
    answer = json.loads(cli("r0", "khajanchi2021", "--critical", "beta_s", "--json").stdout)
    assert answer["R0"] == approx(1.6786, abs=1e-4) and answer["elasticities"]["beta_s"] == approx(
        1
    )
    assert answer["critical"]["beta_s"] == approx(0.52366, abs=1e-5)
    one_route = json.loads(cli("r0", "sardar2022", "--infection", "infection", "--json").stdout)
    assert {part["flow"] for part in one_route["parts"]} == {"infection"}
    assert cli("r0", "sardar2022", "--infection", "nothing").returncode == 2
    (tmp_path / "s.toml").write_text(
        'model = "upadhyay2022"\ndays = 30\n[r0]\nat = { S = "Lambda / mu" }\n'
        'critical = ["sigma"]\nnearest = ["rho", "sigma"]\n'
    )
    answer = json.loads(cli("run", "s.toml", "--json").stdout)
    assert answer["effective"][0] == approx(answer["R0"], rel=1e-5) and len(answer["nearest"]) == 2
    assert "Elasticities" in (tmp_path / "s.html").read_text()

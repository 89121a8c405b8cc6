import json
import sys

import numpy as np
import pytest
import roadrunner

import fastepi
from fastepi.api.front import inner
from fastepi.expressions.graph import evaluate, sym

BIOMODELS = {
    "0949_Chitnis2008": 2000, "0955_Giordano2020": 350, "0956_Bertozzi2020": 200,
    "0957_Roda2020": 100, "0963_Weitz2020": 250, "0977_Sarkar2020": 300, "0981_Wan2020": 100,
}  # fmt: skip


@pytest.mark.filterwarnings("ignore:.*Peak_Time is left out")
@pytest.mark.parametrize("name", BIOMODELS)
def test_biomodels_match_roadrunner(name, shared, agree):
    path = shared / f"data/sbml/BIOMD000000{name}.xml"
    agree(path, days=BIOMODELS[name], within=1e-5, method="auto")  # as users run them


AMOUNT = {"initialAmount": 30, "hasOnlySubstanceUnits": True}
MODELS = {
    "compartments": {
        "compartments": {"town": 2.5, "ward": 0.2},
        "species": {
            "I": {"initialAmount": 20},
            "H": {"initialConcentration": 3, "compartment": "ward"},
            "A": AMOUNT,
            "B": {"initialConcentration": 4, "hasOnlySubstanceUnits": True},
            "edge": {"initialAmount": 5, "boundaryCondition": True},
            "fixed": {"initialConcentration": 2, "boundaryCondition": True, "constant": True},
        },
        "reactions": {
            "admission": (
                {"I": 2, "edge": 1},
                {"H": 1.5, "I": 1},
                "gamma * I * edge",
                {"gamma": 0.01},
            ),
            "other": ("A fixed", "B", "0.01 * A * fixed + 0.001 * admission"),
        },
    },
    "size from a parameter": {
        "parameters": {"area": 3},
        "compartments": {"ward": 2},
        "initial": {"town": "2 * area"},
        "species": {"I": {"initialAmount": 20}, "H": {"initialAmount": 1, "compartment": "ward"}},
        "reactions": {"admission": ("I", "H", "0.1 * I")},
    },
    "growing compartment": {
        "rates": {"town": "0.02 * town"},
        "species": {"A": AMOUNT, "edge": {"initialConcentration": 5, "boundaryCondition": True}},
        "events": [{"when": "time >= 5.5", "set": {"I": "I + 7"}}],
    },
    "compartment by rule": {"rules": {"town": "2 + sin(time / 5)"}, "initial": {"I": "5 * gamma"}},
    "compartment by event": {"events": [{"when": "time >= 5.5", "set": {"town": "3"}}]},
    "conversion factors": {
        "parameters": {"all": 1.5, "own": 0.5},
        "species": {"R": {"initialConcentration": 0, "conversionFactor": "own"}},
        "edit": lambda model: model.setConversionFactor("all"),
    },
    "stoichiometry by id": {
        "reactions": {"recovery": ("I", {"R": "share"}, "gamma * I")},
        "initial": {"share": "2 * beta"},
    },
    "stoichiometryMath": {
        "level": (2, 4),
        "reactions": {"recovery": ("I", {"R": "1 - gamma"}, "k * I", {"k": 0.2})},
    },
    "rules and functions": {
        "level": (2, 1),
        "functions": {"half": "lambda(x, x / 2)", "mix": "lambda(S, x, half(x) / (1 + S))"},
        "species": {"N": 0, "C": {"initialConcentration": 1, "boundaryCondition": True}},
        "parameters": {"memory": 0},
        "rules": {"N": "S + I", "beta": "piecewise(0.5, time < 9, mix(memory, 1))"},
        "rates": {"C": "infection", "memory": "I / N - 0.1 * memory"},
    },
    "initial assignments": {
        "parameters": {"start": None, "N": None, "seeds": 4, "ramp": None},
        "rules": {"ramp": "1 + time"},
        "initial": {"S": "1000 - start", "start": "I", "I": "seeds * ramp", "N": "S + I"},
        "reactions": {"infection": ("S", "I", "beta * S * I / N")},
    },
    "negative species": {"reactions": {"removal": ("R", "", "5")}},
}


@pytest.mark.parametrize("name", MODELS)
def test_matches_roadrunner(name, sbml, agree):
    agree(sbml(**MODELS[name]))


FORMULAS = [
    *(f"{f}{h}(x)" for f in ("sin", "cos", "tan", "cot", "sec", "csc") for h in ("", "h")),
    *(f"arc{f}(x)" for f in ("sin", "cos", "tan", "sinh", "tanh", "csch")),
    *(f"arc{f}(1 / x)" for f in ("sec", "csc", "coth", "tan")),
    "exp(x)", "abs(x)", "floor(x)", "ceil(x)",
    "arccosh(1 + x^2)", "arcsech(x^2)", "arccot(x^2)", "arctan(1e6 * x)", "ln(x^2)", "log10(x^2)",
    "log(3, x^2)", "sqrt(x^2)", "root(3, x^2)", "factorial(5) * x", "pi * exponentiale * x",
    "avogadro * x", "min(x, 0.1, 3)", "max(x, 0.1, -3)", "quotient(10 * x, 2)", "rem(10 * x, 2)",
    "plus()", "times()", "plus(x)", "-x^2", "(-x)^2", "1.25e-3 * x", "2 - (x - 1)", "2 / (x / 3)",
    "piecewise(1, x > 0, 2, x > -1, 3)", "piecewise(1, x < 5)", "piecewise(1, x < INF, 0)",
    *(f"piecewise(1, {c}, 0)" for c in [
        "xor(x > 0, x > -1, true)", "implies(x > 0, x > 1)", "and(x > 0, x < 1, !false)",
        "or(x > 1, x == 0.3)", "x != 0.3", "lt(0, x, 1)", "geq(1, x, 0)",
    ]),
]  # fmt: skip


@pytest.mark.parametrize("x", [0.3, -0.95])
def test_mathml(x, sbml):
    rules = {f"y{i}": formula for i, formula in enumerate(FORMULAS)}
    path = sbml(parameters={"x": x, **dict.fromkeys(rules)}, rules=rules)
    ours, theirs = fastepi.load_model(path).parameters, roadrunner.RoadRunner(str(path))
    for name, formula in rules.items():
        assert ours[name] == pytest.approx(theirs[name], rel=1e-12), formula


def test_rate_of(sbml):
    model = fastepi.load_model(sbml(parameters={"growth": 0}, rules={"growth": "rateOf(I)"}))
    [growth] = evaluate(inner(model).expand(sym("growth")), inner(model).inputs)
    assert growth == pytest.approx(0.4 * 990 * 10 / 1000 - 0.1 * 10)


def test_long_and_deep_formulas(sbml):
    steps = ", ".join(f"{day}, gamma < {day}" for day in range(-120, 5))
    rules = {"deep": f"piecewise({steps}, 0)", "long": " + ".join(["gamma"] * 1200)}
    model = fastepi.load_model(sbml(parameters=dict.fromkeys(rules), rules=rules))
    assert model.parameters["deep"] == 1
    assert model.parameters["long"] == pytest.approx(120)


def test_ids_that_the_language_uses(sbml):
    path = sbml(
        parameters={"t_": 1, "x1": 2, "x2": 3, "x3": 4, "x4": 5, "y": None},
        rules={"y": "t_ + x1 * x2 + x3 * x4"},
    )
    text = path.read_text()
    for old, new in {"x1": "t", "x2": "and", "x3": "time", "x4": "exp"}.items():
        text = text.replace(old, new)
    path.write_text(text)
    values = fastepi.load_model(path).parameters
    assert values | {"t_": 1, "t__2": 2, "and_": 3, "time_": 4, "exp": 5, "y": 27} == values


def test_set_reaches_what_is_computed_from_it(sbml):
    model = fastepi.load_model(sbml(**MODELS["initial assignments"]), set={"I": 25})
    assert model.states["S"] == 975


def test_only_states_that_can_fall_below_zero_are_signed(sbml):
    states = inner(fastepi.load_model(sbml(**MODELS["negative species"]))).structure.states
    assert [name for name, state in states.items() if state.signed] == ["R"]


def test_the_model_is_rebuilt_without_its_file(sbml):
    model = fastepi.load_model(sbml(**MODELS["growing compartment"]))
    rebuilt = fastepi.Model(**json.loads(json.dumps(inner(model).document, allow_nan=False)))
    assert inner(rebuilt).derivatives == inner(model).derivatives


@pytest.mark.parametrize(
    ("declared", "encoding"),
    [("UTF-8", "utf-8-sig"), ("UTF-16", "utf-16"), ("ISO-8859-1", "latin-1")],
)
def test_encodings(declared, encoding, sbml):
    path = sbml(edit=lambda model: model.setName("Côte"))
    text = path.read_text().replace("UTF-8", declared).replace("\n", "\r\n")
    path.with_suffix(".txt").write_bytes(text.encode(encoding))
    assert fastepi.load_model(path.with_suffix(".txt")).about == "Côte"


def test_simulate_prints_every_species(sbml, cli):
    done = cli("simulate", sbml(**MODELS["rules and functions"]), "--days", 3)
    header, *rows = (line.split(",") for line in done.stdout.splitlines())
    assert header == ["time", "S", "I", "R", "N", "C", "memory"]
    table = np.array(rows, float)
    np.testing.assert_allclose(table[:, 4], table[:, 1] + table[:, 2])


def test_a_study_marks_infections_and_its_store_needs_no_file(sbml, cli, tmp_path, monkeypatch):
    path = sbml(events=[{"when": "time > 5", "set": {"beta": "beta / 2"}}])
    (tmp_path / "study.toml").write_text(
        f"""
        model = "{path.name}"
        infections = ["infection"]
        days = 10
        vary = {{ beta = [0.2, 0.6] }}
        design = {{ kind = "lhs", n = 16 }}
        outputs = {{ R0 = "r0()", late = "final(beta_now)" }}
        """
    )
    done = cli("run", "study.toml", "-o", "out.zarr", "--no-report", "--workers", 1)
    assert done.returncode == 0, done.stderr
    path.unlink()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    store = fastepi.open_store("out.zarr")
    assert store.study.model.flows == ["infection", "recovery"]
    np.testing.assert_allclose(store.dataset["R0"], store.dataset["beta"] / 0.1)
    np.testing.assert_allclose(store.dataset["late"], store.dataset["beta"] / 2)

import csv

import numpy as np
import pytest

import fastepi
from fastepi import limits
from fastepi.errors import InputError
from fastepi.model.loading import built_in_names

SIR = """
[parameters]
beta = { value = 0.5, range = [0.1, 1] }
gamma = 0.2
[states]
S = "1000 - I"
I = 1
[let]
N = "S + I"
[flows]
infection = { from = "S", to = "I", rate = "beta * S * I / N" }
recovery = { from = "I", rate = "gamma * I" }
[presets.fast]
beta = 0.9
"""


def assert_one_message(done, *parts):
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1), done.stderr
    for part in parts:
        assert part in done.stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[paramters]", "unknown key 'paramters'; did you mean 'parameters'?"),
        (
            'rate = "gamma',
            'rat = "gamma',
            "[flows] recovery.rat: unknown key 'rat'; did you mean 'rate'?",
        ),
        ("value = 0.5", "valeu = 0.5", "did you mean 'value'?"),
        (
            "gamma * I",
            "gama * I",
            "[flows] recovery.rate: unknown name 'gama'; did you mean 'gamma'?",
        ),
        ('to = "I"', 'to = "i"', "[flows] infection.to: unknown state 'i'; did you mean 'I'?"),
        (
            "beta = 0.9",
            "bta = 0.9",
            "[presets] fast.bta: unknown parameter or state 'bta'; did you mean 'beta'?",
        ),
        ('"S + I"', '"M + I"\nM = "N"', "these definitions form a cycle: "),
        ("I = 1", 'I = "S"', "cycle"),
        ("[0.1, 1]", "[1, 0.1]", "[parameters] beta.range: the bounds [1, 0.1] are reversed"),
        ("gamma * I", "__import__('os').getcwd()", "unknown function '__import__'"),
        ("gamma * I", "gamma.real * I", "this is arithmetic, not Python"),
        ("gamma * I", "[x for x in I]", "this is arithmetic, not Python"),
        ("gamma * I", "lambda: I", "this is arithmetic, not Python"),
        ("gamma = 0.2", 'gamma = "0.2 * t"', "cannot depend on 't'"),
        ("gamma = 0.2", 'gamma = "1 / N"', "cannot depend on 'S'"),
        ("gamma = 0.2", 'gamma = "1 / 0"', "comes to inf"),
        ("gamma = 0.2", "gamma = nan", "not a finite number"),
        ("gamma = 0.2", "gamma = true", "[parameters] gamma: expected a number"),
        ("gamma = 0.2", "gamma = 0.2\nt = 1", "'t' is part of the expression language"),
        ("gamma = 0.2", "gamma = 0.2\nN = 1", "already defined in [parameters]"),
        ("gamma = 0.2", "gamma = 1/5", "line 4, column 10: not valid TOML"),
        ("I = 1", "I = \u201c1\u201d", "retype its left double quotation mark"),
        ("I = 1", "I = -1", "signed = true"),
        ("I = 1", "I = { value = 1, stages = 5000 }", "4,096 states"),
        ('from = "I", ', "", "needs 'from', 'to' or both"),
        ("[let]", '[equations]\nI = "1"\n[let]', "use one or the other"),
        (
            "[let]",
            '[events]\nx = { at = "I", set = { I = 1 } }\n[let]',
            "time cannot depend on 'I'",
        ),
        ("[let]", "[events]\nx = { at = 1, set = { beta = 1 } }\n[let]", "unknown state 'beta'"),
        ("[parameters]", 'show = ["NN"]\n[parameters]', "did you mean 'N'?"),
    ],
)
def test_a_faulty_model_gets_one_message(cli, tmp_path, old, new, message):
    (tmp_path / "m.toml").write_text(SIR.replace(old, new))
    assert_one_message(cli("simulate", "m.toml", "--days", 1), "error: m.toml: ", message)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "betta=1"], "--set: unknown parameter or state 'betta'; did you mean 'beta'?"),
        (["--set", "N=1"], "'N' is defined in [let]"),
        (["--set", "beta=[1, 2]"], "expected a number"),
        (["--preset", "fats"], "did you mean 'fast'?"),
        (["--days", 0], "days must be a whole number from 1"),
    ],
)
def test_a_faulty_option_gets_one_message(cli, tmp_path, arguments, message):
    (tmp_path / "m.toml").write_text(SIR)
    assert_one_message(cli("simulate", "m.toml", "--days", 1, *arguments), message)


@pytest.mark.parametrize(
    ("vary", "output", "message"),
    [
        ("beta = [1, 0]", "final(I)", "[vary] beta: the bounds [1, 0] are reversed"),
        (
            "beta = { loguniform = [0, 1] }",
            "final(I)",
            "[vary] beta: a log-uniform range must start above 0",
        ),
        ("beta = { loguniforn = [1, 2] }", "final(I)", "did you mean 'loguniform'?"),
        ("bet = [0, 1]", "final(I)", "did you mean 'beta'?"),
        (
            "beta = [0, 1]",
            "total(infecton)",
            "[outputs] y: unknown name 'infecton'; did you mean 'infection'?",
        ),
        ("beta = [0, 1]", "peek(I)", "did you mean 'peak'?"),
        ("beta = [0, 1]", "I", "'I' changes over time"),
        ("beta = [0, 1]", "y + 1", "cycle: y -> y"),
        ("beta = [0, 1]", "at(I, 11)", "the run covers days 0 to 10"),
        ("beta = [0, 1]", "peak(total(I))", "cannot stand inside another"),
        ("beta = [0, 1]", "waves(I, skp=2)", "did you mean 'skip'?"),
    ],
)
def test_a_faulty_study_gets_one_message(cli, tmp_path, vary, output, message):
    study = f'model = "sir"\ndays = 10\n[vary]\n{vary}\n[design]\nkind = "lhs"\nn = 4\n'
    (tmp_path / "s.toml").write_text(f'{study}[outputs]\ny = "{output}"\n')
    assert_one_message(cli("run", "s.toml"), "error: s.toml: ", message)


def test_an_oversized_file_is_refused(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    (tmp_path / "m.toml").write_text(SIR)
    assert_one_message(cli("simulate", "m.toml", "--days", 1), "m.toml: is over the limit")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_ordinary_names_are_the_modellers(cli, tmp_path, encoding):
    text = """
        show = ["I", "N", "Ω"]
        [parameters]
        lambda = 0.1
        β = { value = 2, about = "β = x[1] = 2" }
        gamma = "lambda * β"
        R0 = 3
        pi = 1
        exp = 1
        sum = 1
        [states]
        E = "R0"
        I = 0
        Ω = 1
        [let]
        N = "E + I"
        [flows]
        if = { from = "E", to = "I", rate = "gamma * E * pi * exp * sum * exp(0)" }
    """
    (tmp_path / "m.toml").write_text(text, encoding=encoding)
    done = cli("simulate", "m.toml", "--days", 5, "--set", "β=4")
    *_, last = csv.DictReader(done.stdout.splitlines())
    assert list(last) == ["time", "I", "N", "Ω"]
    assert [float(x) for x in last.values()] == pytest.approx([5, 3 - 3 * np.exp(-2), 3, 1])


def test_values_follow_what_they_are_defined_by(tmp_path):
    (tmp_path / "m.toml").write_text(SIR)
    model = fastepi.load_model(tmp_path / "m.toml")
    changed = model.with_values({"I": 5, "gamma": "beta / 3"}, preset="fast")
    assert changed.states == {"S": 995, "I": 5}
    assert changed.parameters == {"beta": 0.9, "gamma": 0.3}
    assert changed.with_values({"beta": 0.75}).parameters["gamma"] == 0.25
    assert model.parameters == {"beta": 0.5, "gamma": 0.2}
    with pytest.raises(InputError, match="starts at -1000"):
        model.with_values({"I": 2000})


def test_events_apply_at_once_and_in_order():
    model = fastepi.Model(
        parameters={"day": 2.5},
        states={"A": 8, "B": 1},
        flows={"decay": {"from": "A", "rate": "0.1 * A"}},
        events={
            "swap": {"at": "day", "set": {"A": "B", "B": "A"}},
            "double": {"at": ["day", 9], "set": {"B": "2 * B"}},
        },
    )
    days = np.array([2.5, 4.0])
    end = fastepi.simulate(model, 10, set={"day": days}).sel(time=10)
    np.testing.assert_allclose(end.A, np.exp(-0.1 * (10 - days)), rtol=1e-8)
    np.testing.assert_allclose(end.B, 32 * np.exp(-0.1 * days), rtol=1e-8)


def test_stoichiometry_equations_and_signed_states():
    model = fastepi.Model(
        states={"A": 1, "B": 0, "x": {"value": -1, "signed": True}},
        flows={"pair": {"changes": {"A": -2, "B": 1}, "rate": "A^2"}},
        equations={"x": "cos(t)"},
    )
    run = fastepi.simulate(model, 4)
    np.testing.assert_allclose(run.A, 1 / (1 + 2 * run.time), rtol=1e-8)
    np.testing.assert_allclose(run.B, (1 - run.A) / 2, atol=1e-12)
    np.testing.assert_allclose(run.x, np.sin(run.time) - 1, atol=1e-8)


@pytest.mark.parametrize("name", built_in_names())
def test_every_built_in_model_loads_with_each_preset(name):
    model = fastepi.load_model(name)
    assert model.name == name and model.about and model.ranges
    for preset in model.presets:
        assert model.with_values(preset=preset).states.keys() == model.states.keys()


def test_seirs_settles_at_its_endemic_equilibrium():
    end = fastepi.simulate("seirs", 6000).sel(time=6000)
    infectious = 1e6 * (1 - 0.2) / (1 + 0.1 / 0.2 + 0.1 / 0.005)
    assert [end.S, end.I] == pytest.approx([2e5, infectious], rel=1e-6)


def test_no_break_spaces_count_as_spaces_outside_text(tmp_path):
    pasted = 'about = "a b"' + SIR.replace("gamma", "\u03b3")
    (tmp_path / "m.toml").write_text(pasted.replace(" ", "\xa0"), encoding="utf-8")
    model = fastepi.load_model(tmp_path / "m.toml")
    assert (model.about, model.states) == ("a\xa0b", {"S": 999, "I": 1})

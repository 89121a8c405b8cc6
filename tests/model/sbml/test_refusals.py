import sys

import libsbml
import pytest

import fastepi


def event(when, **options):
    return {"events": [{"when": when, "set": {"beta": "0.1"}, **options}]}


def formula(math):
    return {"rules": {"beta": math}}


REFUSED = {
    "trigger depends on 'I'": event("I > 100"),
    "trigger depends on 'beta'": event("time > 10 * beta"),
    "delay depends on 'S'": event("time > 1", delay="S"),
    "delay is negative": event("time > 1", delay="-gamma"),
    "priority depends on the time": event("time > 1", rank="time"),
    "periodic": event("sin(time) > 0"),
    "persistent": event("time > 1 && time < 2", delay=5, persistent=False),
    r"delay\(\) is not supported": formula("delay(I, 2)"),
    "factorial": formula("factorial(I)"),
    "unknown id 'gama'; did you mean 'gamma'": formula("gama"),
    "unknown function 'f'": formula("f(1)"),
    "calls itself": formula("f(1)") | {"functions": {"f": "lambda(x, f(x))"}},
    "cycle": {"rules": {"beta": "gamma", "gamma": "beta"}},
    "parameter 'beta': it has no value": {"parameters": {"beta": None}},
    "must be a boundary species": {"rates": {"S": "1"}},
    "algebraic rules": {
        "edit": lambda m: m.createAlgebraicRule().setMath(libsbml.parseL3Formula("S - 1"))
    },
    "constraints": {"edit": lambda m: m.createConstraint().setMath(libsbml.parseL3Formula("true"))},
    "fast reactions": {"level": (3, 1), "edit": lambda m: m.getReaction(0).setFast(True)},
    "without a kinetic law": {"edit": lambda m: m.getReaction(0).unsetKineticLaw()},
    "used twice": {"parameters": {"S": 1}},
}  # fmt: skip


@pytest.mark.parametrize("cause", REFUSED)
def test_refused_by_name_and_place(cause, sbml):
    path = sbml(**REFUSED[cause])
    with pytest.raises(fastepi.InputError, match=cause) as caught:
        fastepi.load_model(path)
    assert caught.value.file == str(path)
    assert caught.value.place.startswith("line ")


COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
DAMAGE = {
    "package 'comp'": lambda text: text.replace("<sbml ", f"<sbml {COMP} "),
    "not valid XML": lambda text: text[:-40],
    "not SBML": lambda text: "<html/>",
    "not valid SBML": lambda text: text.replace('value="0.4"', 'value="high"'),
    "nested": lambda text: text.replace("<model>", "<model>" + "<a>" * 9000 + "</a>" * 9000),
    "cannot be decoded": lambda text: text.replace("UTF-8", "no-such"),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_bad_files(cause, sbml, cli):
    path = sbml()
    path.write_text(DAMAGE[cause](path.read_text()))
    done = cli("simulate", path, "--days", 1)
    assert done.returncode == 2
    assert cause in done.stderr
    assert str(path) in done.stderr


def test_entities_are_never_loaded(sbml, tmp_path):
    path, other = sbml(), tmp_path / "other.txt"
    other.write_text("words")
    doctype = f'<!DOCTYPE sbml [<!ENTITY x SYSTEM "{other.as_uri()}">]><sbml '
    path.write_text(path.read_text().replace("<sbml ", doctype))
    with pytest.raises(fastepi.InputError, match="DOCTYPE"):
        fastepi.load_model(path)


def test_without_libsbml(sbml, cli, monkeypatch):
    path = sbml()
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert "pip install python-libsbml" in cli("simulate", path, "--days", 1).stderr
    assert cli("sbml", "sardar2022").returncode == 0

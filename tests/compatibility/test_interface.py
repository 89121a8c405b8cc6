"""Every name, argument, attribute, JSON key and flag of the first release is still there.

The lists are in `release/`; `make_samples.py` says how they were made. Additions pass.
"""

import inspect
import pkgutil
import re

import pytest

import fastepi
from compatibility import surface
from compatibility.comparing import assert_all_kept, saved_lists

NAMES = saved_lists("names")
SIGNATURES = (surface.RELEASE / "signatures.txt").read_text("utf-8").splitlines()


def test_public_names():
    assert_all_kept(NAMES["fastepi"], fastepi.__all__)
    assert [name for name in fastepi.__all__ if not hasattr(fastepi, name)] == []


def test_no_module_hides_a_public_name():
    """Importing a module `fastepi.fit` would put it in the place of the function."""
    modules = {module.name for module in pkgutil.iter_modules(fastepi.__path__)}
    assert not modules & set(fastepi.__all__)


def test_errors_keep_their_bases():
    assert issubclass(fastepi.InputError, fastepi.FastepiError)
    assert issubclass(fastepi.InputError, ValueError)
    assert issubclass(fastepi.FastepiError, Exception)
    assert issubclass(fastepi.FastepiWarning, UserWarning)


@pytest.mark.parametrize("name", [name for name in NAMES if name != "fastepi"])
def test_attributes(runs, name):
    assert_all_kept(NAMES[name], surface.attributes(runs.objects[name]))


@pytest.mark.parametrize("line", SIGNATURES, ids=lambda line: line.partition("(")[0])
def test_arguments(runs, line):
    """Keywords that are taken through `**` are tried in test_files.py."""
    owner, name, arguments = re.fullmatch(r"(\w+)\.(\w+)\((.*)\)", line).groups()
    then = inspect.signature(eval(f"lambda {arguments}: None")).parameters
    function = getattr(fastepi if owner == "fastepi" else runs.objects[owner], name)
    now = inspect.signature(function).parameters
    for place, old in enumerate(then.values()):
        if old.kind is old.VAR_KEYWORD:
            continue
        new = now[old.name]
        assert new.kind in (old.kind, old.POSITIONAL_OR_KEYWORD), old.name
        assert old.kind is old.KEYWORD_ONLY or list(now).index(old.name) == place, old.name
        assert old.default is old.empty or new.default == old.default, old.name
    for new in now.values():
        optional = new.default is not new.empty or new.kind in (new.VAR_KEYWORD, new.VAR_POSITIONAL)
        assert new.name in then or optional, f"{new.name} is new and required"


@pytest.mark.parametrize("name", saved_lists("flags"))
def test_commands_and_flags(name):
    now = surface.flags() if name == "fastepi" else surface.flags(name)
    assert_all_kept(saved_lists("flags")[name], now)


@pytest.mark.parametrize("name", saved_lists("command_keys"))
def test_json_keys_of_commands(runs, name):
    assert_all_kept(saved_lists("command_keys")[name], surface.json_keys(runs.command_json(name)))


@pytest.mark.parametrize("name", saved_lists("result_keys"))
def test_json_keys_of_results(runs, name):
    now = surface.json_keys(runs.objects[name].to_json())
    assert_all_kept(saved_lists("result_keys")[name], now)


@pytest.mark.parametrize("name", saved_lists("figures"))
def test_figures(runs, name):
    for figure in saved_lists("figures")[name]:
        assert runs.objects[name].plot(figure).axes, figure

"""The shape of the source: what `lint-imports` cannot see."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import pytest

from fastepi.study.designs.catalogue import DESIGNS

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(top).with_suffix("").parts).removesuffix(".__init__"): path
    for top, package in ((ROOT, "fastepi"), (ROOT / "kernels", "fastepi_kernels"))
    for path in sorted((top / package).rglob("*.py"))
}
TREES = {module: ast.parse(path.read_text("utf-8")) for module, path in FILES.items()}


def nodes(module, *kinds):
    return [node for node in ast.walk(TREES[module]) if isinstance(node, kinds)]


def imports(module):
    """Each (module, name) imported anywhere in it: in functions and for type checking too."""
    package = module.split(".") if FILES[module].stem == "__init__" else module.split(".")[:-1]
    for node in nodes(module, ast.Import):
        yield from ((alias.name, "") for alias in node.names)
    for node in nodes(module, ast.ImportFrom):
        parts = package[: len(package) - node.level + 1] if node.level else []
        source = ".".join(filter(None, [*parts, node.module]))
        for alias in node.names:
            submodule = f"{source}.{alias.name}"
            yield (submodule, "") if submodule in FILES else (source, alias.name)


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_no_import_cycle():
    graph = {module: {s for s, _ in imports(module) if s in FILES} for module in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def test_only_the_two_entry_points_import_by_a_string():
    by_string = ("import_module", "__import__")
    found = {
        module
        for module in FILES
        for node in nodes(module, ast.Name, ast.Attribute)
        if getattr(node, "id", getattr(node, "attr", "")) in by_string
    }
    assert found == {"fastepi", "fastepi.cli"}


def test_an_underscore_means_private_to_its_file():
    found = []
    for module in FILES:
        own = {node.name for node in nodes(module, ast.FunctionDef, ast.ClassDef)}
        own |= {node.id for node in nodes(module, ast.Name) if isinstance(node.ctx, ast.Store)}
        foreign = []
        for node in nodes(module, ast.Attribute):
            if ast.unparse(node.value) in ("self", "cls", "super()"):
                own.add(node.attr)
            elif is_private(node.attr):
                foreign.append(node.attr)
        found += [(module, name) for name in foreign if name not in own]
        found += [(module, name) for s, name in imports(module) if s in FILES and is_private(name)]
    assert found == [("fastepi_kernels.staging.jit", "_cache")]  # Numba's


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for module in FILES:
        for node in nodes(module, ast.ClassDef):
            homes[node.name.lstrip("_")].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def test_nothing_outside_the_designs_asks_for_a_designs_name():
    found = [
        (module, ast.unparse(node))
        for module in FILES
        if not module.startswith("fastepi.study.designs")
        for node in nodes(module, ast.Compare, ast.Match)
        if "kind" in ast.unparse(node)
        and any(isinstance(c, ast.Constant) and c.value in DESIGNS for c in ast.walk(node))
    ]
    classes = {design.__name__ for design in DESIGNS.values()}
    found += [
        (module, ast.unparse(node))
        for module in FILES
        if not module.startswith("fastepi.study.designs")
        for node in nodes(module, ast.Call)
        if ast.unparse(node.func) == "isinstance" and ast.unparse(node.args[1]) in classes
    ]
    assert found == []


@pytest.mark.parametrize("module", [m for m, path in FILES.items() if path.stem == "__init__"])
def test_a_package_states_its_job_and_has_no_look_alikes(module):
    assert ast.get_docstring(TREES[module])
    names = {other.rpartition(".")[2] for other in FILES if other.rpartition(".")[0] == module}
    assert [n for n in names for ending in ("s", "ing") if n + ending in names] == []


def test_the_tests_mirror_the_packages():
    tests, apart = ROOT / "tests", ("compatibility", "end_to_end", "kernels")
    folders = {
        ".".join(path.parent.relative_to(tests).parts) for path in tests.glob("*/**/test_*.py")
    }
    assert [f for f in folders if f"fastepi.{f}" not in FILES and f not in apart] == []

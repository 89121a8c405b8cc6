"""Write `release/`: what the first release (commit 5b8ec74) showed its users.

The samples were made on x86-64 Linux with Python 3.11, from the repository's root:

    git worktree add ../release 5b8ec74
    PYTHONPATH=../release:../release/kernels:tests python tests/compatibility/make_samples.py

All inputs are made up. Run this only with the release, as when a study is added: with later code it
would make the tests agree with whatever had broken.
"""

import inspect
import json
import shutil
import tempfile
import textwrap
import zipfile
from pathlib import Path

import fastepi
from compatibility import surface
from compatibility.surface import RELEASE

# Their members are those of table_values.
_REPEATS = ("table_file", "table_sheet")


def write_lists(name, about, lists):
    lines = [f"# {about}"]
    for key, items in lists.items():
        # Wrap between items only: no item holds a null character.
        words = " ".join(json.dumps(item).replace(" ", "\0") + "," for item in items)
        rows = textwrap.wrap(words, 96, break_on_hyphens=False, break_long_words=False)
        lines += ["", f"{key} = [", *(f"    {row}".replace("\0", " ") for row in rows), "]"]
    (RELEASE / f"{name}.toml").write_text("\n".join(lines) + "\n", "utf-8")


def write_signatures(objects):
    lines = []
    for owner, value in {"fastepi": fastepi, **objects}.items():
        for name in dir(value):
            member = None if name.startswith("_") else getattr(value, name)
            own = getattr(member, "__init__", None) if inspect.isclass(member) else member
            if inspect.isfunction(own) or inspect.ismethod(own):
                lines.append(f"{owner}.{name}{surface.signature_text(member)}\n")
    (RELEASE / "signatures.txt").write_text("".join(lines), "utf-8")


def write_store(store):
    with zipfile.ZipFile(RELEASE / "stores" / f"{store.stem}.zip", "w") as archive:
        for path in sorted(filter(Path.is_file, store.rglob("*"))):
            undated = zipfile.ZipInfo(path.relative_to(store).as_posix())
            archive.writestr(undated, path.read_bytes(), zipfile.ZIP_DEFLATED, 9)


def json_text(value, indent=""):
    """With a line for each row of a table and each list of numbers."""
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    if not any(isinstance(item, dict | list) for item in items):
        return json.dumps(value)
    inner = indent + " "
    keys = [f"{json.dumps(k)}: " for k in value] if isinstance(value, dict) else [""] * len(value)
    lines = (inner + key + json_text(item, inner) for key, item in zip(keys, items, strict=True))
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n" + ",\n".join(lines) + f"\n{indent}{closing}"


def figures(result):
    """The names that `plot` lists when it refuses one."""
    try:
        result.plot("?")
    except fastepi.InputError as error:
        return [name for name in error.cause.partition("choose from ")[2].split(", ") if name]


def write_samples(runs):
    shutil.rmtree(RELEASE, ignore_errors=True)
    for folder in ("results", "stores"):
        (RELEASE / folder).mkdir(parents=True)
    for name in surface.STUDIES:
        result, _ = runs.printed(name)
        (RELEASE / "results" / f"{name}.json").write_text(json_text(result) + "\n")
        if runs.store(name).exists() and name not in _REPEATS:
            write_store(runs.store(name))
    objects = runs.objects
    write_signatures(objects)
    write_lists(
        "names",
        "`fastepi.__all__`, and the attributes of one object of each public type.",
        {"fastepi": fastepi.__all__} | {n: surface.attributes(v) for n, v in objects.items()},
    )
    write_lists(
        "flags",
        "Each command's arguments, by place, and flags. `=` marks a flag that takes a value.",
        {"fastepi": surface.flags()} | {n: surface.flags(n) for n in surface.command_names()},
    )
    results = {name: value for name, value in objects.items() if hasattr(value, "to_json")}
    write_lists(
        "command_keys",
        "The keys that `--json` prints. Those of `run` for each kind of study are in results/.",
        {name: surface.json_keys(runs.command_json(name)) for name in surface.JSON_COMMANDS},
    )
    write_lists(
        "result_keys",
        "The keys of each result's `to_json()`.",
        {name: surface.json_keys(result.to_json()) for name, result in results.items()},
    )
    write_lists(
        "figures",
        "The names that each result's `plot` takes.",
        {name: names for name, result in results.items() if (names := figures(result))},
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write_samples(surface.Runs(Path(scratch)))

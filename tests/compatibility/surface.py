"""What users can see of fastepi, observed through the public interface alone.

`make_samples.py` saved these observations of the first release in `release/`, and the tests make
them again.
"""

import contextlib
import functools
import inspect
import io
import json
import re
import warnings
import zipfile
from pathlib import Path

import pandas as pd
import xarray as xr

import fastepi
from fastepi.cli import main

HERE = Path(__file__).parent
INPUTS, RELEASE = HERE / "inputs", HERE / "release"
STUDIES = {path.stem: path for path in sorted((HERE / "studies").glob("*.toml"))}
SIR = INPUTS / "sir.toml"

# Besides `run` of each study. STORE is the store of studies/lhs.toml.
JSON_COMMANDS = {
    "analyze": ["analyze", "STORE", "--method", "prcc", "--output", "ill"],
    "info": ["info", "STORE"],
    "compare": ["compare", STUDIES["sobol"], "-o", "compared.zarr"],
    "r0": ["r0", SIR, "--critical", "beta", "--nearest", "gamma", "--days", 3],
    "equilibria": ["equilibria", SIR],
    "bifurcate": ["bifurcate", SIR, "--vary", "beta=0.1:0.4"],
    "folder": ["run", INPUTS / "folder", "-o", "folder", "--no-report"],
}


def without_advice():
    """For analyses, which rightly warn that samples this small are too small."""
    return warnings.catch_warnings(action="ignore", category=fastepi.FastepiWarning)


def command(*arguments):
    """The standard output of a command that must succeed, and the warnings that it prints."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        warnings.catch_warnings(),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", fastepi.FastepiWarning)
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as ending:
            code = ending.code
    assert not code, err.getvalue()
    return out.getvalue(), re.findall("^warning: (.*)", err.getvalue(), re.MULTILINE)


class Runs:
    """The studies and commands, each run at most once, into `folder`."""

    def __init__(self, folder):
        self.folder = folder
        self.printed = functools.cache(self._printed)

    def _printed(self, name):
        """The JSON and the warnings of `fastepi run`."""
        store = self.folder / f"{name}.zarr"
        out, warned = command("run", STUDIES[name], "-o", store, "--no-report", "--json")
        return json.loads(out), warned

    def store(self, name):
        self.printed(name)
        return self.folder / f"{name}.zarr"

    def command_json(self, name):
        arguments = [self.store("lhs") if a == "STORE" else a for a in JSON_COMMANDS[name]]
        with contextlib.chdir(self.folder):
            return json.loads(command(*arguments, "--json")[0])

    @functools.cached_property
    def objects(self):
        """One object of each public type, under the name of the call that gives it."""
        with without_advice():
            store, lhs = fastepi.open_store(self.store("sobol")), self.store("lhs")
            folder = fastepi.run(INPUTS / "folder", self.folder / "in-python", report=False)
            both = ["cases", "ill"]
            equilibria = fastepi.run(STUDIES["equilibria"])
            diagram = fastepi.run(STUDIES["bifurcate"])
            return {
                "InputError": fastepi.InputError("cause", "place", "file"),
                "Model": fastepi.load_model(SIR),
                "Study": fastepi.load_study(STUDIES["sobol"]),
                "Store": store,
                "query": store.query(),
                "analyze": fastepi.analyze(store),
                "sweep": fastepi.analyze(self.store("grid"))["sweep"],
                "sobol": fastepi.sobol(store, outputs=both),
                "sobol_chunks": fastepi.sobol(self.store("sobol_chunks")),
                "prcc": fastepi.prcc(lhs, outputs=both),
                "pawn": fastepi.pawn(lhs),
                "delta": fastepi.delta(lhs),
                "uncertainty": fastepi.uncertainty(lhs, outputs=both, probabilities=["ill > 9"]),
                "morris": fastepi.morris(self.store("morris")),
                "efast": fastepi.efast(self.store("efast")),
                "scenarios": fastepi.scenarios(self.store("scenarios")),
                "fit": fastepi.fit(STUDIES["fit"]),
                "fit_mcmc": fastepi.fit(STUDIES["fit_mcmc"]),
                "control": fastepi.control(STUDIES["control"]),
                "simulate": fastepi.run(STUDIES["simulate"]),
                "r0": fastepi.run(STUDIES["r0"]),
                "equilibria": equilibria,
                "equilibrium": equilibria[0],
                "bifurcate": diagram,
                "point": diagram.points[0],
                "branch": diagram.branches[0],
                "fit_curve": fastepi.run(STUDIES["curve"]),
                "describe": fastepi.run(STUDIES["describe"]),
                "folder": folder,
            }


def attributes(value):
    """Its public attributes and operators, and their columns or variables, as in `table[low]`."""
    found = [op for op in ("__float__", "__getitem__", "__iter__", "__len__") if hasattr(value, op)]
    for name in dir(value):
        if not name.startswith("_"):
            found.append(name)
            attribute = getattr(value, name)
            if isinstance(attribute, pd.DataFrame):
                found += [f"{name}[{column}]" for column in attribute.columns]
            elif isinstance(attribute, xr.Dataset):
                found += sorted(f"{name}[{variable}]" for variable in attribute.variables)
    return found


def signature_text(function):
    """A signature without its annotations."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def command_names():
    return re.findall(r"^  (\w+)", command("--help")[0].partition("Commands:")[2], re.MULTILINE)


def flags(*name):
    """The flags in a command's help, with `=` after each that takes a value; and its arguments."""
    before, _, options = command(*name, "--help")[0].partition("Options:")
    found = []
    for line in re.findall(r"^  (-\S+(?: \S+)*)", options, re.MULTILINE):
        words = line.replace(",", " ").split()
        takes_value = not words[-1].startswith("-")
        found += [word + "=" * takes_value for word in words if word.startswith("-")]
    arguments = re.findall(r"^  \W?(\w+)", before.partition("Arguments:")[2], re.MULTILINE)
    return [f"{place}:{argument}" for place, argument in enumerate(arguments, 1)] + found


def json_keys(value, path=""):
    """The path of every key, as in `branches[].values`."""
    if isinstance(value, list):
        return sorted({key for item in value for key in json_keys(item, f"{path}[]")})
    if not isinstance(value, dict):
        return []
    paths = {f"{path}.{key}".lstrip("."): item for key, item in value.items()}
    return sorted([*paths, *(key for own, item in paths.items() for key in json_keys(item, own))])


def unpack(name, folder):
    """A copy of one of the release's stores."""
    with zipfile.ZipFile(RELEASE / "stores" / f"{name}.zip") as archive:
        archive.extractall(folder / f"{name}.zarr")
    return folder / f"{name}.zarr"

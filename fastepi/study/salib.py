"""SALib's problem dictionaries and parameter files, to and from `[vary]`."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common.decoding import read_text
from ..errors import InputError, located, shorten, unknown, warn
from .designs.catalogue import design_type
from .distributions import Distribution

# SALib's name: ours, and the meaning of each of its "bounds".
_DISTRIBUTIONS = {
    "unif": ("uniform", ("low", "high")),
    "logunif": ("loguniform", ("low", "high")),
    "norm": ("normal", ("mean", "sd")),
    "truncnorm": ("normal", ("low", "high", "mean", "sd")),
    "lognorm": ("lognormal", ("meanlog", "sdlog")),
    "triang": ("triangular", ("low", "high", "mode")),  # its mode is a share of the range
}
# Commas, semicolons and spaces may be mixed. The comma in c[young,old] separates nothing.
_SEPARATOR = re.compile(r"\s*[,;](?![^\[]*\])\s*|\s+")


def expand_problem(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A study whose `vary` is a SALib problem, or the path of one, in fastepi's own terms."""
    problem = document.get("vary")
    if isinstance(problem, str):
        problem = _read_file(folder / problem)
    names = problem.get("names") if isinstance(problem, dict) else None
    if not (problem and isinstance(names, list) and all(isinstance(n, str) for n in names)):
        return document
    with located("vary"):
        vary, groups = _translate(problem)
    design = document.get("design")
    if groups and isinstance(design, dict) and design_type(design).takes_groups:
        document = {**document, "design": {"groups": groups, **design}}
    return {**document, "vary": vary}


def _read_file(path: Path) -> dict[str, Any]:
    """Lines of name, lower bound, upper bound, and optionally group and distribution."""
    # SALib's own reader guesses the delimiter, and names no line when it fails.
    with located(file=str(path)):
        text, guess = read_text(path)
    if guess:
        warn(f"{path} is not UTF-8 and was read as {guess}")
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        cells = _SEPARATOR.split(line.strip().replace('"', ""))
        if len(cells) in (3, 4):
            cells += [""] * (5 - len(cells))
        try:
            name, low, high, group, kind = cells
            group = name if group in ("", "NA") else group
            rows.append((name, [float(low), float(high)], group, kind or "unif"))
        except ValueError:
            cause = f"expected name, low, high[, group[, distribution]], got {shorten(line)!r}"
            raise InputError(cause, f"line {number}", str(path)) from None
    if not rows:
        raise InputError("there are no parameters in this file", file=str(path))
    columns = map(list, zip(*rows, strict=True))
    return dict(zip(("names", "bounds", "groups", "dists"), columns, strict=True))


def _translate(problem: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, list[str]]]:
    names = problem["names"]
    lists = {
        "bounds": problem.get("bounds"),
        "dists": problem.get("dists") or ["unif"] * len(names),
        "groups": problem.get("groups") or names,
    }
    for key, items in lists.items():
        if not isinstance(items, list) or len(items) != len(names):
            raise InputError(f"the SALib problem needs one of {key!r} for each of its names")
    if len(set(names)) != len(names) or problem.get("num_vars", len(names)) != len(names):
        raise InputError("the SALib problem needs 'num_vars' names, all different")
    vary: dict[str, Any] = {}
    groups: dict[str, list[str]] = {}
    for name, bounds, dist, group in zip(names, *lists.values(), strict=True):
        if str(dist) not in _DISTRIBUTIONS:
            raise InputError(f"{name}: {unknown('distribution', str(dist), _DISTRIBUTIONS)}")
        kind, keys = _DISTRIBUTIONS[dist]
        numbers = isinstance(bounds, list) and all(isinstance(b, int | float) for b in bounds)
        if numbers and dist == "triang" and len(bounds) == 2:
            bounds = [0, *bounds]
        if not numbers or len(bounds) != len(keys):
            raise InputError(f"{name}: the bounds of {dist} are the numbers {', '.join(keys)}")
        given = dict(zip(keys, bounds, strict=True))
        if dist == "triang":
            given["mode"] = given["low"] + given["mode"] * (given["high"] - given["low"])
        vary[name] = {kind: given}
        groups.setdefault(str(group), []).append(name)
    return vary, {group: members for group, members in groups.items() if members != [group]}


def describe(distribution: Distribution) -> tuple[str, list[float]] | None:
    """SALib's name and bounds for a distribution, if it has that distribution."""
    given = dict(distribution.arguments)
    if distribution.kind == "normal" and ("low" in given) != ("high" in given):
        given = {"low": -math.inf, "high": math.inf, **given}
    if distribution.kind == "triangular":
        given["mode"] = (given["mode"] - given["low"]) / (given["high"] - given["low"])
    for dist, (kind, keys) in _DISTRIBUTIONS.items():
        if kind == distribution.kind and set(keys) == set(given):
            return dist, [given[key] for key in keys]
    return None

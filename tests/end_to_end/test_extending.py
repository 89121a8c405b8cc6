"""The recipes of docs/architecture.md work, and need no other change."""

import re
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pytest

import fastepi
from fastepi.analysis.findings import Findings
from fastepi.common.schema import Schema, validate
from fastepi.jobs.kinds.base import Kind
from fastepi.jobs.kinds.catalogue import KINDS
from fastepi.outputs import functions, over_time
from fastepi.report.contents import Plot, Section
from fastepi.study.designs import base
from fastepi.study.designs.catalogue import DESIGNS

PAGE = (Path(__file__).parents[2] / "docs/architecture.md").read_text("utf-8")


class CountKeys(Schema):
    kind: str = ""
    n: int


def recipe(start, names):
    (code,) = [c for c in re.findall(r"```python\n(.*?)```", PAGE, re.S) if c.startswith(start)]
    exec(code, names)
    return names


def test_a_new_output_function_over_a_new_design(tmp_path, monkeypatch):
    table = {}
    recipe("def days_above", vars(over_time) | vars(functions) | {"FUNCTIONS": table})
    monkeypatch.setitem(functions.FUNCTIONS, "days_above", table["days_above"])
    needed = {"DiagonalKeys": CountKeys, "validate": validate, "Self": Self}
    monkeypatch.setitem(
        DESIGNS, "diagonal", recipe("class Diagonal", vars(base) | needed)["Diagonal"]
    )
    study = fastepi.Study(
        fastepi.Model(parameters={"k": 1}, states={"y": 1}, equations={"y": "-k * y"}),
        days=100,
        vary={"k": [0.1, 0.5]},
        design={"kind": "diagonal", "n": 4},
        outputs={"days": "days_above(y, 0.01)"},
    )
    store = fastepi.run(study, tmp_path / "s.zarr")
    expected = np.floor(np.log(100) / np.array([0.15, 0.25, 0.35, 0.45])) + 1
    assert store.dataset.days.values.tolist() == expected.tolist()
    assert fastepi.analyze(store.path)["uncertainty"].table["mean"][0] == expected.mean()
    with pytest.raises(fastepi.InputError, match="a diagonal design, which suits uncertainty"):
        fastepi.sobol(store)


class Squares(Findings):
    def __init__(self, n):
        self.n = n

    @property
    def table(self):
        return pd.DataFrame({"value": np.arange(self.n) ** 2})


class SquaresKind(Kind):
    name, schema, needs_model = "squares", CountKeys, False

    def run(self, study, store, options):
        return Squares(self.keys(study).n)

    def sections(self, findings):
        def draw(figure):
            figure.subplots().plot(findings.table["value"])

        return [Section("Squares", plots=[Plot("squares", "Some squares.", draw)])]


def test_a_new_kind_of_study(cli, monkeypatch):
    monkeypatch.setitem(KINDS, "squares", SquaresKind)
    Path("s.toml").write_text(
        'published.last = { of = "-1", value = 9, within = 0 }\n'
        "variants.four.squares.n = 4\nvariants.five.squares.n = 5"
    )
    assert fastepi.run("s.toml").published["verdict"].tolist() == ["agrees", "differs"]
    assert "Some squares." in Path("results/s/s_four.html").read_text()
    (line,) = fastepi.run("s_four.toml").plot().axes[0].lines
    assert line.get_ydata().tolist() == [0, 1, 4, 9]

import base64
import csv
import io
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import fastepi
from fastepi.common.tables import to_csv
from fastepi.report.figures.panels import Panel, panel_plots
from fastepi.report.files import ReportFiles

pytestmark = pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")
MARKUP = "<script>document.title='ran'</script><img src=x onerror=\"document.title='ran'\">$\\x$"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    model = fastepi.Model(
        name="odd",
        about=MARKUP,
        parameters={"_k": {"value": 0.5, "about": "=1+1"}, "β": {"value": 1, "about": MARKUP}},
        states={"A": 100, "B": 0},
        flows={"move": {"from": "A", "to": "B", "rate": "sqrt(_k) * β * A / 10"}},
    )
    study = fastepi.Study(
        model,
        title=MARKUP,
        about=MARKUP,
        days=10,
        seed=77,
        vary={"_k": [-0.002, 1], "β": [0.5, 2]},
        design={"kind": "sobol", "n": 256, "second_order": True},
        outputs={"last": "final(B)", "closed": "final(A + B)", "curve": "series(B)"},
        analysis={"probabilities": ["-curve < -50"]},
    )
    folder = tmp_path_factory.mktemp("report")
    fastepi.run(study, folder / "odd #1.zarr", report=True)
    return folder / "odd #1.html"


def test_the_page_has_every_part_and_its_files(page):
    html = page.read_text("utf-8")
    assert re.findall("<h2>(.*?)</h2>", html) == [
        "Sobol indices", "Convergence", "Uncertainty", "Failures", "Study", "Model", "Methods",
    ]  # fmt: skip
    assert "members failed (status" in html and "The seed was 77" in html
    assert not re.search(r"<script|<img src=x|https?:", html)
    saved = {file.name for file in page.with_suffix(".report").iterdir()}
    figures = {
        "sobol",
        "sobol-pairs",
        "sobol-time",
        "convergence",
        "distributions",
        "bands",
        "flows",
    }
    assert {f"{name}.svg" for name in figures} | {"sobol.csv", "failures.csv"} <= saved
    for image in re.findall('base64,(.*?)"', html):
        assert ElementTree.fromstring(base64.b64decode(image)).tag.endswith("svg")
    assert "_k" in (page.with_suffix(".report") / "convergence.svg").read_text("utf-8")
    saved = pd.read_csv(page.with_suffix(".report") / "sobol.csv")
    expected = fastepi.sobol(page.with_suffix(".zarr")).table
    assert saved.value.tolist() == pytest.approx(expected.value.tolist(), nan_ok=True)


def test_no_exported_cell_is_a_formula(page):
    frame = pd.DataFrame({"=a": ["=1", "+1", "-1", "@x", " =1", "\t=1", "a\r=1"], "b": -1.5})
    texts = [file.read_text("utf-8") for file in page.with_suffix(".report").glob("*.csv")]
    cells = [cell for row in csv.reader(io.StringIO(to_csv(frame).decode())) for cell in row]
    assert cells.count("-1.5") == 7 and "a\r=1" in cells
    cells += [cell for text in texts for row in csv.reader(io.StringIO(text)) for cell in row]
    assert {"'=1+1", "'-curve < -50", "'=a"} <= set(cells)
    for cell in cells:
        if cell.lstrip().startswith(tuple("=+-@")):
            assert cell.startswith("-") and float(cell) <= 0 and cell != "-1"


def test_the_page_renders_in_chromium(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if browser is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium")
    # The page forbids scripts, so a copy that allows them is measured: one in the study's text
    # would run here too.
    probe = """<script>onload = () => { document.body.dataset.seen = [
        document.title == "ran",
        [...document.images].filter(image => image.naturalWidth > 100).length,
        document.querySelector("mfrac").getBoundingClientRect().height > 20,
        document.documentElement.scrollWidth <= innerWidth,
    ].join(" ") }</script>"""
    html = page.read_text("utf-8")
    copy = tmp_path / "copy.html"
    copy.write_text(html.replace("img-src", "script-src 'unsafe-inline'; img-src") + probe, "utf-8")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'u'}",
    ]
    shown = subprocess.run([*command, copy.as_uri()], capture_output=True, timeout=180, check=True)
    assert f'data-seen="false {html.count("<figure>")} true true"'.encode() in shown.stdout


def test_a_report_leaves_other_files_alone(cli, tmp_path):
    model = fastepi.Model(parameters={"a": 1})
    design = {"kind": "table", "values": {"a": [1, 2, 3]}}
    fastepi.run(fastepi.Study(model, design=design, outputs={"y": "a"}), "s.zarr")
    Path("s.html").write_text("mine")
    assert cli("report", "s.zarr").stdout.strip() == "s-2.html"
    Path("s-2.report/notes.txt").write_text("mine too")
    assert cli("report", "s.zarr/").stdout.strip() == "s-2.html"
    assert Path("s.html").read_text() == "mine" and Path("s-2.report/notes.txt").exists()
    assert ReportFiles("s3://bucket/runs/far.zarr/").page == Path("far.html")


def test_an_earlier_reports_files_go(tmp_path):
    for names in (["old", "../kept"], ["../kept"]):
        files = ReportFiles(tmp_path / "s.zarr")
        for name in names:
            files.add(name, "csv", b"")
        files.finish('<meta name="generator" content="fastepi">')
    assert [file.name for file in tmp_path.rglob("*.csv")] == ["kept.csv"]


@pytest.mark.parametrize(
    ("method", "indices"),
    [
        ("prcc", ["prcc"]),
        ("morris", ["mu_star"]),
        ("efast", ["S1", "ST"]),
        ("pawn", ["pawn", "pawn_max"]),
    ],
)
def test_each_result_draws_its_values(tmp_path, method, indices):
    study = fastepi.Study(
        fastepi.Model(parameters={"a": 1, "b": 1}),
        vary={"a": [0, 1], "b": [0, 1]},
        design={"kind": method if method in ("morris", "efast") else "lhs", "n": 65},
        outputs={"y": "a - 2 * b"},
    )
    result = getattr(fastepi, method)(fastepi.run(study, tmp_path / "s.zarr"))
    figure = result.plot()
    (axes,) = figure.axes
    names = [label.get_text() for label in axes.get_yticklabels()]
    bars = [(names[round(bar.get_center()[1])], bar.get_width()) for bar in axes.patches]
    values = result.table.set_index(["index", "parameter"]).value
    assert bars == [(name, pytest.approx(values[i, name])) for i in indices for name in "ab"]
    figure.savefig(tmp_path / "figure.pdf")
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_many_strata_do_not_crowd_out_a_later_output():
    panels = [Panel(f"I[{i}]", lambda axes: None, "I") for i in range(40)]
    panels.append(Panel("peak", lambda axes: None, "peak"))
    plots = panel_plots("bars", "", panels, 2)
    assert "24 of 41" in plots[-1].caption
    assert [axes.get_title() for axes in plots[-1].figure().axes][-2:] == ["I[22]", "peak"]


def test_tables_show_no_value_for_what_varies_or_has_no_label(tmp_path):
    model = fastepi.Model(
        parameters={"a": 7, "b": "2 * a", "c": 3}, states={"y": 1}, equations={"y": "-b * c * y"}
    )
    design = {"kind": "table", "values": {"a": [0.1, 0.2]}}
    outputs = {"end": "final(y)", "curve": "series(y)"}
    study = fastepi.Study(model, days=2, design=design, outputs=outputs)
    fastepi.run(study, tmp_path / "s.zarr", report=True)
    values = pd.read_csv(tmp_path / "s.report/values.csv", index_col="name")
    assert values.value.dropna().to_dict() == {"c": 3, "y(0)": 1} and values.source.a == "varied"
    assert "<tr><td>end</td><td></td>" in (tmp_path / "s.html").read_text("utf-8")

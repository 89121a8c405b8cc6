import html
import itertools
import re
from xml.etree import ElementTree

import pytest

import fastepi
from fastepi.api.front import inner
from fastepi.expressions.parser import parse
from fastepi.report.files import ReportFiles
from fastepi.report.model import mathml
from fastepi.report.model.diagram import flow_diagram
from fastepi.report.model.part import model_part

MODELS = ["khajanchi2021", "pal2022", "sardar2022", "srivastav2021", "upadhyay2022"]


def read(markup):
    """MathML as one line of text."""
    markup = markup.replace("<mfrac>", "frac{").replace("</mfrac>", "}").replace("<msup>", "pow{")
    text = re.sub("<.*?>", "", markup.replace("</msup>", "}"))
    return html.unescape(text).replace("\N{MINUS SIGN}", "-").replace("\N{MIDDLE DOT}", ".")


@pytest.mark.parametrize(
    ("source", "shown"),
    [
        ("a - (b - c)", "a-b+c"),
        ("x * (a - (b + c))", "x(a-(b+c))"),
        ("-(a + b) * c", "(-(a+b))c"),
        ("(a * b)**c", "pow{(ab)c}"),
        ("a * 2 * force", "a.2.force"),
        ("beta_s * S / (1 + lambda)", "frac{βsS1+λ}"),
        ("a - (b > c)", "a-(c<b)"),
    ],
)
def test_brackets_keep_the_meaning(source, shown):
    assert read(mathml.sum_of(mathml.terms(parse(source)))) == shown


def boxes(svg):
    rects = ElementTree.fromstring(svg).findall("{*}rect")
    return [[float(rect.get(key)) for key in ("x", "y", "width", "height")] for rect in rects]


@pytest.mark.parametrize("name", MODELS)
def test_a_diagram_has_each_state_once_with_no_overlap(name):
    model = fastepi.load_model(name)
    drawn = boxes(flow_diagram(inner(model)).svg)
    assert len(drawn) == len({state.partition("[")[0] for state in model.states})
    for (x, y, w, h), (x2, y2, w2, h2) in itertools.combinations(drawn, 2):
        assert x + w < x2 or x2 + w2 < x or y + h < y2 or y2 + h2 < y


def chain(length):
    flows = {
        f"f{i}": {"from": f"X{i}", "to": f"X{i + 1}", "rate": f"k * X{i}"}
        for i in range(length - 1)
    }
    return fastepi.Model(
        parameters={"k": 1}, states={f"X{i}": 1 for i in range(length)}, flows=flows
    )


def test_equations_sum_the_flows(tmp_path):
    part = model_part(inner(chain(3)), {}, ReportFiles(tmp_path / "s"))
    rows = re.findall("<tr><td><math>.*?</tr>", part)
    assert list(map(read, rows)) == ["frac{dX0dt}=-kX0", "frac{dX1dt}=kX0-kX1", "frac{dX2dt}=kX1"]


def test_hundreds_of_states_are_shown_as_declared(tmp_path):
    part = model_part(inner(chain(300)), {}, ReportFiles(tmp_path / "s"))
    assert "300 states and 299 flows" in part and "k * X99" in part
    assert "<img" not in part and len(part) < 100_000


@pytest.mark.parametrize(
    ("tables", "has_strata", "has_dashed_box"),
    [
        ({"states": {"A": 1, "B": 0}}, False, False),
        ({"states": {"A": {"value": 1, "stages": 2}, "B": 0}}, True, False),
        ({"states": {"A": 1, "B": 0, "C": 0}, "equations": {"C": "A"}}, False, True),
        (
            {"dimensions": {"age": 1}, "states": {s: {"over": ["age"], "value": 1} for s in "AB"}},
            True,
            False,
        ),
    ],
)
def test_the_caption_explains_only_what_is_drawn(tmp_path, tables, has_strata, has_dashed_box):
    # The flow's name is in the SVG, and is also the word there for a dashed line.
    model = fastepi.Model(flows={"dasharray": {"from": "A", "to": "B", "rate": "A"}}, **tables)
    part = model_part(inner(model), {}, ReportFiles(tmp_path / "s"))
    assert ("all its strata or stages" in part) == has_strata
    assert ("A dashed box" in part) == has_dashed_box
    assert ("stroke-dasharray" in (tmp_path / "s.report/flows.svg").read_text()) == has_dashed_box

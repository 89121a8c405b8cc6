import datetime

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.dates import num2date

import fastepi
from fastepi.report.figures.maps import GridAxis, GridMap
from fastepi.report.figures.style import drawn

pytestmark = pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")


def legend(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


def test_a_condition_on_a_call_is_drawn_as_regions(tmp_path):
    model = fastepi.Model(parameters={"a": 1, "b": 1}, states={"I": "b"}, equations={"I": "a"})
    a, b = np.linspace(1, 9, 8), np.linspace(3, 83, 8)
    study = fastepi.Study(
        model,
        days=10,
        vary={"a": [1, 9], "b": [3, 83]},
        design={"kind": "grid", "n": 8},
        outputs={"p": "peak(I)", "named": "p > 100", "direct": "peak(I) > 100"},
    )
    sweep = fastepi.analyze(fastepi.run(study, tmp_path / "s.zarr"))["sweep"]
    for name in ("named", "direct"):
        figure = sweep.plot(name)
        (axes,) = figure.axes  # no colour bar
        (mesh,) = axes.collections
        assert isinstance(mesh, QuadMesh) and legend(figure) == ["0", "1"]
        np.testing.assert_array_equal(mesh.get_array(), b[:, None] + 10 * a > 100)
    assert len(sweep.plot("p").axes) == 2 and not legend(sweep.plot("p"))


def contours(values, **options):
    def draw(figure):
        x, y = GridAxis("x", np.array([3.0, 1, 2]), False), GridAxis("y", np.array([1.0, 2]), False)
        chart = GridMap(figure.subplots(), x, y, np.array(values, float), "")
        chart.draw_contours(**options)
        chart.draw_legend()

    return drawn(draw, (4, 3))


def test_a_map_sorts_its_axes_and_leaves_a_gap_unpainted():
    figure = contours([31, 32, 11, 12, 21, np.nan])
    assert figure.axes[0].collections[0].get_array().tolist() == [[11, 21, 31], [12, None, 32]]
    assert legend(figure) == ["failed or undefined"]


def test_a_signed_map_is_red_below_zero_and_blue_above():
    (mesh,) = contours([-8, 3, 20, 50, 90, np.nan], signed=True).axes[0].collections
    red, _, blue, _ = mesh.to_rgba(np.array([-8, 15, 90])).T
    assert (blue > red).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ([2] * 6, "2 throughout"),
        ([2] * 5 + [np.nan], "2 where defined"),
        ([np.nan] * 6, "undefined"),
    ],
)
def test_a_map_with_no_contours_says_why(values, text):
    (axes,) = contours(values).axes
    assert [shown.get_text() for shown in axes.texts] == [text]


def test_scenario_curves_are_drawn_against_their_dates():
    start = datetime.date(2020, 12, 25)
    scenarios = {"slower": {"from": 2, "set": {"beta": "0.5 * beta"}}}
    study = fastepi.Study(
        "sir", days=12, start=start, outputs={"ill": "series(I)"}, scenarios=scenarios
    )
    (axes,) = fastepi.scenarios(study).plot().axes
    first, *_, last = num2date(axes.lines[0].get_xdata(orig=False))
    assert (first.date(), last.date()) == (start, datetime.date(2021, 1, 6))
    assert axes.get_xlabel() == "2020-2021"
    assert "02 Jan" in [label.get_text() for label in axes.get_xticklabels()]


@pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")
def test_a_state_named_like_a_column_of_the_branches_keeps_its_own(tmp_path):
    model = fastepi.Model(
        parameters={"a": 1}, states={"value": 1}, equations={"value": "2 * a - value"}
    )
    study = fastepi.Study(model, bifurcate={"vary": {"a": [1, 2]}, "show": ["value"]})
    fastepi.run(study, tmp_path / "s.zarr", report=True)
    table = pd.read_csv(tmp_path / "s.report/branches.csv")
    assert list(table) == ["branch", "value", "R0", "stable", "value (state)"]
    np.testing.assert_allclose(table["value (state)"], 2 * table["value"])

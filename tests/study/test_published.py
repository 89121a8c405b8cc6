import pytest

import fastepi
from fastepi.api.front import inner
from fastepi.study.published import compared

RESULT = {
    "R0": 2.0,
    "none": None,
    "rows": [
        {"output": "cases", "parameter": "beta", "value": 0.7, "low": 0.6},
        {"output": "cases", "parameter": "tau", "value": 0.2, "low": 0.1},
    ],
}


def judged(entry, **usual):
    study = fastepi.Study("sir", r0={}, published={**usual, "claim": entry})
    (row,) = compared(inner(study), RESULT)
    return vars(row)


@pytest.mark.parametrize(
    ("entry", "verdict"),
    [
        ({"of": "R0", "value": 2.01, "within": "1%"}, "agrees"),
        ({"of": "R0", "value": 2.03, "within": "1%"}, "differs"),
        ({"of": "-{R0}", "value": -2.01, "within": "1%"}, "agrees"),
        ({"of": "R0", "value": 2.5, "within": 0.5}, "agrees"),
        ({"of": "R0", "value": 3, "between": [2.5, 3.5]}, "differs"),
        ({"of": "R0", "says": "high", "above": 2}, "differs"),
        ({"of": "rows/tau/low", "says": "small", "below": 0.15}, "agrees"),
        ({"of": "{rows/cases/beta} - {rows/-1}", "value": 0.5, "within": 1e-12}, "agrees"),
        ({"of": "R0", "value": 9, "note": "the inputs are unknown"}, "not compared"),
        ({"of": "{none} > 1", "says": "no", "below": 1}, "undefined"),
    ],
)
def test_verdicts(entry, verdict):
    assert judged(entry)["verdict"] == verdict


def test_an_entrys_own_test_replaces_the_usual_one():
    assert judged({"of": "R0", "value": 2.1}, within="10%")["verdict"] == "agrees"
    assert judged({"of": "R0", "value": 2.1, "above": 2.05}, within="10%")["verdict"] == "differs"


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"of": "R0", "value": 2}, "give 'within'"),
        ({"of": "R0", "value": 2, "within": "lots"}, "percentage"),
        ({"of": "R0", "value": 2, "within": 1, "above": 1}, "one test"),
        ({"of": "R0", "value": 2, "within": 1, "verdict": "agrees"}, "verdict"),
        ({"of": "r0", "value": 2, "within": 1}, "did you mean 'R0'"),
        ({"of": "rows/cases", "value": 2, "within": 1}, "leaves 2 rows"),
        ({"of": "rows/betta", "value": 2, "within": 1}, "did you mean 'beta'"),
        ({"of": "{R0} / R1", "value": 2, "within": 1}, "braces"),
    ],
)
def test_mistakes_are_named(entry, message):
    with pytest.raises(fastepi.InputError, match=rf"published.*{message}"):
        judged(entry)


def test_compare_runs_the_study():
    published = {"R0": {"of": "R0", "value": 4, "within": 1e-9}}
    study = fastepi.Study("sir", set={"beta": 0.8, "gamma": 0.2}, r0={}, published=published)
    assert fastepi.compare(study)["verdict"].tolist() == ["agrees"]

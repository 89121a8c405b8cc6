"""What a store's own checks found reaches everything that shows its numbers."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import fastepi
from fastepi.outputs.evaluator import Batch
from fastepi.outputs.ode import OdeEvaluator
from fastepi.outputs.spec import OutputSpec
from fastepi.study.spec import StudySpec

pytestmark = pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")

MOVED = "solver error is noticeable"
LHS = {"kind": "lhs", "n": 40}


def pulsed(design=LHS, **keys):
    """A smooth weekly pulse, which a loose tolerance steps over."""
    rate = "rate * exp(-(sin(3.141592653589793 * (t - 3) / 7) / 0.1)**2) * S"
    model = fastepi.Model(
        parameters={"rate": 0.08, "share": 1},
        states={"S": 1000, "V": 0},
        flows={"clinic": {"from": "S", "to": "V", "rate": f"share * {rate}"}},
    )
    outputs = {"treated": "final(V)", "curve": "series(V)", "twice": "2 * rate"}
    keys = {"solver": {"rtol": 0.1}, "vary": {"rate": [0.02, 0.1]}} | keys
    return fastepi.Study(model, days=70, design=design, outputs=outputs, **keys)


def warned(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        function(*arguments, **keywords)
    return "\n".join(str(warning.message) for warning in found)


def without_record(store):
    """As the first release wrote it."""
    root = Path(store.path) / "zarr.json"
    group = json.loads(root.read_text())
    del group["attributes"]["caveats"]
    root.write_text(json.dumps(group))
    return fastepi.open_store(store.path)


@pytest.fixture(params=["recorded", "unrecorded"])
def stored(request, tmp_path):
    def run(study):
        store = fastepi.run(study, tmp_path / "s.zarr")
        return store if request.param == "recorded" else without_record(store)

    return run


@pytest.mark.parametrize(
    ("method", "design"),
    [
        ("sobol", {"kind": "sobol", "n": 16}),
        ("morris", {"kind": "morris", "n": 10}),
        ("efast", {"kind": "efast", "n": 65, "repeats": 2}),
        *((method, LHS) for method in ("prcc", "pawn", "uncertainty")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_method_says_so_of_the_outputs_that_it_uses(stored, method, design):
    store, analyse = stored(pulsed(design)), getattr(fastepi, method)
    assert MOVED in warned(analyse, store, outputs="treated")
    assert MOVED not in warned(analyse, store, outputs="twice")
    assert sum(MOVED in note for note in fastepi.analyze(store).notes) == 1


def test_queries_say_so_of_the_outputs_that_they_use(stored):
    store = stored(pulsed())
    assert "changes treated by" in warned(store.query().to_pandas)
    assert MOVED in warned(store.query("treated > 5").count)
    assert MOVED in warned(store.query(columns="rate", sort="treated", top=3).to_pandas)
    assert MOVED in warned(store.query(columns="rate").summary, by="treated > 5")
    assert "changes curve by up to" in warned(store.query().bands, "curve")
    assert MOVED in warned(store.simulate, 0) and MOVED in warned(
        fastepi.to_salib, store, "treated"
    )
    assert MOVED in warned(fastepi.uncertainty, store, outputs="twice", probabilities="treated > 5")
    assert not warned(store.query().count) + warned(store.query("twice > 0", "rate").to_pandas)


def test_commands_and_the_report_say_so(cli, tmp_path):
    assert MOVED in warned(fastepi.run, pulsed({"kind": "grid", "n": 9}), tmp_path / "s.zarr")
    with warnings.catch_warnings(action="always"):
        assert MOVED in cli("analyze", "s.zarr").stderr and MOVED in cli("query", "s.zarr").stderr
    assert cli("report", "s.zarr").returncode == 0
    assert MOVED in (tmp_path / "s.html").read_text()


def test_scenarios_say_so_in_a_store_and_in_memory(tmp_path):
    study = pulsed(scenarios={"half": {"set": {"share": 0.5}}})
    notes = fastepi.scenarios(study).notes
    assert MOVED in notes[0]
    assert fastepi.scenarios(fastepi.run(study, tmp_path / "s.zarr")).notes == notes


def test_the_remedy_works(stored):
    from scipy.special import i0e

    store = stored(pulsed(solver={"max_step": 0.2}))
    assert not warned(fastepi.uncertainty, store)
    exact = -1000 * np.expm1(-store.dataset.rate * 70 * i0e(50))
    np.testing.assert_allclose(store.dataset.treated, exact, rtol=1e-5)


def test_an_ordinary_study_has_no_caveat(stored):
    outputs = {
        "people": "series(S + E + I + R)",
        "drift": "final(S + E + I + R) - at(S + E + I + R, 0)",
        "ill": "series(I)",
        "left": "final(I)",
        "day": "peak_time(I)",
        "count": "waves(I)",
    }
    vary, design = {"beta": [0.05, 1]}, {"kind": "lhs", "n": 128}
    store = stored(fastepi.Study("seir", days=500, vary=vary, design=design, outputs=outputs))
    assert fastepi.uncertainty(store).notes == []


class Fickle:
    """Members 0 and 1 fail at one tolerance each; outputs of 2 and 3 change with it."""

    specs, rtol = {"y": OutputSpec("y"), "z": OutputSpec("z")}, None

    def __init__(self, tight=False):
        self.tight = tight

    def tightened(self, factor):
        return Fickle(tight=True)

    def __call__(self, rows, members):
        y, z = np.where(members == self.tight, np.nan, np.ones((2, len(rows))))
        if self.tight:
            y[members == 2], z[members == 3] = 2, np.nan
        return Batch(np.uint8(3) * (members == self.tight), {"y": y, "z": z})


def test_the_odd_member_is_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(StudySpec, "evaluator_of", lambda *_: Fickle())
    outputs = {"y": "beta", "z": "beta"}
    study = fastepi.Study("sir", vary={"beta": [0, 1]}, design=LHS, outputs=outputs)
    moved, mended, lost = warned(fastepi.run, study, tmp_path / "s.zarr").splitlines()
    assert "y in 1 of 40 members checked, z to or from undefined in 1 of 40" in moved
    assert mended.startswith("1 of 40 members checked fail, but succeed")
    assert lost.startswith("1 of 40 members checked succeed, but fail")


@pytest.mark.parametrize("kind", ["grid", "sobol"])
def test_an_evaluators_caveats_are_asked_for_once(stored, monkeypatch, kind):
    asked = []
    monkeypatch.setattr(OdeEvaluator, "caveats", lambda _, rows: asked.append(rows) or ["beware"])
    study = fastepi.Study(
        "sir",
        vary={"beta": [0, 1], "gamma": [1, 2]},
        design={"kind": kind, "n": 64},
        outputs={"number": "r0()", "twice": "2 * number", "other": "beta"},
    )
    store = stored(study)
    recorded = "caveats" in store.dataset.attrs
    assert ("beware" in warned(store.query().to_pandas)) == recorded
    assert len(asked) == 1
    assert "beware" in fastepi.analyze(store).notes
    assert "beware" in fastepi.uncertainty(store, outputs="twice").notes
    assert "beware" not in fastepi.uncertainty(store, outputs="other").notes
    assert len(asked) == 1 + (not recorded) and len(np.unique(asked[-1], axis=0)) == 256
    assert (np.ptp(asked[-1], axis=0) > 0.9).all()

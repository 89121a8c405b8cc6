"""The engine asks nothing of an evaluator beyond its protocol."""

import numpy as np

import fastepi
from fastepi.outputs.evaluator import Batch
from fastepi.outputs.spec import OutputSpec
from fastepi.study.spec import StudySpec


class Numbering:
    """Gives each member its own number, as a seed of random numbers would use it."""

    specs, rtol = {"y": OutputSpec("y")}, None

    def tightened(self, factor):
        return self

    def caveats(self, rows):
        return []

    def __call__(self, rows, members):
        return Batch(np.zeros(len(rows), np.uint8), {"y": members.astype(float)})


def test_a_member_has_its_number_in_a_run_and_when_run_again(tmp_path, monkeypatch):
    monkeypatch.setattr(StudySpec, "evaluator_of", lambda *_: Numbering())
    design = {"kind": "lhs", "n": 3000}
    study = fastepi.Study(
        "sir", days=1, vary={"beta": [0, 1]}, design=design, outputs={"y": "beta"}
    )
    store = fastepi.run(study, tmp_path / "s.zarr", workers=2)
    assert store.dataset.y.values.tolist() == list(range(3000))
    assert store.dataset.attrs["solver_error"] == {"y": 0}
    assert store.simulate([2999, 7], {"y": "beta"}).y.values.tolist() == [2999, 7]

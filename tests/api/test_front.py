"""Public objects behave as ordinary ones, though each stands before an internal one."""

import copy

import fastepi


def lhs(model):
    design = {"kind": "lhs", "n": 32}
    vary = {"beta": [0.1, 1], "gamma": [0.1, 1]}
    return fastepi.Study(model, vary=vary, design=design, outputs={"y": "beta / gamma"})


def test_a_copy_has_attributes_of_its_own():
    study = lhs("sir")
    other = copy.copy(study)
    other.seed, other.title = 2, "other"
    assert (study.seed, study.title, other.seed, other.title) == (1, "", 2, "other")


def test_an_object_that_is_handed_back_is_the_same_object(tmp_path):
    model = fastepi.load_model("sir")
    study = lhs(model)
    store = fastepi.run(study, tmp_path / "s.zarr")
    analyses = fastepi.analyze(store)
    assert study.model is model
    assert store.study is study
    assert analyses.store is store
    assert analyses["prcc"] is analyses["prcc"]

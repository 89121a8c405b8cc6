"""A Morris store of the first release keeps the levels that it was made with.

`release/corrected/` has that release's store and `--json` of `inputs/morris_bounds.toml`, from
`fastepi run`. A fresh run no longer gives them.
"""

import json
import shutil

import pandas as pd
import pytest

import fastepi
from compatibility.comparing import ROUNDING, assert_same_members, read_plainly
from compatibility.surface import INPUTS, RELEASE

pytestmark = pytest.mark.filterwarnings("ignore::fastepi.FastepiWarning")

STUDY, SAMPLES = INPUTS / "morris_bounds.toml", RELEASE / "corrected"


@pytest.fixture
def path(tmp_path):
    shutil.unpack_archive(SAMPLES / "morris_bounds.zip", tmp_path / "old.zarr")
    return tmp_path / "old.zarr"


def test_it_has_its_own_effects_and_a_warning(path):
    then = pd.DataFrame(json.loads((SAMPLES / "morris_bounds.json").read_text("utf-8")))
    with pytest.warns(fastepi.FastepiWarning, match="beta, gamma cannot be compared"):
        now = fastepi.morris(path).table
    assert list(now.value) == pytest.approx(list(then.value), rel=ROUNDING)


@pytest.mark.parametrize("source", ["file", "store"])
def test_it_resumes_with_its_own_levels(path, source):
    then = read_plainly(path)
    (path / "status/records/1").unlink()
    (path / "beta/c/1").unlink()
    store = fastepi.run(STUDY if source == "file" else fastepi.open_store(path).study, path)
    assert_same_members(then, store.dataset, exact=False)
    assert {key: store.dataset.attrs[key] for key in ("id", "study")} == {
        key: then.attrs[key] for key in ("id", "study")
    }
    assert "cannot be compared" in fastepi.morris(path).notes[0]


def test_it_is_replaced_only_when_asked(path):
    new = fastepi.run(STUDY, path.with_name("new.zarr"))
    with pytest.raises(fastepi.InputError, match=r"differs in design\.spacing"):
        fastepi.run(fastepi.open_store(new.path).study, path)
    with pytest.raises(fastepi.InputError, match=r"differs in design\.spacing"):
        fastepi.run(fastepi.open_store(path).study, new.path)
    assert fastepi.run(STUDY, path, overwrite=True).dataset.equals(new.dataset)
    assert fastepi.morris(fastepi.run(STUDY, path)).notes == []

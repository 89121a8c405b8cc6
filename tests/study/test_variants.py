import json
from pathlib import Path

import pytest

import fastepi

R0 = """
model = "sir"
[set]
gamma = 0.25
[r0]
[published]
R0 = { of = "R0", within = "1%" }

[variants.mild]
set.beta = 0.5
published.R0.value = 2

[variants.fast]
name = "fig10"
title = "Fast"
set = { beta = 1, gamma = 0.1 }
published.R0.value = 9
"""


@pytest.fixture
def path(cli):
    Path("paper").mkdir()
    (file := Path("paper/number.toml")).write_text(R0)
    return file


def results(done):
    return {s["study"]: s["result"]["R0"] for s in json.loads(done.stdout)["studies"]}


def test_each_variant_is_a_study_of_its_folder(cli, path):
    Path("paper/fig2.toml").write_text('model = "sir"\nset = { beta = 3, gamma = 1 }\n[r0]')
    found = results(cli("run", "paper", "--json"))
    assert list(found) == ["fig2", "fig10", "number_mild"]
    assert found == pytest.approx({"fig2": 3, "fig10": 10, "number_mild": 2})
    assert "number.toml, variant mild" in Path("results/paper/index.html").read_text()
    assert Path("results/paper/number_mild.html").is_file()


def test_a_file_of_variants_runs_and_compares_like_a_folder(cli, path):
    assert list(results(cli("run", path, "--json", "--no-report"))) == ["number_mild", "fig10"]
    assert fastepi.compare(path)["verdict"].tolist() == ["agrees", "differs"]
    assert fastepi.run(path, report=False).table["reused"].all()


def test_one_variant_alone(cli, path):
    done = cli("run", path, "--variant", "mild", "--json")
    assert json.loads(done.stdout)["R0"] == pytest.approx(2)
    assert Path("number_mild.html").is_file()
    study = fastepi.load_study(path, "fast")
    assert (study.title, study.model.parameters["gamma"]) == ("Fast", 0.1)
    assert fastepi.run("paper/number_mild.toml").value == pytest.approx(2)
    with pytest.raises(fastepi.InputError, match="choose a variant from mild, fast"):
        fastepi.load_study(path)
    with pytest.raises(fastepi.InputError, match="did you mean 'mild'"):
        fastepi.load_study(path, "mlid")


def test_a_variant_writes_the_store_of_the_same_study_written_out(tmp_path):
    base = 'model = "sir"\ndesign = { kind = "lhs", n = 8 }\noutputs.R0 = "r0()"\n'
    base += "[vary]\ngamma = [1, 2]\n"
    (tmp_path / "whole.toml").write_text(base + "beta = { loguniform = [1, 9] }")
    (tmp_path / "family.toml").write_text(
        base + "beta = { uniform = [0, 1] }\n[variants.a]\nvary.beta = { loguniform = [1, 9] }"
    )
    whole = fastepi.run(tmp_path / "whole.toml", tmp_path / "w.zarr").dataset
    variant = fastepi.run(fastepi.load_study(tmp_path / "family.toml", "a"), tmp_path / "v.zarr")
    assert variant.dataset.attrs["id"] == whole.attrs["id"]
    assert variant.dataset.equals(whole)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("variants = 3", "variants: expected at least one table"),
        ("variants.a = 3", "[variants] a: expected a table"),
        ('variants."../a" = {}', "will name files"),
        ('variants.a.name = "/tmp/a"', "will name files"),
        ("variants.a = {}\nvariants.A = {}", "would replace those of 'a'"),
        ("variants.a.variants.b = {}", "variants of its own"),
        ("variants.a.set.bta = 1", "did you mean 'beta'? (in the variant 'a')"),
    ],
)
def test_faults_name_the_variant(cli, text, message):
    Path("s.toml").write_text(f'model = "sir"\nr0 = {{}}\n{text}')
    done = cli("run", "s.toml", "--variant", "a")
    assert (done.returncode, "s.toml" in done.stderr, message in done.stderr) == (2, True, True)


def test_two_studies_of_a_folder_cannot_share_their_results(cli, path):
    Path("paper/number_mild.toml").write_text('model = "sir"\n[r0]')
    done = cli("run", "paper")
    assert (done.returncode, "would both write" in done.stderr) == (2, True)
    assert not Path("results").exists()

import json
from pathlib import Path

import pytest

import fastepi

MODEL = """
parameters = { k = 0.1 }
states = { X = 100 }
flows.loss = { from = "X", rate = "k * X" }
"""
COMMON = 'model = "decay.toml"\ndays = 10\noutputs.last = "final(X)"\n'
SIMULATE = f"""title = "<b>One</b> run"
{COMMON}simulate = {{}}
published."a | b" = {{ of = "outputs/run/last", value = 36.8, within = "1%" }}
"""
SOBOL = COMMON + 'vary = { k = [0, 1], X = [1, 2] }\ndesign = { kind = "sobol", n = 256 }\n'
FIT = """model = "decay.toml"
fit = { data = "x.csv", observe = "X", estimate.k = [0, 2], starts = 16, intervals = "none" }
"""


@pytest.fixture
def folder(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("FASTEPI_DATA", raising=False)
    monkeypatch.setattr("fastepi.data.downloads.download_folder", lambda: tmp_path / "none")
    (path := Path("paper")).mkdir()
    for name, text in {"decay": MODEL, "fig10": SOBOL, "fig2": SIMULATE}.items():
        (path / f"{name}.toml").write_text(text)
    return path


def studies(done):
    return {study["study"]: study for study in json.loads(done.stdout)["studies"]}


def test_the_index_links_every_report_and_missing_data_is_no_failure(cli, folder):
    (folder / "data.toml").write_text('describe.data = "who/india/cases"')
    done = cli("run", folder, "--json")
    assert done.returncode == 0
    ended = [(name, study["status"]) for name, study in studies(done).items()]
    assert ended == [("data", "no data"), ("fig2", "done"), ("fig10", "done")]
    page = Path("results/paper/index.html").read_text()
    for name in ("fig2", "fig10"):
        assert f'href="{name}.html"' in page
        assert Path(f"results/paper/{name}.html").is_file()
    assert "WHO-COVID-19" in page
    assert "&lt;b&gt;One" in page
    assert "<b>" not in page


def test_a_failure_is_reported_and_the_rest_run(cli, folder):
    (folder / "a.toml").write_text("not toml at all")
    (folder / "b.toml").write_text(SIMULATE.replace("final(X)", "final(Y)"))
    done = cli("run", folder, "--json", "--no-report")
    assert done.returncode == 1
    assert [s["status"] for s in studies(done).values()] == ["failed", "failed", "done", "done"]
    assert "b.toml: [outputs] last" in done.stderr
    assert "Traceback" not in done.stderr


def test_results_are_reused_only_while_study_model_and_data_stand(cli, folder):
    def rerun():
        found = studies(cli("run", folder, "--json", "--no-report"))
        return found, [name for name, study in found.items() if not study["reused"]]

    (folder / "fig10.toml").unlink()
    (folder / "fit.toml").write_text(FIT)
    (folder / "x.csv").write_text("day,x\n0,100\n1,50\n2,25\n3,12.5\n")
    assert rerun()[1] == ["fig2", "fit"]
    (folder / "fig2.toml").write_text(SIMULATE.replace("36.8", "50"))
    found, ran = rerun()
    assert (ran, found["fig2"]["published"][0]["verdict"]) == ([], "differs")
    (folder / "x.csv").write_text("day,x\n0,100\n1,25\n2,6.25\n3,1.5625\n")
    assert rerun()[1] == ["fit"]
    (folder / "decay.toml").write_text(MODEL.replace("0.1", "0.0693147"))
    assert rerun()[0]["fig2"]["published"][0]["verdict"] == "agrees"


def test_a_quick_run_is_small_kept_apart_and_not_judged(folder):
    result = fastepi.run(folder, quick=True, report=False)
    assert fastepi.open_store("results/paper-quick/fig10.zarr").members == 64 * 4
    assert result.published["verdict"].tolist() == ["quick run"]
    assert fastepi.run(folder / "fig10.toml", quick=True).path.endswith("fig10-quick.zarr")


def test_compare_rewrites_only_its_part_of_a_page(cli, folder):
    page = Path("page.md")
    page.write_text("Before\n")
    assert cli("compare", folder, "--into", page).returncode == 2
    page.write_text("Before\n<!-- fastepi compare -->\nold\n<!-- end of fastepi compare -->\nAfter")
    assert cli("compare", folder, "--into", page).returncode == 0
    text = page.read_text()
    assert (text[:6], text[-5:], "old" in text) == ("Before", "After", False)
    assert r"| a \| b | 36.8 | 36.788 | within 1% | agrees |" in text
    (folder / "data.toml").write_text('describe.data = "who/india/cases"\n')
    with (folder / "data.toml").open("a") as stream:
        stream.write('published.peak = { of = "0/peak", value = 1, within = 0 }')
    assert cli("compare", folder, "--into", page).returncode == 1
    assert page.read_text() == text
    assert "data,peak,1.0,,within 0,no data" in cli("compare", folder, "--csv").stdout


def test_an_interrupt_stops_the_folder_and_says_how_to_go_on(cli, folder, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("fastepi.jobs.folder.execute", interrupt)
    done = cli("run", folder)
    assert done.returncode == 130
    assert done.stderr.endswith("fig2.toml\ninterrupted; run the same command to resume\n")


def test_an_empty_folder_is_bad_input(cli):
    done = cli("run", ".")
    assert (done.returncode, "no study files" in done.stderr) == (2, True)

import tomllib

import pytest

import fastepi
from fastepi.model.loading import built_in_names


@pytest.mark.parametrize("name", built_in_names())
def test_every_models_starter_study_runs_with_no_failure(cli, tmp_path, name):
    text = cli("init", name).stdout
    (tmp_path / "s.toml").write_text(text.replace("n = 4096", "n = 32"))
    assert cli("run", "s.toml", "--no-report").returncode == 0
    members = fastepi.open_store("s.zarr").dataset
    assert not members.status.any()
    assert (members.infections >= members.worst_day).all()


def test_a_starter_keeps_the_preset_and_values_and_needs_no_ranges(cli, tmp_path):
    study = tomllib.loads(
        cli("init", "sardar2022", "--preset", "kerala", "--set", "psi=0.5").stdout
    )
    assert (study["preset"], study["set"]) == ("kerala", {"psi": 0.5})
    assert set(study["vary"]) == {"beta", "rho", "theta", "omega_r", "chi", "tau"}
    model = '[parameters]\nλ = 0.1\n[states]\ny = 1\n[equations]\ny = "-λ * y"\n'
    (tmp_path / "decay.toml").write_text(model, "utf-8")
    (tmp_path / "s.toml").write_text(cli("init", "decay.toml").stdout, "utf-8")
    assert fastepi.load_study("s.toml").outputs == {"final_y": "final(y)"}


def test_models_lists_describes_and_hands_out_source(cli, tmp_path):
    assert [line.split()[0] for line in cli("models").stdout.splitlines()] == built_in_names()
    marked = [
        line.split()[0]
        for line in cli("models", "khajanchi2021").stdout.splitlines()
        if " corrected " in line
    ]
    assert marked == ["delta_i", "delta_r"]
    (tmp_path / "mine.toml").write_text(cli("models", "pal2022", "--source").stdout)
    assert fastepi.load_model("mine.toml").parameters == fastepi.load_model("pal2022").parameters
    refused = cli("models", "sardar")
    assert (refused.returncode, "'sardar2022'" in refused.stderr) == (2, True)


def test_help_imports_nothing_heavy(cli_process):
    imports = cli_process("--help", PYTHONPROFILEIMPORTTIME=1).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded
    assert loaded.isdisjoint({"numpy", "numba", "pandas", "pydantic", "scipy", "zarr", "dask"})

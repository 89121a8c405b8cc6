import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"

os.environ["FASTEPI_OFFLINE"] = "1"

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The folder of papers and data beside the checkout."""
    if not SHARED.is_dir():
        if os.environ.get("CI"):
            pytest.fail("../shared is missing, and CI skips nothing")
        pytest.skip("needs the papers and data in ../shared")
    return SHARED


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder. Much quicker than `cli_process`."""
    from fastepi.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.showwarning", warnings.showwarning)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return subprocess.CompletedProcess(arguments, ending.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def cli_process(tmp_path):
    """Run the command in a new process, in an empty folder."""

    def run(*arguments, **environment):
        command = [sys.executable, "-m", "fastepi", *map(str, arguments)]
        env = os.environ | {name: str(value) for name, value in environment.items()}
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run

"""The manual says only what the product does."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import fastepi
from fastepi.cli import build_app

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M)


def test_the_tutorial_runs_as_written(tmp_path):
    printed = ""
    for language, text in blocks("docs/tutorial.md"):
        if language in ("toml", "csv"):
            name, _, body = text.partition("\n")
            (tmp_path / name.removeprefix("# ")).write_text(body, "utf-8")
            continue
        command = [sys.executable, "-c", text]
        if language == "sh":
            command = ["sh", "-ec", 'fastepi() { "$PYTHON" -m fastepi "$@"; }\n' + text]
        env = os.environ | {"PYTHON": sys.executable}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        printed += done.stdout
    assert re.search(r"R0\W+2\.25\b", printed)
    assert re.search(r"transcritical\s+0\.2\b", printed)
    assert fastepi.open_store(tmp_path / "drivers.zarr").completed == 12_288
    assert "closure" in (tmp_path / "fit.html").read_text("utf-8")
    assert (tmp_path / "drivers.pdf").stat().st_size > 1000


def names(page, name):
    return re.search(rf"`{name}\b", page)


def test_the_references_name_every_command_and_public_name():
    commands = (ROOT / "docs" / "commands.md").read_text("utf-8")
    assert [c.name for c in build_app().registered_commands if not names(commands, c.name)] == []
    python = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert [name for name in fastepi.__all__ if not names(python, name)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]

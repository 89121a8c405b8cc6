import re
from pathlib import Path

import pytest

import fastepi
from fastepi.jobs.loading import load_source, natural_order, sources_at, study_files
from fastepi.report.markdown import BEGIN, END, escaped
from fastepi.study.published import read_claims

ROOT = Path(__file__).parents[2]
PAPERS = sorted(folder.name for folder in (ROOT / "studies").iterdir() if folder.is_dir())
STUDY_COUNTS = {
    "khajanchi2021": 27,
    "pal2022": 21,
    "sardar2022": 48,
    "srivastav2021": 23,
    "upadhyay2022": 17,
}
# Designs with published values that run in seconds. Only `make papers` runs the rest in full.
SMALL_DESIGNS = [
    "khajanchi2021/fig10",
    "khajanchi2021/prcc",
    "pal2022/table3",
    "pal2022/table4",
    "pal2022/theorem4_endemic_states",
    "sardar2022/endemic_state",
    "srivastav2021/fig14_15_masks",
    "upadhyay2022/fig2_rc",
    "upadhyay2022/fig4_prcc",
]


def studies_of(paper):
    sources = [s for file in study_files(ROOT / "studies" / paper) for s in sources_at(file)]
    return [load_source(s) for s in sorted(sources, key=lambda s: natural_order(s.name))]


def page_rows(paper):
    text = (ROOT / "docs/papers" / f"{paper}.md").read_text("utf-8")
    rows, study = [], None
    for line in text.partition(BEGIN)[2].partition(END)[0].splitlines():
        if line.startswith("### "):
            study = line[4:]
        elif line.startswith("| ") and not line.startswith(("| quantity |", "| --- |")):
            cells = [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
            rows.append((study, *cells, "")[:7])
    return rows


def assert_on_page(paper, rows):
    shown = {row[:2]: row for row in page_rows(paper)}
    for row in rows:
        *_, value, _, verdict, _ = shown[escaped(row.study), escaped(row.quantity)]
        on_page = float(value or "nan")
        assert row.fastepi == pytest.approx(on_page, rel=1e-3, abs=1e-12, nan_ok=True), row
        assert row.verdict in (verdict.strip("*"), "quick run"), row


@pytest.mark.parametrize("paper", PAPERS)
def test_the_page_has_the_rows_of_the_study_files(paper):
    claims = [(study.name, claim) for study in studies_of(paper) for claim in read_claims(study)]
    rows = page_rows(paper)
    stated = [tuple(map(escaped, (s, c.name, c.published, c.test))) for s, c in claims]
    assert [(*row[:3], row[4]) for row in rows] == stated, "run `make papers`"
    for (_, claim), row in zip(claims, rows, strict=True):
        assert row[6].endswith(escaped(claim.note)), row
        reason = row[6].removesuffix(escaped(claim.note))
        assert reason.startswith("from an extended model") == bool(claim.extended), row
        if reason:
            assert row[5] == "not compared", row
            continue
        # The page has five digits, so the value is somewhere in this range.
        low, high = sorted(float(row[3] or "nan") * (1 + e) for e in (-5e-5, 5e-5))
        possible = [low, high, *(x for x in (claim.low, claim.high) if low <= x <= high)]
        assert row[5].strip("*") in set(map(claim.verdict, possible)), row


@pytest.mark.parametrize("paper", PAPERS)
def test_every_study_runs_at_a_reduced_size(paper, shared, tmp_path, monkeypatch):
    monkeypatch.setenv("FASTEPI_DATA", str(shared / "data"))
    result = fastepi.run(ROOT / "studies" / paper, tmp_path, workers=1, quick=True, report=False)
    table = result.table
    assert table["message"][table["status"] != "done"].tolist() == []
    kinds = {study.name: study.kind for study in studies_of(paper)}
    assert table["study"].tolist() == list(kinds)
    assert len(kinds) == STUDY_COUNTS[paper]
    # The other kinds are not reduced, so the page must show what they give today.
    rows = result.published.itertuples()
    assert_on_page(paper, [r for r in rows if kinds[r.study] not in ("design", "fit", "control")])


@pytest.mark.parametrize("design", SMALL_DESIGNS)
def test_the_page_shows_what_a_small_design_gives_at_full_size(design, tmp_path):
    file = ROOT / "studies" / f"{design}.toml"
    table = fastepi.compare(file, tmp_path / "results", workers=1)
    if "study" not in table:  # a file without variants
        table = table.assign(study=file.stem)
    assert len(table)
    assert_on_page(file.parent.name, table.itertuples())

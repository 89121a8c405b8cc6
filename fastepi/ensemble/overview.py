"""What a store holds and how far it got."""

from dataclasses import dataclass
from typing import Any

from ..common.schema import Document
from ..store.chunks import Survey
from ..store.header import FORMAT_VERSION
from ..store.reader import StoreReader
from ..study.spec import ENSEMBLE
from .caveats import caveats_of
from .stored import StoredEnsemble


@dataclass(frozen=True)
class OutputOverview:
    expression: str | float | None
    dimensions: dict[str, int]


@dataclass(frozen=True)
class Overview:
    """Its fields are the keys of `fastepi info --json`."""

    store: str
    format_version: int
    title: str
    model: str
    preset: str | None
    days: int | None
    seed: int
    design: Document
    parameters: dict[str, Any]  # each entry of [vary] as written; None in a table design
    outputs: dict[str, OutputOverview]
    rtol: float | None
    members: int
    completed: int
    failed: int
    complete: bool
    verified: bool
    damaged: list[str]
    chunks: int
    bytes: int
    versions: dict[str, str]
    notes: list[str]


def overview(store: StoreReader, verify: bool) -> Overview:
    """Damage is listed, not raised. The study is rebuilt only to explain failures."""
    provenance = store.header.provenance
    study = provenance.record.study
    survey = store.chunks.survey(verify)
    sound = StoredEnsemble(store.folder, store.header, Survey(survey.records, []))
    return Overview(
        store=store.path,
        format_version=FORMAT_VERSION,
        title=study.get("title", ""),
        model=provenance.record.model.get("name", ""),
        preset=study.get("preset"),
        days=study.get("days"),
        seed=study.get("seed", 1),
        design=dict(study.get(ENSEMBLE) or {}),
        parameters={name: study.get("vary", {}).get(name) for name in store.parameters},
        outputs={
            name: OutputOverview(
                study.get("outputs", {}).get(name), dict(zip(spec.dims, spec.shape, strict=True))
            )
            for name, spec in store.layout.outputs.items()
        },
        rtol=provenance.rtol,
        members=store.members,
        completed=survey.completed,
        failed=sum(count for count, _ in sound.failed().values()),
        complete=survey.completed == store.members,
        verified=verify,
        damaged=[str(error) for error in survey.damage],
        chunks=len(store.layout.chunks),
        bytes=store.folder.size(),
        versions=provenance.versions,
        notes=[*sound.failure_notes(), *caveats_of(sound, sound.outputs, may_compile=False)],
    )

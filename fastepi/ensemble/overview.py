"""What a store holds and how far it got."""

from typing import Any

from ..store.header import FORMAT_VERSION
from ..study.identity import design_of
from .stored import Store


def overview(store: Store, verify: bool) -> dict[str, Any]:
    """Plain data. Damage is listed, not raised."""
    details = store._header.details
    study = details["study"]
    survey = store._verified() if verify else store._chunks.survey(verify=False)
    sound = Store(store.path)
    sound._records = survey.records
    return {
        "store": store.path,
        "format_version": FORMAT_VERSION,
        "title": study.get("title", ""),
        "model": details["model"].get("name", ""),
        "preset": study.get("preset"),
        "days": study.get("days"),
        "seed": study.get("seed", 1),
        "design": design_of(details),
        "parameters": {name: study.get("vary", {}).get(name) for name in store.parameters},
        "outputs": {
            name: {
                "expression": study.get("outputs", {}).get(name),
                "dimensions": dict(zip(spec.dims, spec.shape, strict=True)),
            }
            for name, spec in store._layout.outputs.items()
        },
        "rtol": details["rtol"],
        "members": store.members,
        "completed": survey.completed,
        "failed": sum(count for count, _ in sound._failed().values()),
        "complete": survey.completed == store.members,
        "verified": verify,
        "damaged": [str(error) for error in survey.damage],
        "chunks": len(store._layout.chunks),
        "bytes": store._folder.size(),
        "versions": details["versions"],
        "notes": sound._notes(),
    }

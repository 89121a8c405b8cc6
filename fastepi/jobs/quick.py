"""Any study at a reduced size, to see that it runs."""

from __future__ import annotations

from typing import Any

from ..study.spec import Study

NOTE = "this was a quick run at a reduced size: do not use its numbers"

# The most that each key may be. A key that is left out takes this value too.
_DESIGNS = {"sobol": 64, "lhs": 64, "grid": 4, "morris": 4}
_FIT = {"starts": 32, "refine": 1, "draws": 10, "steps": 100}
_CONTROL = {"intervals": 16, "starts": 1}


def _capped(given: Any, most: int) -> Any:
    """Anything but a count is left for the study's own checks to refuse."""
    if isinstance(given, list):
        return [_capped(item, most) for item in given]
    if isinstance(given, dict):
        return {name: _capped(item, most) for name, item in given.items()}
    return min(given, most) if type(given) in (int, float) else given


def reduced(study: Study) -> Study:
    table = study._table(study.kind)
    if study.kind == "design" and table.get("kind") == "efast":
        table |= {"n": 4 * table.get("harmonics", 4) ** 2 + 1}
    elif study.kind == "design" and table.get("kind") in _DESIGNS and "n" in table:
        most = _DESIGNS[table["kind"]]
        if table["kind"] == "lhs":  # PRCC needs more members than parameters
            most = max(most, 2 * len(study._vary))
        table = {k: v for k, v in table.items() if k not in ("until", "max_n", "candidates")}
        table["n"] = _capped(table["n"], most)
    elif study.kind in ("fit", "control"):
        caps = _FIT if study.kind == "fit" else _CONTROL
        table |= {key: _capped(table.get(key, most), most) for key, most in caps.items()}
        if study.kind == "control":
            table["tolerance"] = 0.1
    else:
        return study
    smaller = study._changed(**{study.kind: table})
    # For the report and the store, which say what the model was.
    smaller._document = study._document | {study.kind: table}
    smaller.about = f"Note: {NOTE}. {study.about}".strip()
    return smaller
